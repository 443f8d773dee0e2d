"""The chain of records: how one is written, read and applied to a ledger's state."""
