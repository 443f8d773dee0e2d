"""What keeps this server from checking or serving just now. None of it is damage.

Each problem is reported by whatever met it, and withdrawn when that work next succeeds.
"""

from collections.abc import Container, Iterator
from contextlib import contextmanager

import asyncpg
import msgspec

from counterfoil_service.domain.chain.errors import Refusal
from counterfoil_service.store.postgres.database import PASSING_ERRORS


class Problem(msgspec.Struct, frozen=True):
    message: str
    ledger: str = ""
    """Empty if it concerns them all."""
    stops_service: bool = False
    """A caller could not post to any ledger, so health must not say SERVING."""


class Problems:
    def __init__(self) -> None:
        self._by_source: dict[tuple[str, str], list[Problem]] = {}

    def current(self) -> list[Problem]:
        """Those that stop the service come first. The metrics' thread may call this too."""
        found = {each: None for problems in list(self._by_source.values()) for each in problems}
        return sorted(found, key=lambda problem: not problem.stops_service)

    def outage(self) -> str:
        """Why the server is out of service, or nothing."""
        return next((problem.message for problem in self.current() if problem.stops_service), "")

    def report(self, source: str, problems: list[Problem], ledger: str = "") -> None:
        """Replaces all that a source last reported, or all that it reported of one ledger."""
        if problems:
            self._by_source[source, ledger] = problems
        else:
            self._by_source.pop((source, ledger), None)

    def report_failure(self, work: str, error: Exception, ledger: str = "") -> None:
        where = f" of ledger {ledger}" if ledger else ""
        self.report(work, [Problem(f"{work}{where} failed: {cause_of(error)}", ledger)], ledger)

    def withdraw(self, source: str, keep: Container[str] = ()) -> None:
        """Drops what a source reported, but for what concerns the ledgers in `keep`."""
        self._by_source = {
            (each, ledger): problems
            for (each, ledger), problems in self._by_source.items()
            if each != source or ledger in keep
        }

    @contextmanager
    def attempt(self, work: str, ledger: str = "") -> Iterator[None]:
        """A failure within is a problem until a later attempt at the same work succeeds."""
        try:
            yield
        except Exception as error:
            self.report_failure(work, error, ledger)
            raise
        self.report(work, [], ledger)


def cause_of(error: Exception) -> str:
    """In words that a caller may be shown. The text of an unexpected error stays in the log."""
    if isinstance(error, Refusal):
        return error.message
    if isinstance(error, TimeoutError):
        return "there was no answer in time"
    if isinstance(error, OSError) and error.strerror:
        return error.strerror
    if isinstance(error, (asyncpg.PostgresError, *PASSING_ERRORS)):
        return str(error).partition("\n")[0][:200]
    return f"{type(error).__name__}; the server's log has the details"
