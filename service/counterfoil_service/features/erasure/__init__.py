"""Finding and erasing the private data that a ledger holds about a subject."""
