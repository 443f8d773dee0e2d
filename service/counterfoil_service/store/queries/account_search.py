"""Finds accounts by their metadata."""

import time
from collections.abc import Mapping

from counterfoil_service.domain.accounts.accounts import AccountRow
from counterfoil_service.domain.chain.book import Ledger
from counterfoil_service.domain.chain.metadata import decode_metadata, has_metadata
from counterfoil_service.store.postgres.database import Connection
from counterfoil_service.store.queries.accounts import list_accounts
from counterfoil_service.store.queries.metadata_index import Indexed, terms_of
from counterfoil_service.store.queries.searching import Found


async def find_accounts(
    connection: Connection,
    ledger: Ledger,
    position: int,
    metadata: Mapping[str, str],
    *,
    after: str,
    prefix: str,
    owner: str,
    limit: int,
    deadline: float,
) -> Found[AccountRow, str]:
    """Does what `list_accounts` does, for the accounts that have some metadata.

    The index is in order of position and the list in order of name, so the index is used only if it
    names few accounts. Otherwise the accounts are scanned, until `deadline` at the latest.
    """
    names = await _few_candidates(connection, ledger, metadata)
    found: list[AccountRow] = []
    while True:
        rows = await list_accounts(
            connection,
            ledger,
            position,
            after=after,
            prefix=prefix,
            owner=owner,
            names=names,
            limit=limit,
        )
        found += [row for row in rows if has_metadata(decode_metadata(row.metadata), metadata)]
        if len(rows) < limit or len(found) >= limit:
            return Found(found[:limit])
        after = rows[-1].name
        if time.monotonic() >= deadline:
            return Found(found, after)


async def _few_candidates(
    connection: Connection, ledger: Ledger, metadata: Mapping[str, str]
) -> list[str] | None:
    """Returns the accounts that ever had a rare one of the keys and values, if one is rare."""
    for term in terms_of(connection, ledger, Indexed.ACCOUNT, metadata):
        if (hits := await term.all_hits()) is not None:
            query = "SELECT name FROM ledger.accounts WHERE ledger_id = $1 AND position = ANY($2)"
            return [name for (name,) in await connection.fetch(query, ledger.id, hits)]
    return None
