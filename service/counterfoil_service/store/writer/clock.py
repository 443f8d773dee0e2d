"""The time of day, checked against the machine's monotonic clock and against the database's.

Record time never goes backwards along a chain, so one record under a clock that had jumped ahead
would hold its ledger in the future.
"""

import time
from collections.abc import Callable
from datetime import UTC, datetime, timedelta
from functools import partial

from counterfoil_service.domain.chain.errors import Refusal
from counterfoil_service.domain.chain.true_time import TOLERANCE

_TOLERANCE_SECONDS = TOLERANCE.total_seconds()

# Linux's plain monotonic clock stops while the machine is suspended, so waking would be a jump.
_monotonic = partial(time.clock_gettime, getattr(time, "CLOCK_BOOTTIME", time.CLOCK_MONOTONIC))


class ClockSkew(Refusal):
    """The clocks of the server and the database differ by over a minute. Set the wrong one."""

    code = "UNAVAILABLE"


class ClockJumped(Refusal):
    """The server's clock jumped by over a minute. Set it back, or have an admin accept it."""

    code = "UNAVAILABLE"


class Clock:
    """An offset is a time of day less the monotonic clock's reading. Only a jump changes it."""

    def __init__(
        self, wall: Callable[[], float] = time.time, monotonic: Callable[[], float] = _monotonic
    ) -> None:
        self._wall = wall
        self._monotonic = monotonic
        self.trusted_offset = self.offset()
        self._database_offset: float | None = None

    def offset(self) -> float:
        return self._wall() - self._monotonic()

    def now(self) -> datetime:
        """After a jump, this goes on as if there had been none, so that nothing expires by it."""
        seconds, jump_seconds = self._read()
        return datetime.fromtimestamp(seconds - jump_seconds, UTC)

    def wall_time(self) -> datetime:
        """What the machine's clock reads, jump or not. Use it to agree with other machines."""
        return datetime.fromtimestamp(self._wall(), UTC)

    def time_to_write(self, database_time: datetime) -> datetime:
        """The present, or a refusal if it is in doubt. `database_time` has just been read."""
        database_seconds = database_time.timestamp()
        database_is_steady = self._follow_database(database_seconds - self._monotonic())
        seconds, jump_seconds = self._read()
        if not are_close(seconds, database_seconds):
            raise ClockSkew(
                "the clocks of the server and the database differ by "
                f"{abs(seconds - database_seconds):.0f} seconds; writes are refused until the "
                "wrong one is set"
            )
        if jump_seconds and database_is_steady:  # This clock was wrong before, and is now set.
            self.trust(self.offset())
        elif jump_seconds:
            direction = "ahead" if jump_seconds > 0 else "back"
            raise ClockJumped(
                f"the clock has jumped {direction} by {timedelta(seconds=round(abs(jump_seconds)))}"
                f", and reads {datetime.fromtimestamp(seconds, UTC):%Y-%m-%d %H:%M} UTC; writes "
                "are refused until it is set as it was, or an admin accepts the new time with "
                "`counterfoil clock accept`"
            )
        return datetime.fromtimestamp(seconds, UTC)

    def trust(self, offset: float) -> None:
        """Takes an offset to be the right one, for this clock and for the database's."""
        self.trusted_offset = self._database_offset = offset

    def _read(self) -> tuple[float, float]:
        """The time of day, and how far it has jumped, or 0. Small steps are followed."""
        seconds = self._wall()
        offset = seconds - self._monotonic()
        if are_close(offset, self.trusted_offset):
            self.trusted_offset = offset
        return seconds, offset - self.trusted_offset

    def _follow_database(self, offset: float) -> bool:
        """Says whether the database's clock has run on without a jump, or has been set right."""
        last = offset if self._database_offset is None else self._database_offset
        if is_steady := are_close(offset, last) or are_close(offset, self.trusted_offset):
            self._database_offset = offset
        return is_steady


def are_close(first_seconds: float, second_seconds: float) -> bool:
    return abs(first_seconds - second_seconds) <= _TOLERANCE_SECONDS
