"""Disputes: the payer's bank contests a settled payment."""
