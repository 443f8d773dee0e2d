"""Sharing a packet by a token, and revoking that token."""
