"""Transactions, and the commands that post them."""
