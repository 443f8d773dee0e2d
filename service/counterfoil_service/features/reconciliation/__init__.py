"""Reconciliation matches the lines of a bank statement to the entries of an account."""
