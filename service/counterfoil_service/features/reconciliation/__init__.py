"""Matching a bank's statement to the books."""
