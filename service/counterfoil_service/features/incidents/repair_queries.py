"""The only code that removes rows from the ledger's tables.

It must connect as the owner of the tables, and it saves every row to a file before removing it.
Private data alone is never saved, because no erasure could reach that copy.
"""

import os
from collections import Counter
from collections.abc import AsyncIterator, Iterable, Sequence
from contextlib import asynccontextmanager
from pathlib import Path
from typing import Any

from counterfoil_service.domain.chain.book import Book, Ledger
from counterfoil_service.domain.chain.private_data import PRIVATE_ROWS
from counterfoil_service.domain.chain.records import RecordRow, Row
from counterfoil_service.domain.chain.registry import row_types
from counterfoil_service.runtime.files import sync_directory
from counterfoil_service.store.postgres.citus import allow_ddl
from counterfoil_service.store.postgres.database import Connection
from counterfoil_service.store.postgres.inserts import insert_rows
from counterfoil_service.store.postgres.ledger_locks import LOCK_CLASS
from counterfoil_service.store.postgres.tables import by_table, table

UNREADABLE_VALUE_ERRORS = (ValueError, OverflowError)
"""The errors that reading an out-of-range value raises, such as the year 200000."""

_DELETE = "DELETE FROM {}"

# This selects the columns of each unique index of a table, except indexes on the position.
_UNIQUE_COLUMNS = """
    SELECT array_agg(attname::text) FROM pg_index
    JOIN pg_attribute ON attrelid = indrelid AND attnum = ANY(indkey)
    WHERE indrelid = $1::text::regclass AND indisunique
    GROUP BY indexrelid HAVING 'position' <> ALL(array_agg(attname::text))
"""


class RowEditor:
    """Replaces and removes stored rows for a repair, and counts how many."""

    def __init__(self, connection: Connection, removed_path: Path) -> None:
        self.connection = connection
        self.removed_path = removed_path
        """The CSV file that gets a line for each removed row: its table, and the row as JSON."""
        self.removed = 0
        self.written = 0
        self.private_rows_changed = 0

    async def store(self, book: Book) -> None:
        """Makes the stored rows of the book's new records equal to the rows in the book."""
        derived = by_table(book.rows)
        wrong = {
            kind: positions
            for kind in row_types()
            if (positions := await self._wrong_positions(book, kind, derived.get(kind, [])))
        }
        if not wrong:
            return
        rows = [row for row in book.rows if row.position in wrong.get(type(row), ())]
        async with self.locked_transaction(book.ledger):
            for kind, positions in wrong.items():
                listed = ", ".join(map(str, positions))
                await self._remove(kind, f"ledger_id = {book.ledger.id} AND position IN ({listed})")
            for kind, values in by_table(rows).items():
                await self._free_unique_values(book, kind, values)
            if rows:
                await insert_rows(self.connection, book.ledger, rows)
        self.written += len(rows)

    async def remove_outside(self, ledger: Ledger, last_position: int | None) -> None:
        """Removes the ledger's rows before position 1, and after `last_position` if it is given."""
        beyond = "false" if last_position is None else f"position > {last_position:d}"
        async with self.locked_transaction(ledger):
            for kind in (*row_types(), *PRIVATE_ROWS):
                await self._remove(kind, f"ledger_id = {ledger.id} AND (position < 1 OR {beyond})")

    async def remove_orphans(self) -> None:
        """Removes the rows whose ledger id is not in the table of ledgers."""
        async with self.connection.transaction():
            await allow_ddl(self.connection)
            for kind in (*row_types(), *PRIVATE_ROWS):
                await self._remove(kind, "ledger_id NOT IN (SELECT ledger_id FROM ledger.ledgers)")

    async def _wrong_positions(
        self, book: Book, kind: type[Row], derived: Iterable[tuple[int, ...]]
    ) -> set[int]:
        """Returns the positions at which a table's stored rows differ from the derived ones."""
        after, through = book.stored_position, book.head.position
        try:
            stored = await table(kind).stored_between(self.connection, book.ledger, after, through)
        except UNREADABLE_VALUE_ERRORS:
            return set(range(after + 1, through + 1))
        difference = Counter(derived)
        difference.subtract(tuple(values) for values in stored)
        return {values[0] for values, count in difference.items() if count}

    async def _free_unique_values(
        self, book: Book, kind: type[Row], rebuilt: Sequence[tuple[Any, ...]]
    ) -> None:
        """Removes the later rows, and other ledgers' rows, that hold a rebuilt row's unique value.

        A record is kept and loses only its idempotency key, since there may be no other copy of it.
        When the repair reaches that record, it restores the key from the record's content.
        """
        change = "UPDATE {} SET idempotency_key = NULL" if kind is RecordRow else _DELETE
        for (columns,) in await self.connection.fetch(_UNIQUE_COLUMNS, table(kind).name):
            for id, position in await self._conflicting_rows(book.ledger, kind, columns, rebuilt):
                if id != book.ledger.id or position > book.head.position:
                    await self._remove(kind, f"ledger_id = {id} AND position = {position}", change)

    async def _conflicting_rows(
        self,
        ledger: Ledger,
        kind: type[Row],
        columns: list[str],
        rebuilt: Sequence[tuple[Any, ...]],
    ) -> list[tuple[int, int]]:
        """Returns the ledger id and position of each stored row with the same `columns`.

        A stored row is returned if it equals any one of the rebuilt rows in all of those columns.
        """
        types = {"ledger_id": "integer"} | table(kind).sql_types
        column_indexes = [list(types).index(column) for column in columns]
        wanted = {
            tuple((ledger.id, *values)[place] for place in column_indexes) for values in rebuilt
        }
        where = (f'"{name}" = ANY(${n}::{types[name]}[])' for n, name in enumerate(columns, 1))
        selected = ", ".join(f'"{name}"' for name in ("ledger_id", "position", *columns))
        query = f"SELECT {selected} FROM {table(kind).name} WHERE {' AND '.join(where)}"
        found = await self.connection.fetch(query, *zip(*wanted, strict=True))
        return [(id, position) for id, position, *values in found if tuple(values) in wanted]

    @asynccontextmanager
    async def locked_transaction(self, ledger: Ledger) -> AsyncIterator[None]:
        """Opens a transaction that holds the ledger's lock, so that no server appends meanwhile."""
        async with self.connection.transaction():
            await allow_ddl(self.connection)
            lock = f"SELECT pg_advisory_xact_lock({LOCK_CLASS}, $1)"
            await self.connection.execute(lock, ledger.id)
            yield

    async def _remove(self, kind: type[Row], condition: str, change: str = _DELETE) -> None:
        """Saves the matching rows to the file, and then deletes or changes them.

        Call it inside a transaction. No other session can then see the guard trigger disabled, or
        add a row between the saving and the deleting.
        """
        name, connection = table(kind).name, self.connection
        if not await connection.fetchval(f"SELECT true FROM {name} WHERE {condition} LIMIT 1"):
            return
        if kind in PRIVATE_ROWS:
            status = await connection.execute(f"{change.format(name)} WHERE {condition}")
            self.private_rows_changed += int(status.split()[-1])
            return
        await connection.execute(f"ALTER TABLE {name} DISABLE TRIGGER refuse_change")
        self.removed_path.parent.mkdir(mode=0o700, exist_ok=True)
        with self.removed_path.open("ab") as file:
            await connection.copy_from_query(
                f"SELECT '{name}', to_json(gone) FROM {name} AS gone WHERE {condition}",
                output=file,
                format="csv",
            )
            file.flush()
            os.fsync(file.fileno())
        sync_directory(self.removed_path.parent)
        status = await connection.execute(f"{change.format(name)} WHERE {condition}")
        await connection.execute(f"ALTER TABLE {name} ENABLE ALWAYS TRIGGER refuse_change")
        self.removed += int(status.split()[-1])
