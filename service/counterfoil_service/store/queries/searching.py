"""Searches a chain in bounded time.

Each source, such as an index, names the positions that may match. The records there are read and
checked exactly, so a source need only never miss one. A search that runs out of time says how far
it got, and the next page goes on from there.
"""

import time
from collections.abc import Awaitable, Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Generic, Self, TypeVar

from counterfoil_service.domain.chain.book import Ledger
from counterfoil_service.domain.chain.errors import BrokenRecord
from counterfoil_service.domain.chain.records import Event, Record
from counterfoil_service.domain.chain.registry import open_record
from counterfoil_service.store.postgres.database import Connection
from counterfoil_service.store.queries.records import PAGE_BYTES, read_rows

MAX_CANDIDATES = 250
"""This many records are checked at most before other tasks get a turn."""

T = TypeVar("T")
K = TypeVar("K")


@dataclass(frozen=True, slots=True)
class Span:
    """The positions from `low` to `high`, both included, and the end at which a search starts."""

    low: int
    high: int
    newest_first: bool = False

    @classmethod
    def of_page(cls, after: int, head: int, *, newest_first: bool = False) -> Self:
        """Returns what is left of a chain after a page token's position, which is 0 at first."""
        if newest_first:
            return cls(1, min(after - 1, head) if after else head, newest_first)
        return cls(max(after, 0) + 1, head)

    @property
    def size(self) -> int:
        return max(self.high - self.low + 1, 0)

    @property
    def start(self) -> int:
        return self.high if self.newest_first else self.low

    @property
    def end(self) -> int:
        return self.low if self.newest_first else self.high

    def first(self, count: int) -> "Span":
        if self.newest_first:
            return Span(max(self.low, self.high - count + 1), self.high, newest_first=True)
        return Span(self.low, min(self.high, self.low + count - 1))

    def through(self, position: int) -> "Span":
        return self.first(abs(position - self.start) + 1)

    def beyond(self, position: int) -> "Span":
        if self.newest_first:
            return Span(self.low, position - 1, newest_first=True)
        return Span(position + 1, self.high)

    def in_order(self, positions: Iterable[int]) -> list[int]:
        """Returns those of the positions that are in the span, once each."""
        inside = {position for position in positions if self.low <= position <= self.high}
        return sorted(inside, reverse=self.newest_first)


@dataclass(frozen=True, slots=True)
class Candidates:
    positions: list[int]
    """In order, every position up to `reached` that may match."""
    reached: int

    @classmethod
    def first_of(cls, positions: list[int], limit: int, searched: Span) -> Self:
        """Takes the first positions that were found in a span, up to a limit."""
        if len(positions) < limit:
            return cls(positions, searched.end)
        return cls(positions[:limit], positions[limit - 1])


@dataclass(frozen=True, slots=True)
class Found(Generic[T, K]):
    items: list[T]
    stopped_at: K | None = None
    """If the search stopped short of both its limit and its end, the last key that it checked."""


Source = Callable[[Span, int], Awaitable[Candidates]]
"""Returns up to a number of candidates from the start of a span, after a bounded amount of work."""


async def search_records(
    connection: Connection,
    ledger: Ledger,
    span: Span,
    sources: Sequence[Source],
    select: Callable[[list[Record[Event]]], Awaitable[list[T]]],
    *,
    limit: int,
    deadline: float,
) -> Found[T, int]:
    """Returns the first `limit` items that `select` makes of the records that the sources name.

    It stops early after `deadline`, a monotonic time, or when it holds a page's worth of bytes.
    It always makes some progress first.
    """
    items: list[T] = []
    count, held_bytes = limit, 0
    while span.size:
        candidates = await _furthest(sources, span, count, deadline)
        reached = candidates.reached
        if positions := candidates.positions:
            rows = await read_rows(connection, ledger, positions, newest_first=span.newest_first)
            if not rows:
                raise BrokenRecord(f"record {positions[0]} is missing; run Verify")
            if rows[-1].position != positions[-1]:  # The records did not all fit in one read.
                reached = rows[-1].position
            selected = await select([open_record(row) for row in rows])
            items += selected
            held_bytes += sum(len(row.content) for row in rows) * len(selected) // len(rows)
        span, count = span.beyond(reached), max(min(4 * count, MAX_CANDIDATES), limit)
        if len(items) >= limit:
            break
        if span.size and (held_bytes >= PAGE_BYTES or time.monotonic() >= deadline):
            return Found(items, reached)
    return Found(items[:limit])


async def _furthest(
    sources: Sequence[Source], span: Span, count: int, deadline: float
) -> Candidates:
    """Asks the sources while there is time, and returns the offer that rules out the most."""
    offers = []
    for source in sources:
        offer = await source(span, count)
        if offer.reached == span.end:
            return offer
        offers.append(offer)
        if time.monotonic() >= deadline:
            break
    return min(offers, key=lambda offer: span.beyond(offer.reached).size)
