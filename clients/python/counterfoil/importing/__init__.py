"""Imports a journal file into a ledger.

The whole file is checked before anything is written, and no transaction is ever posted twice.
"""
