"""The check that a writer makes of a chain's head before it appends to the chain.

If the newest records were missing, a new one would take a missing record's position, and that
record could then no longer be restored.
"""

from typing import Any

from counterfoil_service.domain.chain.book import Book, Ledger
from counterfoil_service.domain.chain.epochs import EPOCH_SETTING, EpochStarted
from counterfoil_service.domain.chain.errors import Refusal, quoted
from counterfoil_service.domain.chain.records import Record
from counterfoil_service.domain.chain.settings import SettingRow
from counterfoil_service.integrity.keys.keyring import Keyring
from counterfoil_service.integrity.verify.key_list import check_seal_with_keyring
from counterfoil_service.store.postgres.database import Connection
from counterfoil_service.store.postgres.tables import table
from counterfoil_service.store.queries.records import read_row
from counterfoil_service.store.queries.strays import rows_outside_chain


class ChainDamaged(Refusal):
    """The newest records are damaged or missing, so nothing is appended. Run Verify."""

    code = "FAILED_PRECONDITION"

    def __init__(self, ledger: Ledger, problem: str) -> None:
        super().__init__(
            f"ledger {quoted(ledger.name)} takes no writes: {problem}. Run Verify.",
            ledger=ledger.name,
        )


async def check_head(
    keyring: Keyring, connection: Connection, book: Book, previous: Book | None
) -> None:
    """Raises `ChainDamaged` unless the chain is safe to append to.

    The head's seal must be valid. If this server has seen the chain before, the chain must still
    hold the record that it saw last, unless a rollback was accepted since. If it has not, no table
    may have a row beyond the head.
    """
    ledger, position = book.ledger, book.head.position
    if previous and previous.head.position:
        seen = await read_row(connection, ledger, previous.head.position)
        if seen is None or seen.hash != previous.head.hash:
            epoch = await newest_epoch(keyring, connection, ledger)
            if epoch is None or epoch.time <= previous.head.time:  # No rollback was accepted since.
                raise ChainDamaged(ledger, f"record {previous.head.position} is gone or replaced")
    elif strays := await rows_outside_chain(connection, ledger):
        raise ChainDamaged(ledger, "table {} has a row of a missing record {}".format(*strays[0]))
    if row := await read_row(connection, ledger, position):
        _, faults = await check_seal_with_keyring(keyring, connection, ledger, row)
        if faults:
            raise ChainDamaged(ledger, f"in record {position}, {faults[0][1]}")


async def newest_epoch(
    keyring: Keyring, connection: Connection, ledger: Ledger
) -> Record[EpochStarted] | None:
    """Returns the record that started the ledger's current epoch, or None in the first epoch.

    The unsigned setting row only says where to look. The record's own seal must be valid.
    """
    for row in (await table(SettingRow).newest(connection, ledger, [EPOCH_SETTING])).values():
        record = await read_sealed_record(keyring, connection, ledger, row.position)
        if record and isinstance(record.event, EpochStarted):
            return record
    return None


async def read_sealed_record(
    keyring: Keyring, connection: Connection, ledger: Ledger, position: int
) -> Record[Any] | None:
    """Returns the record at a position, if its hashes and its signature are valid."""
    row = await read_row(connection, ledger, position)
    if row is None:
        return None
    record, faults = await check_seal_with_keyring(keyring, connection, ledger, row)
    return None if faults else record
