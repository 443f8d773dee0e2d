"""Reads the index of the records' metadata, whose terms sql/0062_search.sql defines."""

from collections.abc import Iterator, Mapping
from enum import StrEnum
from hashlib import sha256

from counterfoil_service.domain.chain.book import Ledger
from counterfoil_service.store.postgres.database import Connection
from counterfoil_service.store.postgres.tables import END_OF_CHAIN
from counterfoil_service.store.queries.searching import Candidates, Source, Span

BLOCK_POSITIONS = 256
FIRST_WINDOW = 1_024
GROWTH = 16
MAX_HITS = 2_000
"""A window with more hits than this is given up for a smaller one."""

_BLOCK_DIGITS = 10

# `ledger_id + 0` keeps the planner from reading the whole ledger by its primary key, which it would
# do for one that is newer than its statistics.
_HITS = """
    SELECT position FROM ledger.records
    WHERE ledger_id + 0 = $1 AND position('"metadata":{'::bytea IN content) > 0
        AND ledger.metadata_terms(ledger_id, position, content) @@ $2::text::tsquery
    LIMIT $3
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
        """Reads the index in windows that grow until they have given enough.

        Postgres gathers all of a window's hits before it returns one. So a common term is asked for
        in a small window, and a rare one still crosses a long chain in a few queries.
        """
        found: list[int] = []
        size, may_grow = FIRST_WINDOW, True
        while True:
            window = span.first(size)
            hits = await self._hits(_block_prefixes(window), bounded=size > BLOCK_POSITIONS)
            if hits is None:
                size, may_grow = max(window.size // 2, BLOCK_POSITIONS), False
                continue
            found += window.in_order(await self._in_place_of_annotations(hits))
            span = span.beyond(window.end)
            if len(found) >= count or not span.size or not may_grow:
                return Candidates.first_of(found, count, window)
            size *= GROWTH

    async def all_hits(self) -> list[int] | None:
        """Returns the position of every record with the term, or None if there are too many."""
        return await self._hits(iter([""]), bounded=True)

    async def _hits(self, prefixes: Iterator[str], *, bounded: bool) -> list[int] | None:
        query = " | ".join(f"{self._hash}{prefix}:*" for prefix in prefixes)
        limit = MAX_HITS + 1 if bounded else END_OF_CHAIN
        rows = await self._connection.fetch(_HITS, self._ledger.id, query, limit)
        return None if len(rows) == limit else [position for (position,) in rows]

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


def _block_prefixes(span: Span) -> Iterator[str]:
    """Yields the fewest prefixes of hexadecimal block numbers that cover a span's blocks."""
    block, end = span.low // BLOCK_POSITIONS, span.high // BLOCK_POSITIONS + 1
    while block < end:
        free_digits = 0
        while block % (wider := 16 ** (free_digits + 1)) == 0 and block + wider <= end:
            free_digits += 1
        yield f"{block:0{_BLOCK_DIGITS}x}"[: max(_BLOCK_DIGITS - free_digits, 0)]
        block += 16**free_digits
