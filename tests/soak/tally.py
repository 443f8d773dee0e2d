"""Counts what all of a soak's callers have done."""

import threading
from collections import Counter


class Tally:
    def __init__(self):
        self.succeeded = Counter()
        """The steps that succeeded, by operation."""
        self.refused = Counter()
        """The steps that were refused, by operation and reason."""
        self.answered = Counter()
        """The calls that ended with OK, by RPC."""
        self.retried = Counter()
        """The calls that were sent again, by reason."""
        self._lock = threading.Lock()

    def add(self, counter, key):
        with self._lock:
            counter[key] += 1
