"""Accounts, their entries and holds, and the currencies and periods that they are kept in."""
