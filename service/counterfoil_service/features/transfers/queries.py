"""Queries about transfers, and about the clearing accounts that they post to."""

from collections.abc import Sequence

from counterfoil_service.domain.accounts.accounts import AccountRow
from counterfoil_service.domain.chain.book import Ledger
from counterfoil_service.domain.chain.errors import quoted
from counterfoil_service.features.payments.step_queries import newest_steps
from counterfoil_service.features.transfers.model import (
    TransferNotFound,
    TransferRow,
    TransferState,
)
from counterfoil_service.store.postgres.database import Connection
from counterfoil_service.store.postgres.tables import END_OF_CHAIN, table
from counterfoil_service.store.queries.ledgers import ledgers_by_id

_TRANSFERS = table(TransferRow)


async def get_transfer(connection: Connection, ledger: Ledger, id: str) -> TransferRow:
    """Returns a ledger's newest row of a transfer, from it or to it."""
    clauses = (
        "WHERE ledger_id = $1 AND id BETWEEN $2 AND $2 ORDER BY id DESC, position DESC LIMIT 1"
    )
    for row in await _TRANSFERS.select(connection, clauses, ledger.id, id):
        return row
    raise TransferNotFound(f"there is no transfer {quoted(id)}")


async def steps_of(
    connection: Connection, ledger: Ledger, created: Sequence[int]
) -> list[TransferRow]:
    """Returns all rows of the transfers that a ledger first recorded at these positions."""
    clauses = "WHERE ledger_id = $1 AND created = ANY($2) ORDER BY created, position"
    return await _TRANSFERS.select(connection, clauses, ledger.id, created)


async def clearing_accounts(connection: Connection) -> list[tuple[Ledger, AccountRow]]:
    """Returns the clearing accounts of all ledgers, as they were opened."""
    accounts = table(AccountRow)
    rows = await connection.fetch(
        f"SELECT ledger_id, {accounts.columns} FROM ledger.accounts "
        "WHERE clears_with <> '' AND position = id ORDER BY ledger_id, position"
    )
    ledgers = await ledgers_by_id(connection, {id for id, *_ in rows})
    return [(ledgers[id], accounts.row(values)) for id, *values in rows if id in ledgers]


async def newest_transfers(
    connection: Connection, ledger: Ledger, clearing: AccountRow, state: str, limit: int
) -> list[TransferRow]:
    """Returns the newest transfers through a clearing account that are now in a state."""
    where = newest_steps(TransferRow, ledger, END_OF_CHAIN, (None, None))
    where.add("state = {} AND other_ledger = {}", state, clearing.clears_with)
    where.add("currency = {}", clearing.currency)
    clauses = f"{where} ORDER BY created DESC LIMIT {limit:d}"
    return await _TRANSFERS.select(connection, clauses, *where.arguments)


async def states_of(
    connection: Connection, ledger: Ledger, ids: Sequence[str]
) -> dict[str, TransferState]:
    """Returns the state of each of these transfers that a ledger has."""
    clauses = "WHERE ledger_id = $1 AND id = ANY($2) ORDER BY id, position"
    return {
        row.id: row.state for row in await _TRANSFERS.select(connection, clauses, ledger.id, ids)
    }
