"""Transfers of money between two ledgers."""
