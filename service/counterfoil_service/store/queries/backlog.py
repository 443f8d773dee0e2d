"""Finds the rows, in all ledgers, that wait for a background job, such as holds that have expired.

Rows are never updated, so no index can list only those that still wait. Each round therefore reads
the rows whose time has come since the round before, and one page of older rows, newest first. The
older pages find what a stopped server left, and what a restore has brought back.
"""

from collections import defaultdict
from collections.abc import Awaitable, Callable, Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from time import monotonic

import structlog

from counterfoil_service.domain.accounts.dates import BEGINNING, END
from counterfoil_service.domain.chain.book import Ledger
from counterfoil_service.domain.chain.errors import Refusal
from counterfoil_service.store.postgres.database import Pool
from counterfoil_service.store.queries.ledgers import ledgers_by_id

PAGE_ROWS = 1_000
OVERLAP = timedelta(seconds=5)
"""Each round reads this much time again, since a row commits a moment after its time."""
REST_SECONDS = 30
"""The pause after the oldest page, before the older rows are read again."""
RETRY_SECONDS = 2

Work = Callable[[Ledger, Sequence[int]], Awaitable[None]]
"""Deals with the rows at some positions. It may be given a row twice, and may raise a refusal."""
_Cursor = tuple[datetime, int, int]
"""A row's time, ledger id and position."""

log = structlog.get_logger()


@dataclass(frozen=True)
class Waiting:
    """Says which rows of a table wait. An index on (time, ledger_id, position) must cover them."""

    table: str
    time_column: str = "time"
    condition: str = "true"
    has_steps: bool = False
    """True for a history, in which a row stops waiting once a later step follows it."""
    is_deadline: bool = False
    """True if a row waits only once its time has passed."""

    def page_query(self) -> str:
        later = f"""
            SELECT true FROM ledger.{self.table} AS later WHERE later.ledger_id = page.ledger_id
                AND later.created = page.created AND later.position > page.position LIMIT 1
        """
        time = self.time_column
        return f"""
            SELECT {time}, ledger_id, position, ({later if self.has_steps else "NULL"}) IS NULL
            FROM ledger.{self.table} AS page
            WHERE {self.condition} AND {time} > $1 AND ({time}, ledger_id, position) < ($2, $3, $4)
            ORDER BY {time} DESC, ledger_id DESC, position DESC LIMIT {PAGE_ROWS}
        """


@dataclass
class Stuck:
    """The rows of one ledger whose work was refused, as it is while the ledger is frozen."""

    positions: list[int]
    refusal: Refusal
    retry_time: float


class Backlog:
    def __init__(
        self, pool: Pool, now: Callable[[], datetime], waiting: Waiting, work: Work
    ) -> None:
        self.stuck: dict[Ledger, Stuck] = {}
        self._pool = pool
        self._now = now
        self._waiting = waiting
        self._work = work
        self._read_until: datetime | None = None
        self._older: _Cursor | None = None
        self._next_pass_time = 0.0

    async def round(self) -> None:
        now = self._now()
        recent: _Cursor | None = (now, 0, 0)
        while recent:
            recent = await self._page(min(self._read_until or now, now) - OVERLAP, recent)
        self._read_until = now
        if self._older or monotonic() >= self._next_pass_time:
            newest = (now if self._waiting.is_deadline else END, 0, 0)
            self._older = await self._page(BEGINNING, self._older or newest)
            self._next_pass_time = monotonic() + REST_SECONDS
        for ledger, stuck in list(self.stuck.items()):
            if monotonic() >= stuck.retry_time:
                await self._attempt(ledger, stuck.positions)

    async def _page(self, after: datetime, before: _Cursor) -> _Cursor | None:
        """Works through one page, and returns where the next starts, or None after the last."""
        async with self._pool.acquire() as connection:
            rows = await connection.fetch(self._waiting.page_query(), after, *before)
            positions = defaultdict(list)
            for _, id, position, is_waiting in reversed(rows):
                if is_waiting:
                    positions[id].append(position)
            ledgers = await ledgers_by_id(connection, positions)
        for ledger in ledgers.values():
            await self._attempt(ledger, positions[ledger.id])
        return tuple(rows[-1])[:3] if len(rows) == PAGE_ROWS else None

    async def _attempt(self, ledger: Ledger, positions: list[int]) -> None:
        """Does the work. A refusal holds up no other ledger, and is tried again after a pause."""
        earlier = self.stuck.get(ledger)
        try:
            await self._work(ledger, positions)
        except Refusal as refusal:
            if earlier is None:
                table = self._waiting.table
                log.warning(
                    "background work waits", ledger=ledger.name, table=table, why=str(refusal)
                )
            # The pages of older rows come back to any that do not fit here.
            kept = sorted({*positions, *(earlier.positions if earlier else ())})[:PAGE_ROWS]
            self.stuck[ledger] = Stuck(kept, refusal, monotonic() + RETRY_SECONDS)
        else:
            if earlier and set(earlier.positions) <= set(positions):
                del self.stuck[ledger]
