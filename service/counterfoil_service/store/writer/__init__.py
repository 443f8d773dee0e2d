"""The one way to write: a command is queued, decided under its ledger's lock, and appended."""
