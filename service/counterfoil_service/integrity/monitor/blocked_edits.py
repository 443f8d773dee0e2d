"""Carrying the edits that the guards blocked from their waiting table to the audit log."""

from collections import Counter, deque
from hashlib import sha256
from time import monotonic

import msgspec
import structlog

from counterfoil_service.domain.chain.audit import AuditEvent, RecordAuditEvent
from counterfoil_service.integrity.core import Core
from counterfoil_service.integrity.monitor import blocked_edit_queries

ROUND_SECONDS = 2
SETTLE_ROUNDS = 3
"""An attempt is counted before its details are written, which may take some seconds."""
BURST_EVENTS = 100
SECONDS_PER_EVENT = 10
"""Once a burst is used up, attempts are told in full at this rate, and the rest are summed."""
PROBE_SECONDS = 60
FIELD_BYTES = 7_000

_FIELDS = ("table", "operation", "database_user", "role", "client_address", "application", "time")
_ROWS = ("original_row", "attempted_change")

log = structlog.get_logger()


class BlockedEdits:
    def __init__(self, core: Core) -> None:
        self.problem = ""
        """Why attempts can only be counted, if that is so."""
        self._core = core
        self._pool = core.database.readers
        self._counted: deque[int] = deque([0], maxlen=SETTLE_ROUNDS + 1)
        self._allowance = float(BURST_EVENTS)
        self._allowance_time = monotonic()

    async def probe(self) -> None:
        problem = await blocked_edit_queries.reporting_problem(self._pool)
        if problem and problem != self.problem:
            log.warning(
                "blocked edits are counted, but their table, user and row cannot be recorded",
                problem=problem,
                advice="See 'Blocked edits' in docs/operations/monitoring.md.",
            )
        self.problem = problem

    async def count(self) -> int:
        """Every attempt so far, logged or not."""
        return await blocked_edit_queries.count_attempts(self._pool)

    async def round(self) -> None:
        waiting = await blocked_edit_queries.read_waiting(self._pool, BURST_EVENTS)
        counted, logged = await self.count(), await blocked_edit_queries.count_logged(self._pool)
        self._counted.append(counted)
        summed: Counter[str] = Counter()
        for number, text in waiting:
            details = _details(text)
            if self._allowed():
                key = "blocked-edit:" + sha256(f"{number}{text}".encode()).hexdigest()
                await self._core.audit.write(RecordAuditEvent(_event(details), idempotency_key=key))
            else:
                summed[_headline(details)] += 1
        unexplained = max(min(self._counted) - logged - len(waiting), 0)
        if summed or unexplained:
            await self._core.audit.write(RecordAuditEvent(self._summary(summed, unexplained)))
        if waiting or unexplained or logged > counted:
            # Never above the sequence, or one edit of this count would hide later attempts.
            now_logged = min(logged + len(waiting) + unexplained, counted)
            numbers = [number for number, _ in waiting]
            await blocked_edit_queries.mark_logged(self._pool, numbers, now_logged)

    def _allowed(self) -> bool:
        earned = (monotonic() - self._allowance_time) / SECONDS_PER_EVENT
        self._allowance = min(self._allowance + earned, BURST_EVENTS)
        self._allowance_time = monotonic()
        if self._allowance < 1:
            return False
        self._allowance -= 1
        return True

    def _summary(self, summed: Counter[str], unexplained: int) -> AuditEvent:
        count = summed.total() + unexplained
        cause = self.problem or "there were too many at once, or the report did not get through"
        metadata = {headline: str(times) for headline, times in summed.most_common(10)}
        return AuditEvent(
            "integrity",
            "edits_blocked",
            f"{count} blocked without a record of each: {cause:.500}",
            metadata=metadata | {"count": str(count)},
        )


def _details(text: str) -> dict[str, str]:
    """Whoever can write to the waiting table can put anything in it."""
    try:
        given = msgspec.json.decode(text, type=dict[str, str])
    except ValueError:
        given = {"original_row": text}
    sizes = dict.fromkeys(_FIELDS, 200) | dict.fromkeys(_ROWS, FIELD_BYTES)
    return {
        name: given[name].replace("\0", " ").encode()[:size].decode(errors="ignore")
        for name, size in sizes.items()
        if name in given
    }


def _headline(details: dict[str, str]) -> str:
    operation, table = details.get("operation", "an edit"), details.get("table", "a table")
    return f"{operation} of {table} by {details.get('database_user', 'an unknown user')}"


def _event(details: dict[str, str]) -> AuditEvent:
    message, peer = f"{_headline(details)} was blocked", details.get("client_address", "")
    return AuditEvent("integrity", "edit_blocked", message, metadata=details, peer=peer)
