"""Exchange rates, and exchanges between currencies."""
