"""A clock that a test moves forward, and a server process that is given it.

A server refuses writes once its clock is a minute from the database's, so that is the limit. For
longer spans, use a `MemoryLedger`.
"""

import sys
import time
from datetime import UTC, datetime
from pathlib import Path
from unittest import mock

from counterfoil_service import commands
from counterfoil_service.store.writer.clock import Clock

LIMIT_SECONDS = 50


class MovableClock:
    def __init__(self, file):
        self._file = Path(file)
        self.program = [sys.executable, "-m", __name__, file]
        """Stands in for `counterfoil-server`."""

    def now(self):
        return datetime.fromtimestamp(self.wall(), UTC)

    def wall(self):
        return time.time() + self._lead_seconds()

    def advance(self, seconds):
        lead = self._lead_seconds() + seconds
        assert lead <= LIMIT_SECONDS
        self._file.with_suffix(".new").write_text(str(lead))
        self._file.with_suffix(".new").replace(self._file)

    def _lead_seconds(self):
        return float(self._file.read_text()) if self._file.exists() else 0


if __name__ == "__main__":
    clock = Clock(wall=MovableClock(sys.argv.pop(1)).wall)
    with mock.patch("counterfoil_service.commands.serve.Clock", return_value=clock):
        commands.main()
