"""Problems: conditions that keep this server from serving or checking for the time being.

A problem, such as an unreachable database, is not damage and opens no incident. The work that runs
into it reports it, and withdraws it the next time that it succeeds.
"""

from collections.abc import Container, Iterator
from contextlib import contextmanager

import asyncpg
import msgspec

from counterfoil_service.domain.chain.errors import Refusal
from counterfoil_service.store.postgres.database import TRANSIENT_ERRORS


class Problem(msgspec.Struct, frozen=True):
    message: str
    ledger: str = ""
    """The ledger that it affects, or empty if it affects them all."""
    stops_service: bool = False
    """True if no ledger can be posted to, in which case health checks say NOT_SERVING."""


class Problems:
    """Holds this server's current problems, by the source that reported each."""

    def __init__(self) -> None:
        self._by_source: dict[tuple[str, str], list[Problem]] = {}

    def current(self) -> list[Problem]:
        """Returns the problems, with those that stop the service first.

        The thread that serves metrics may call this too.
        """
        found = {each: None for problems in list(self._by_source.values()) for each in problems}
        return sorted(found, key=lambda problem: not problem.stops_service)

    def outage(self) -> str:
        """Returns why the server is out of service, or an empty string if it is in service."""
        return next((problem.message for problem in self.current() if problem.stops_service), "")

    def report(self, source: str, problems: list[Problem], ledger: str = "") -> None:
        """Replaces what a source last reported under this `ledger`. An empty list clears it."""
        if problems:
            self._by_source[source, ledger] = problems
        else:
            self._by_source.pop((source, ledger), None)

    def report_failure(self, work: str, error: Exception, ledger: str = "") -> None:
        where = f" of ledger {ledger}" if ledger else ""
        self.report(work, [Problem(f"{work}{where} failed: {cause_of(error)}", ledger)], ledger)

    def withdraw(self, source: str, keep: Container[str] = ()) -> None:
        """Removes a source's problems, except those reported under the ledgers in `keep`."""
        self._by_source = {
            (each, ledger): problems
            for (each, ledger), problems in self._by_source.items()
            if each != source or ledger in keep
        }

    @contextmanager
    def attempt(self, work: str, ledger: str = "") -> Iterator[None]:
        """Reports an exception in the block as a problem, until the same work next succeeds."""
        try:
            yield
        except Exception as error:
            self.report_failure(work, error, ledger)
            raise
        self.report(work, [], ledger)


def cause_of(error: Exception) -> str:
    """Describes an error in words that are safe to show to a caller.

    An unexpected error is only named, since its text belongs in the server's log.
    """
    if isinstance(error, Refusal):
        return error.message
    if isinstance(error, TimeoutError):
        return "there was no answer in time"
    if isinstance(error, OSError) and error.strerror:
        return error.strerror
    if isinstance(error, (asyncpg.PostgresError, *TRANSIENT_ERRORS)):
        return str(error).partition("\n")[0][:200]
    return f"{type(error).__name__}; the server's log has the details"
