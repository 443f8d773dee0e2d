"""Reads the index of the records' metadata, whose terms sql/0062_search.sql defines."""

from collections.abc import Iterator, Mapping, Sequence
from enum import StrEnum
from hashlib import sha256

from counterfoil_service.domain.chain.book import Ledger
from counterfoil_service.store.postgres.database import Connection
from counterfoil_service.store.postgres.tables import END_OF_CHAIN
from counterfoil_service.store.queries.searching import Candidates, Source, Span

BLOCK_POSITIONS = 256
SPARE_HITS = BLOCK_POSITIONS
"""A query asks for this many more hits than are needed, as its last window's are given up."""
MAX_HITS = 2_000
"""A term with more hits than this is not rare."""

_BLOCK_DIGITS = 10

# This looks up one prefix after another, and stops when it has enough hits. `ledger_id + 0` keeps
# the planner from reading the whole ledger by its primary key, which it would do for one that is
# newer than its statistics.
_HITS = """
    SELECT wanted.number - 1 AS window_index, position
    FROM unnest($2::tsquery[]) WITH ORDINALITY AS wanted (prefix, number)
    JOIN ledger.records ON ledger.metadata_terms(ledger_id, position, content) @@ wanted.prefix
    WHERE ledger_id + 0 = $1 AND position('"metadata":{'::bytea IN content) > 0
    ORDER BY wanted.number LIMIT $3
"""
_ANNOTATED = """
    SELECT position, transaction FROM ledger.annotations WHERE ledger_id = $1 AND position = ANY($2)
"""


class Indexed(StrEnum):
    """What can be found by its metadata. Each is the first word of the kinds of its events."""

    TRANSACTION = "transaction"
    ACCOUNT = "account"
    PAYMENT = "payment"
    REFUND = "refund"
    INVOICE = "invoice"


class Term:
    """One key and value. The index names each record that has, or once had, that metadata."""

    def __init__(
        self, connection: Connection, ledger: Ledger, kind: Indexed, key: str, value: str
    ) -> None:
        self._connection = connection
        self._ledger = ledger
        self._kind = kind
        text = f"{ledger.id} {kind} {len(key.encode())} {key}{value}"
        self._hash = sha256(text.encode()).hexdigest()[:12]

    async def candidates(self, span: Span, count: int) -> Candidates:
        """Reads the index in windows that widen, until they have given enough.

        Postgres gathers all of a window's hits before it returns one. So a common term ends in the
        first, narrow windows, and a rare one still crosses a long chain in one query. If a wide
        window has too many hits, the next query starts there with narrow ones.
        """
        found: list[int] = []
        while True:
            hits, searched = await self._first_hits(span, count + SPARE_HITS)
            found += searched.in_order(await self._in_place_of_annotations(hits))
            span = span.beyond(searched.end)
            if len(found) >= count or not span.size:
                return Candidates.first_of(found, count, searched)

    async def all_hits(self) -> list[int] | None:
        """Returns the position of every record with the term, or None if there are too many."""
        hits = await self._hits([""], MAX_HITS + 1)
        return None if len(hits) > MAX_HITS else [position for _, position in hits]

    async def _first_hits(self, span: Span, limit: int) -> tuple[list[int], Span]:
        """Returns every hit in some first part of a span, and that part."""
        prefixes, reached = zip(*windows_of(span), strict=True)
        hits = await self._hits(prefixes, limit)
        complete = hits[-1][0] if len(hits) == limit else len(prefixes)
        if not complete:  # The first window is one block, which cannot be divided.
            hits, complete = await self._hits(prefixes[:1], END_OF_CHAIN), 1
        positions = [position for window, position in hits if window < complete]
        return positions, span.through(reached[complete - 1])

    async def _hits(self, prefixes: Sequence[str], limit: int) -> list[tuple[int, int]]:
        """Returns the index of the prefix and the position, for each of the first hits."""
        queries = [f"{self._hash}{prefix}:*" for prefix in prefixes]
        rows = await self._connection.fetch(_HITS, self._ledger.id, queries, limit)
        return [(window, position) for window, position in rows]

    async def _in_place_of_annotations(self, hits: list[int]) -> list[int]:
        """Replaces the position of each annotation with that of its transaction."""
        if not hits or self._kind is not Indexed.TRANSACTION:
            return hits
        rows = await self._connection.fetch(_ANNOTATED, self._ledger.id, hits)
        annotated = {row["position"]: row["transaction"] for row in rows}
        return [annotated.get(position, position) for position in hits]


def terms_of(
    connection: Connection, ledger: Ledger, kind: Indexed, metadata: Mapping[str, str]
) -> list[Term]:
    return [Term(connection, ledger, kind, key, value) for key, value in metadata.items()]


def metadata_sources(
    connection: Connection, ledger: Ledger, kind: Indexed, metadata: Mapping[str, str]
) -> list[Source]:
    return [term.candidates for term in terms_of(connection, ledger, kind, metadata)]


def windows_of(span: Span) -> Iterator[tuple[str, int]]:
    """Divides a span into windows of whole blocks, in the order of the search.

    For each it yields the prefix that the hexadecimal numbers of its blocks share, and the position
    that the search has reached after it. No window is wider than all those before it together.
    """
    direction, covered = -1 if span.newest_first else 1, 0
    position, end = span.start, span.end
    while (end - position) * direction >= 0:
        block = position // BLOCK_POSITIONS
        edge, free_digits = block + 1 if span.newest_first else block, 0
        while (wider := 16 ** (free_digits + 1)) <= covered and edge % wider == 0:
            free_digits += 1
        covered += 16**free_digits
        edge += direction * 16**free_digits
        reached = edge * BLOCK_POSITIONS if span.newest_first else edge * BLOCK_POSITIONS - 1
        yield f"{block:0{_BLOCK_DIGITS}x}"[: _BLOCK_DIGITS - free_digits], reached
        position = reached + direction
