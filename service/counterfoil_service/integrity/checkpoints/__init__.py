"""Signing checkpoints over verified records, and checking that each chain extends its newest."""
