"""The keys that sign records, checkpoints and notices."""
