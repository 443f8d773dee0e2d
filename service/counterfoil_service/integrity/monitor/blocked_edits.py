"""Moving the edits that the guard triggers blocked from their queue table to the audit log."""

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
"""How many rounds to wait for an attempt's details, which are written after it is counted."""
BURST_EVENTS = 100
SECONDS_PER_EVENT = 10
"""After a burst, one attempt in each such period is logged in full. The rest are summarised."""
PROBE_SECONDS = 60
FIELD_BYTES = 7_000

_FIELDS = ("table", "operation", "database_user", "role", "client_address", "application", "time")
_ROW_FIELDS = ("original_row", "attempted_change")

log = structlog.get_logger()


class BlockedEdits:
    def __init__(self, core: Core) -> None:
        self.problem = ""
        """Why blocked edits can be counted but not described. It is empty if all is well."""
        self._core = core
        self._pool = core.database.readers
        self._recent_counts: deque[int] = deque([0], maxlen=SETTLE_ROUNDS + 1)
        self._tokens = float(BURST_EVENTS)
        self._refill_time = monotonic()

    async def probe(self) -> None:
        """Checks whether the triggers can report details, and logs a warning when they cannot."""
        problem = await blocked_edit_queries.reporting_problem(self._pool)
        if problem and problem != self.problem:
            log.warning(
                "blocked edits are counted, but their table, user and row cannot be recorded",
                problem=problem,
                advice="See 'Blocked edits' in docs/operations/monitoring.md.",
            )
        self.problem = problem

    async def count(self) -> int:
        """Returns how many edits have ever been blocked, whether or not they are logged yet."""
        return await blocked_edit_queries.count_attempts(self._pool)

    async def round(self) -> None:
        """Logs the queued attempts, and summarises those over the rate limit or without details."""
        waiting = await blocked_edit_queries.read_waiting(self._pool, BURST_EVENTS)
        counted, logged = await self.count(), await blocked_edit_queries.count_logged(self._pool)
        self._recent_counts.append(counted)
        over_limit: Counter[str] = Counter()
        for number, text in waiting:
            details = _parse_details(text)
            if self._take_token():
                key = "blocked-edit:" + sha256(f"{number}{text}".encode()).hexdigest()
                await self._core.audit.write(RecordAuditEvent(_event(details), idempotency_key=key))
            else:
                over_limit[_headline(details)] += 1
        without_details = max(min(self._recent_counts) - logged - len(waiting), 0)
        if over_limit or without_details:
            await self._core.audit.write(
                RecordAuditEvent(self._summary(over_limit, without_details))
            )
        if waiting or without_details or logged > counted:
            # The total never exceeds the sequence's count. Otherwise, someone who raised the stored
            # total could hide later attempts.
            now_logged = min(logged + len(waiting) + without_details, counted)
            numbers = [number for number, _ in waiting]
            await blocked_edit_queries.mark_logged(self._pool, numbers, now_logged)

    def _take_token(self) -> bool:
        """Returns whether the rate limit, a token bucket, allows one more event."""
        earned = (monotonic() - self._refill_time) / SECONDS_PER_EVENT
        self._tokens = min(self._tokens + earned, BURST_EVENTS)
        self._refill_time = monotonic()
        if self._tokens < 1:
            return False
        self._tokens -= 1
        return True

    def _summary(self, over_limit: Counter[str], without_details: int) -> AuditEvent:
        count = over_limit.total() + without_details
        cause = self.problem or "there were too many at once, or the report did not get through"
        metadata = {headline: str(times) for headline, times in over_limit.most_common(10)}
        return AuditEvent(
            "integrity",
            "edits_blocked",
            f"{count} blocked without a record of each: {cause:.500}",
            metadata=metadata | {"count": str(count)},
        )


def _parse_details(text: str) -> dict[str, str]:
    """Parses an attempt's details, keeping only the known fields and limiting their size.

    The text is untrusted: anyone who can write to the queue table can put anything in it.
    """
    try:
        given = msgspec.json.decode(text, type=dict[str, str])
    except ValueError:
        given = {"original_row": text}
    sizes = dict.fromkeys(_FIELDS, 200) | dict.fromkeys(_ROW_FIELDS, FIELD_BYTES)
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
