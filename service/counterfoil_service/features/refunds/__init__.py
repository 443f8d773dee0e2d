"""Refunds: returning all or part of a settled payment, after approval."""
