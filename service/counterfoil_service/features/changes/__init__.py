"""The stream of a ledger's changes, for subscribers."""
