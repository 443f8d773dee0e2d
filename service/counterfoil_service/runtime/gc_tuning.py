"""Python's cycle collector, set for a process that makes many short-lived rows."""

import gc

ALLOCATIONS_PER_COLLECTION = 20_000
"""More than a group's rows, which are freed at its commit. The default would walk them often."""


def collect_less_often() -> None:
    """Call it once the modules are loaded: what is alive by then is never walked again."""
    gc.collect()
    gc.freeze()
    gc.set_threshold(ALLOCATIONS_PER_COLLECTION)
