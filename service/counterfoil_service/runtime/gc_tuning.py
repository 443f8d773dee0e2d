"""Tunes Python's cycle collector for a process that makes many short-lived rows."""

import gc

ALLOCATIONS_PER_COLLECTION = 20_000
"""This exceeds the rows of one group, which are freed at its commit.

With Python's default, the collector would scan those rows many times for nothing.
"""


def collect_less_often() -> None:
    """Call this once the modules are loaded. Objects that exist by then are never scanned again."""
    gc.collect()
    gc.freeze()
    gc.set_threshold(ALLOCATIONS_PER_COLLECTION)
