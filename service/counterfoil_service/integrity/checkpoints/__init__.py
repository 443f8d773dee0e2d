"""Signing checkpoints over verified records, and holding each chain to its newest one."""
