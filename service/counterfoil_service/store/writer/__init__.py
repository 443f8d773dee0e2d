"""The only write path: a command is queued, decided under its ledger's lock, and appended."""
