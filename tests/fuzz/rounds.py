"""How long fuzzing goes on. `COUNTERFOIL_FUZZ_SECONDS=60` gives each test that long."""

import os
import time
from itertools import count
from random import Random

import pytest

SECONDS = float(os.environ.get("COUNTERFOIL_FUZZ_SECONDS", "0"))

bounded = pytest.mark.timeout(180 + 2 * SECONDS)


def rounds(least):
    """Yields a random generator for each round, seeded with its number so that failures repeat."""
    deadline = time.monotonic() + SECONDS
    for seed in count():
        if seed >= least and time.monotonic() >= deadline:
            return
        yield Random(seed)
