"""What a soak has done, as counted by all of its callers."""

import threading
from collections import Counter


class Tally:
    def __init__(self):
        self.succeeded = Counter()
        """By operation."""
        self.refused = Counter()
        """By operation and reason."""
        self.answered = Counter()
        """The calls that ended with OK, by RPC."""
        self.retried = Counter()
        """The calls that were sent again, by reason."""
        self._lock = threading.Lock()

    def add(self, counter, key):
        with self._lock:
            counter[key] += 1
