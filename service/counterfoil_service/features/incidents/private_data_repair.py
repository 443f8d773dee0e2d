"""Mending a ledger's private data, which a repair cannot derive from the records."""

from collections.abc import AsyncIterator, Sequence
from contextlib import suppress

import asyncpg

from counterfoil_service.domain.chain.book import Ledger
from counterfoil_service.domain.chain.errors import RecordUnreadable
from counterfoil_service.domain.chain.private_data import (
    DroppedRow,
    PrivateDataState,
    PrivateRow,
    Remains,
)
from counterfoil_service.domain.chain.records import Event, Record, Row
from counterfoil_service.domain.chain.registry import open_record
from counterfoil_service.features.incidents.repair_queries import UNREADABLE_VALUE_ERRORS, RowEditor
from counterfoil_service.integrity.keys.keyring import Keyring
from counterfoil_service.store.postgres.database import Connection
from counterfoil_service.store.postgres.inserts import delete_private_data, insert_rows
from counterfoil_service.store.queries.private_data import private_rows_by_position, read_remains
from counterfoil_service.store.queries.records import read_page, read_record

PAGE_RECORDS = 1_000

_DAMAGED = (PrivateDataState.MISSING, PrivateDataState.CHANGED)


class PrivateDataRepair:
    def __init__(self, editor: RowEditor, backups: Sequence[Connection], keyring: Keyring) -> None:
        self._editor = editor
        self._connection = editor.connection
        self._backups = backups
        self._keyring = keyring

    async def keep_erased(self, ledger: Ledger, cut_after: int) -> None:
        """Marks as dropped what the records after a cut have erased, so no backup brings it back.

        Call it before the cut.
        """
        erased = await self._connection.fetch(
            "SELECT DISTINCT erased FROM ledger.erasures WHERE ledger_id = $1 AND position > $2 "
            "AND erased <= $2",
            ledger.id,
            cut_after,
        )
        for (position,) in erased:
            with suppress(RecordUnreadable, *UNREADABLE_VALUE_ERRORS):
                record = await read_record(self._connection, ledger, position)
                stored = await read_remains(self._connection, ledger, filter(None, [record]))
                if record and position in stored and not stored[position].row:
                    async with self._editor.locked_transaction(ledger):
                        await self._replace(ledger, [position], [self._dropped(record)])

    async def mend(self, ledger: Ledger, last: int, *, drop_lost: bool) -> str:
        """Mends the private data of a ledger whose records and erasures are sound up to `last`.

        Returns what could not be mended, or an empty string.
        """
        lost: list[int] = []
        async for records in self._pages(ledger, last):
            # Under the lock, no erasure can come between finding data missing and restoring it.
            async with self._editor.locked_transaction(ledger):
                lost += await self._mend_page(ledger, records, drop_lost)
        if not lost:
            return ""
        return (
            f"there is no sound copy of the private data of record {lost[0]} "
            f"({len(lost):,} in all). Give a --backup-url that has it, or give it up with "
            "--drop-private-data"
        )

    async def _pages(self, ledger: Ledger, last: int) -> AsyncIterator[list[Record[Event]]]:
        after = 0
        while rows := await read_page(self._connection, ledger, after, last, PAGE_RECORDS):
            yield [open_record(row) for row in rows]
            after = rows[-1].position

    async def _mend_page(
        self, ledger: Ledger, records: list[Record[Event]], drop_lost: bool
    ) -> list[int]:
        """Returns the positions of the records whose private data stays damaged."""
        stored = await read_remains(self._connection, ledger, records)
        span = records[0].position - 1, records[-1].position
        holding = await private_rows_by_position(self._connection, ledger, *span)
        extra = [at for at in holding if at not in stored or stored[at].erasure]
        mended: list[Row] = []
        lost = []
        for record in records:
            if self._is_damaged(record, stored.get(record.position)):
                if copy := await self._sound_copy(ledger, record):
                    mended.append(copy)
                elif drop_lost:
                    mended.append(self._dropped(record))
                else:
                    lost.append(record.position)
        await self._replace(ledger, [*extra, *(row.position for row in mended)], mended)
        return lost

    def _is_damaged(self, record: Record[Event], remains: Remains | None) -> bool:
        if remains is None or remains.erasure:
            return False
        is_doubled = bool(remains.row and remains.dropped)
        return is_doubled or remains.state(record, self._keyring.record_keys) in _DAMAGED

    async def _sound_copy(self, ledger: Ledger, record: Record[Event]) -> PrivateRow | None:
        for source in (self._connection, *self._backups):
            with suppress(asyncpg.UndefinedTableError):  # The backup is older than private data.
                row = (await read_remains(source, ledger, [record]))[record.position].row
                if row and row.hash() == record.content.private_data_hash:
                    return PrivateRow.of_content(record.position, row.content.encode())
        return None

    def _dropped(self, record: Record[Event]) -> DroppedRow:
        return DroppedRow.signed(record, self._keyring.signing_key())

    async def _replace(self, ledger: Ledger, positions: list[int], rows: Sequence[Row]) -> None:
        if positions:
            await delete_private_data(self._connection, ledger, positions)
        if rows:
            await insert_rows(self._connection, ledger, rows)
        self._editor.private_rows_changed += len(positions)
