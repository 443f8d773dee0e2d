"""Finds and lists ledgers in the database."""

from collections.abc import Collection

from counterfoil_service.domain.chain.audit import AUDIT_CHAIN
from counterfoil_service.domain.chain.book import Ledger
from counterfoil_service.store.postgres.database import Connection

_SELECT = "SELECT ledger_id, name, uid FROM ledger.ledgers"


async def find_ledger(connection: Connection, name: str) -> Ledger | None:
    row = await connection.fetchrow(f"{_SELECT} WHERE name = $1", name)
    return Ledger(*row) if row else None


async def list_ledgers(
    connection: Connection, after: str = "", limit: int | None = None, *, audit: bool = True
) -> list[Ledger]:
    """Returns ledgers in order of name, including the audit chain unless `audit` is false."""
    left_out = ([after] if after else []) + ([] if audit else [AUDIT_CHAIN])
    query = f"{_SELECT} WHERE name >= $1 AND name <> ALL($3::text[]) ORDER BY name LIMIT $2"
    return [Ledger(*row) for row in await connection.fetch(query, after, limit, left_out)]


async def ledgers_by_id(connection: Connection, ids: Collection[int]) -> dict[int, Ledger]:
    """Returns those of the ledgers that exist."""
    query = f"{_SELECT} WHERE ledger_id = ANY($1)"
    rows = await connection.fetch(query, list(ids)) if ids else []
    return {row["ledger_id"]: Ledger(*row) for row in rows}
