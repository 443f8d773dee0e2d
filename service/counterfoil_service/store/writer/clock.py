"""The time of day, checked against the machine's monotonic clock and the database's clock.

Record time never goes backwards along a chain. So a single record that was written while the clock
had jumped ahead would keep its ledger's time in the future.
"""

import time
from collections.abc import Callable
from datetime import UTC, datetime, timedelta
from functools import partial

from counterfoil_service.domain.chain.errors import Refusal
from counterfoil_service.domain.chain.true_time import TOLERANCE

_TOLERANCE_SECONDS = TOLERANCE.total_seconds()

# On Linux, CLOCK_MONOTONIC stops while the machine is suspended, so waking would look like a jump.
_monotonic = partial(time.clock_gettime, getattr(time, "CLOCK_BOOTTIME", time.CLOCK_MONOTONIC))


class ClockSkew(Refusal):
    """The server's and the database's clocks differ by over a minute. Correct the wrong one."""

    code = "UNAVAILABLE"


class ClockJumped(Refusal):
    """The server's clock jumped by over a minute. Set it back, or have an admin accept it."""

    code = "UNAVAILABLE"


class Clock:
    """Tells the time, and detects when the machine's clock jumps.

    It does so by watching the offset: the time of day minus the reading of the monotonic clock. The
    offset stays the same for as long as nobody sets the time of day.
    """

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
        """Returns the time as if no jump had happened, so that a jump makes nothing expire."""
        seconds, jump_seconds = self._read()
        return datetime.fromtimestamp(seconds - jump_seconds, UTC)

    def wall_time(self) -> datetime:
        """Returns the machine's time, even after a jump. Use it to agree with other machines."""
        return datetime.fromtimestamp(self._wall(), UTC)

    def time_to_write(self, database_time: datetime) -> datetime:
        """Returns the time for new records, or raises `ClockSkew` or `ClockJumped`.

        `database_time` must have been read from the database just now.
        """
        database_seconds = database_time.timestamp()
        database_is_steady = self._follow_database(database_seconds - self._monotonic())
        seconds, jump_seconds = self._read()
        if not are_close(seconds, database_seconds):
            raise ClockSkew(
                "the clocks of the server and the database differ by "
                f"{abs(seconds - database_seconds):.0f} seconds; writes are refused until the "
                "wrong one is corrected"
            )
        if jump_seconds and database_is_steady:  # This clock was wrong, and has been corrected.
            self.trust(self.offset())
        elif jump_seconds:
            direction = "ahead" if jump_seconds > 0 else "back"
            raise ClockJumped(
                f"the clock has jumped {direction} by {timedelta(seconds=round(abs(jump_seconds)))}"
                f", and reads {datetime.fromtimestamp(seconds, UTC):%Y-%m-%d %H:%M} UTC; writes "
                "are refused until the jump is undone, or an admin accepts the new time with "
                "`counterfoil clock accept`"
            )
        return datetime.fromtimestamp(seconds, UTC)

    def trust(self, offset: float) -> None:
        """Accepts an offset as correct, both for this clock and for the database's."""
        self.trusted_offset = self._database_offset = offset

    def _read(self) -> tuple[float, float]:
        """Returns the time of day and the size of its jump, which is 0 within the tolerance.

        A change within the tolerance becomes the new trusted offset.
        """
        seconds = self._wall()
        offset = seconds - self._monotonic()
        if are_close(offset, self.trusted_offset):
            self.trusted_offset = offset
        return seconds, offset - self.trusted_offset

    def _follow_database(self, offset: float) -> bool:
        """Returns whether the database's clock has not jumped, or is back at the right time."""
        last = offset if self._database_offset is None else self._database_offset
        if is_steady := are_close(offset, last) or are_close(offset, self.trusted_offset):
            self._database_offset = offset
        return is_steady


def are_close(first_seconds: float, second_seconds: float) -> bool:
    return abs(first_seconds - second_seconds) <= _TOLERANCE_SECONDS
