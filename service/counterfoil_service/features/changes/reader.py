"""Reads a chain for a subscriber, checking each record's signature and its link to the last."""

from typing import NamedTuple

from counterfoil_service.domain.chain.book import Ledger
from counterfoil_service.domain.chain.errors import BrokenRecord
from counterfoil_service.domain.chain.ranges import HistoryDiverged, Range
from counterfoil_service.domain.chain.records import Event, Record, RecordRow
from counterfoil_service.integrity.keys.keyring import Keyring
from counterfoil_service.integrity.verify.heads import newest_epoch
from counterfoil_service.integrity.verify.key_list import KeyList
from counterfoil_service.integrity.verify.seals import check_seal
from counterfoil_service.store.postgres.database import Connection
from counterfoil_service.store.queries.records import read_head, read_page

PAGE_RECORDS = 250
"""A page is checked on the event loop, so it is kept small enough not to delay writes."""


class Cursor(NamedTuple):
    """The position and hash of the last record that a subscriber has received."""

    position: int
    hash: bytes


async def cursor_at(
    keyring: Keyring, connection: Connection, ledger: Ledger, start: Range
) -> Cursor:
    """Returns the cursor at which a subscription starts.

    A position without a hash is refused if the ledger was last rolled back to before it, since it
    could then name either the lost record or its replacement.
    """
    position = start.after_position
    if start.after_hash:
        return Cursor(position, start.after_hash)
    epoch = await newest_epoch(keyring, connection, ledger)
    if epoch and epoch.position <= position:
        raise HistoryDiverged(
            f"the ledger was rolled back to record {epoch.position - 1}, so the record {position} "
            "that you saw may be lost; give after_hash",
            position=position,
        )
    return Cursor(position, (await read_head(connection, ledger, position)).hash)


async def records_after(
    keyring: Keyring, connection: Connection, ledger: Ledger, cursor: Cursor, head: int
) -> list[Record[Event]]:
    """Returns the next page of records.

    The page ends just before a damaged record. The next call, which meets that record first, raises
    `BrokenRecord`.
    """
    stored = await read_head(connection, ledger, cursor.position)
    if (stored.position, stored.hash) != cursor:
        raise HistoryDiverged(
            f"record {cursor.position} is not there, or not the one that you saw",
            position=cursor.position,
        )
    rows = await read_page(connection, ledger, cursor.position, head, PAGE_RECORDS)
    if any(row.key_id not in keyring.record_keys for row in rows):
        await KeyList(keyring, connection).raise_if_key_missing()
    records: list[Record[Event]] = []
    for row in rows:
        try:
            records.append(_check_next_record(keyring, ledger, cursor, row))
        except BrokenRecord:
            if not records:
                raise
            break
        cursor = Cursor(row.position, row.hash)
    return records


def _check_next_record(
    keyring: Keyring, ledger: Ledger, cursor: Cursor, row: RecordRow
) -> Record[Event]:
    position = cursor.position + 1
    record, faults = check_seal(ledger, row, keyring.record_keys)
    if row.position != position:
        problem = "it is missing"
    elif faults or record is None:
        problem = faults[0][1]
    elif row.previous_hash != cursor.hash:
        problem = "it does not follow the one before"
    else:
        return record
    raise BrokenRecord(f"record {position}: {problem}; run Verify", position=position)
