"""Summing up denied calls, so that a flood of them makes few audit events."""

from collections import Counter
from dataclasses import dataclass
from typing import NamedTuple

from counterfoil_service.domain.chain.audit import ANONYMOUS, SERVER, AuditEvent

KINDS = 15
"""How many kinds of denial a period tells apart: for strangers, and as many for known callers."""
EVENTS_PER_PERIOD = 2 * KINDS * 2 + 1
"""The first calls and the repeats of each kind, and one sum of all the rest."""
NAMED_HOSTS = 50


class Denial(NamedTuple):
    principal: str
    host: str
    method: str
    ledger: str
    reason: str


@dataclass(slots=True)
class _Tally:
    peer: str
    message: str
    calls: int = 0
    reported: bool = False


class Denials:
    """The denied calls of one period. Strangers cannot crowd out those of known callers."""

    def __init__(self) -> None:
        self._strangers: dict[Denial, _Tally] = {}
        self._known: dict[Denial, _Tally] = {}
        self._rest: Counter[str] = Counter()

    def count(self, denial: Denial, peer: str, message: str) -> bool:
        """Returns whether this is the first of a kind that gets events of its own."""
        tallies = self._strangers if denial.principal == ANONYMOUS else self._known
        first = denial not in tallies and len(tallies) < KINDS
        if first:
            tallies[denial] = _Tally(peer, message)
        if denial in tallies:
            tallies[denial].calls += 1
        else:
            named = denial.host in self._rest or len(self._rest) < NAMED_HOSTS
            self._rest[denial.host if named else "other hosts"] += 1
        return first

    def take(self, *, end_period: bool) -> list[tuple[str, AuditEvent]]:
        """The events that are due, each with its principal. Repeats wait for the period's end."""
        events = []
        for denial, tally in (self._known | self._strangers).items():
            if tally.calls and (end_period or not tally.reported):
                events.append((denial.principal, _event(denial, tally)))
                tally.calls, tally.reported = 0, True
        if end_period:
            if self._rest:
                events.append((SERVER, _sum(self._rest)))
            self._strangers, self._known, self._rest = {}, {}, Counter()
        return events


def _event(denial: Denial, tally: _Tally) -> AuditEvent:
    metadata = {"method": denial.method, "reason": denial.reason, "calls": str(tally.calls)}
    return AuditEvent(
        "access", "call_denied", tally.message, denial.ledger, metadata, peer=tally.peer
    )


def _sum(calls_by_host: Counter[str]) -> AuditEvent:
    calls = calls_by_host.total()
    metadata = {f"from {host}": str(count) for host, count in calls_by_host.items()}
    message = f"{calls:,} more calls were denied, of too many kinds to list"
    return AuditEvent("access", "calls_denied", message, "", {**metadata, "calls": str(calls)})
