"""Verify: replaying a chain, and comparing what it gives with the stored rows."""
