"""Recovering from a clock that jumped."""
