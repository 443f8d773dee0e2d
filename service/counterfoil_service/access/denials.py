"""Counting denied calls by kind, so that a flood of them makes only a few audit events."""

from collections import Counter
from dataclasses import dataclass
from typing import NamedTuple

from counterfoil_service.domain.chain.audit import ANONYMOUS, SERVER, AuditEvent

KINDS_PER_PERIOD = 15
"""How many kinds of denial are counted separately in one period.

Anonymous callers get this many, and authenticated callers as many again.
"""
EVENTS_PER_PERIOD = 2 * KINDS_PER_PERIOD * 2 + 1
"""The most events in a period: two for each kind, and one summary of all the other denials.

A kind gets one event soon after its first call, and one for its repeats when the period ends.
"""
NAMED_HOSTS = 50
"""How many hosts the summary lists by name."""


class Denial(NamedTuple):
    """One kind of denied call. Calls that agree in all of these fields are counted together."""

    principal: str
    host: str
    method: str
    ledger: str
    reason: str


@dataclass(slots=True)
class _Tally:
    """The calls of one kind that no event covers yet. `peer` and `message` are the first call's."""

    peer: str
    message: str
    calls: int = 0
    reported: bool = False


class Denials:
    """Counts the denied calls of one period.

    Anonymous and authenticated callers are counted apart, so an anonymous flood cannot crowd out
    the denials of authenticated callers.
    """

    def __init__(self) -> None:
        self._anonymous: dict[Denial, _Tally] = {}
        self._authenticated: dict[Denial, _Tally] = {}
        self._overflow_by_host: Counter[str] = Counter()

    def count(self, denial: Denial, peer: str, message: str) -> bool:
        """Counts a call. Returns whether it is the first of a kind that gets its own events."""
        tallies = self._anonymous if denial.principal == ANONYMOUS else self._authenticated
        first = denial not in tallies and len(tallies) < KINDS_PER_PERIOD
        if first:
            tallies[denial] = _Tally(peer, message)
        if denial in tallies:
            tallies[denial].calls += 1
        else:
            named = (
                denial.host in self._overflow_by_host or len(self._overflow_by_host) < NAMED_HOSTS
            )
            self._overflow_by_host[denial.host if named else "other hosts"] += 1
        return first

    def take(self, *, end_period: bool) -> list[tuple[str, AuditEvent]]:
        """Removes and returns the events that are due, each with its principal.

        Repeats of a kind that has had its first event are due only at the end of the period.
        """
        events = []
        for denial, tally in (self._authenticated | self._anonymous).items():
            if tally.calls and (end_period or not tally.reported):
                events.append((denial.principal, _denial_event(denial, tally)))
                tally.calls, tally.reported = 0, True
        if end_period:
            if self._overflow_by_host:
                events.append((SERVER, _overflow_event(self._overflow_by_host)))
            self._anonymous, self._authenticated, self._overflow_by_host = {}, {}, Counter()
        return events


def _denial_event(denial: Denial, tally: _Tally) -> AuditEvent:
    metadata = {"method": denial.method, "reason": denial.reason, "calls": str(tally.calls)}
    return AuditEvent(
        "access", "call_denied", tally.message, denial.ledger, metadata, peer=tally.peer
    )


def _overflow_event(calls_by_host: Counter[str]) -> AuditEvent:
    calls = calls_by_host.total()
    metadata = {f"from {host}": str(count) for host, count in calls_by_host.items()}
    message = f"{calls:,} more calls were denied, of too many kinds to list"
    return AuditEvent("access", "calls_denied", message, "", {**metadata, "calls": str(calls)})
