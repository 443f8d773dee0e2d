"""Payments: money is held first, and then settled or released."""
