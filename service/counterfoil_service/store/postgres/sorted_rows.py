"""Keeps a long sorted result in a temporary file, so that a slow reader holds no connection."""

import asyncio
import tempfile
from collections.abc import AsyncIterator, Iterable
from contextlib import asynccontextmanager
from itertools import groupby
from operator import itemgetter
from typing import IO, Any

import msgspec

from counterfoil_service.store.postgres.database import Pool, read_only

SORT_MEMORY = "32MB"
PAGE_ROWS = 400
"""Even with the longest names and descriptions, this many rows of a statement fit in one reply."""


class SortedRows:
    """The rows of a query, stored as pages and grouped into sections.

    The query's first column names the section, and the query must sort by that column first.
    """

    def __init__(self, file: IO[bytes]) -> None:
        self._file = file
        self._page_locations: dict[str, list[tuple[int, int]]] = {}
        """The offset and size of each page in the file, by section."""

    def add(self, rows: Iterable[Any]) -> None:
        for section, run in groupby(rows, itemgetter(0)):
            page = msgspec.json.encode([row[1:] for row in run])
            self._page_locations.setdefault(section, []).append((self._file.tell(), len(page)))
            self._file.write(page)

    async def pages(self, section: str, row: Any) -> AsyncIterator[list[Any]]:
        """Yields a section's pages.

        Each row loses its first column and is decoded as type `row`.
        """
        for offset, size in self._page_locations.get(section, ()):
            await asyncio.sleep(0)  # Let other calls run.
            self._file.seek(offset)
            yield msgspec.json.decode(self._file.read(size), type=list[row])


@asynccontextmanager
async def sorted_rows(pool: Pool, query: str, *arguments: object) -> AsyncIterator[SortedRows]:
    """Runs a query to its end, releases the connection, and only then yields the rows."""
    with tempfile.TemporaryFile() as file:
        stored = SortedRows(file)
        async with pool.acquire() as connection, read_only(connection):
            await connection.execute(f"SET LOCAL work_mem = '{SORT_MEMORY}'")
            cursor = await connection.cursor(query, *arguments)
            while rows := await cursor.fetch(PAGE_ROWS):
                stored.add(rows)
        yield stored
