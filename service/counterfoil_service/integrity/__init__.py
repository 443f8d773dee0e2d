"""Proving that the ledgers have not been tampered with, and responding when they have."""
