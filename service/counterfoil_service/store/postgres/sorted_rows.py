"""A long sorted result, kept in a temporary file so that a slow reader holds no connection."""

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
"""With the longest names and descriptions, a page of a statement still fits one reply."""


class SortedRows:
    """Rows in sections. A query's first column names the section, and it sorts by that first."""

    def __init__(self, file: IO[bytes]) -> None:
        self._file = file
        self._places: dict[str, list[tuple[int, int]]] = {}

    def add(self, rows: Iterable[Any]) -> None:
        for section, run in groupby(rows, itemgetter(0)):
            page = msgspec.json.encode([row[1:] for row in run])
            self._places.setdefault(section, []).append((self._file.tell(), len(page)))
            self._file.write(page)

    async def pages(self, section: str, row: Any) -> AsyncIterator[list[Any]]:
        """The other columns, read as the type `row`."""
        for offset, size in self._places.get(section, ()):
            await asyncio.sleep(0)  # Other calls get their turn.
            self._file.seek(offset)
            yield msgspec.json.decode(self._file.read(size), type=list[row])


@asynccontextmanager
async def sorted_rows(pool: Pool, query: str, *arguments: object) -> AsyncIterator[SortedRows]:
    with tempfile.TemporaryFile() as file:
        stored = SortedRows(file)
        async with pool.acquire() as connection, read_only(connection):
            await connection.execute(f"SET LOCAL work_mem = '{SORT_MEMORY}'")
            cursor = await connection.cursor(query, *arguments)
            while rows := await cursor.fetch(PAGE_ROWS):
                stored.add(rows)
        yield stored
