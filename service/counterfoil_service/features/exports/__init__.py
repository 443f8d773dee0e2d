"""Exporting a ledger to a file, and restoring one from it."""
