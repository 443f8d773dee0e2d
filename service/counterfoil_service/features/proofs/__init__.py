"""Receipts, checkpoints and Merkle proofs."""
