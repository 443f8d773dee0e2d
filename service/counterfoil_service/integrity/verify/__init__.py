"""Verify: replaying a chain's records, and comparing the derived rows with the stored ones."""
