"""Queries about accounts."""

import difflib

from counterfoil_service.domain.accounts.accounts import AccountNotFound, AccountRow
from counterfoil_service.domain.chain.book import Ledger
from counterfoil_service.store.postgres.database import Connection
from counterfoil_service.store.postgres.tables import END_OF_CHAIN, Filter, table

HISTORY_ROWS = 500

_ACCOUNTS = table(AccountRow)

_NEIGHBOURS = """
    (SELECT name FROM ledger.accounts WHERE ledger_id = $1
        AND lower(name) >= lower($2 COLLATE "C") ORDER BY lower(name) LIMIT 50)
    UNION
    (SELECT name FROM ledger.accounts WHERE ledger_id = $1
        AND lower(name) < lower($2 COLLATE "C") ORDER BY lower(name) DESC LIMIT 50)
"""


async def get_account(
    connection: Connection, ledger: Ledger, name: str, position: int = END_OF_CHAIN
) -> AccountRow:
    found = await _ACCOUNTS.newest(connection, ledger, [name], position)
    if name not in found:
        raise AccountNotFound(name)
    return found[name]


async def near_match(connection: Connection, ledger: Ledger, name: str) -> str:
    """Returns the existing name that is most like a mistyped account name, or "" if none is.

    Only the names that sort near the mistyped one are considered.
    """
    rows = await connection.fetch(_NEIGHBOURS, ledger.id, name)
    names = {row["name"].casefold(): row["name"] for row in rows if row["name"] != name}
    matches = difflib.get_close_matches(name.casefold(), names, n=1, cutoff=0.75)
    return str(names[matches[0]]) if matches else ""


async def list_accounts(
    connection: Connection,
    ledger: Ledger,
    position: int,
    *,
    after: str = "",
    prefix: str = "",
    owner: str = "",
    names: list[str] | None = None,
    limit: int,
) -> list[AccountRow]:
    """Returns accounts in order of name, each as it stood at a position."""
    where = Filter.of(ledger)
    where.add("position = id AND position <= {} AND name > {}", position, after)
    where.add_if("name >= {0} AND name < {0} || chr(1114111)", prefix)
    where.add_if("owner <> '' AND owner = {}", owner)
    if names is not None:
        where.add("name = ANY({})", names)
    newest = _ACCOUNTS.newest_query("opened.name", where.parameter(position))
    rows = await connection.fetch(
        f"SELECT found.* FROM (SELECT name FROM ledger.accounts {where} ORDER BY name "
        f"LIMIT {limit:d}) AS opened, LATERAL ({newest}) AS found ORDER BY found.name",
        *where.arguments,
    )
    return [_ACCOUNTS.row(row) for row in rows]


async def account_history(
    connection: Connection, ledger: Ledger, account: AccountRow
) -> list[AccountRow]:
    """Returns an account's last `HISTORY_ROWS` rows up to the given one, oldest first."""
    rows = await _ACCOUNTS.select(
        connection,
        "WHERE ledger_id = $1 AND name = $2 AND position <= $3 "
        f"ORDER BY position DESC LIMIT {HISTORY_ROWS}",
        ledger.id,
        account.name,
        account.position,
    )
    return rows[::-1]
