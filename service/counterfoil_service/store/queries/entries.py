"""Queries about an account's entries and their totals."""

from collections.abc import Sequence
from datetime import datetime, timedelta

import msgspec

from counterfoil_service.domain.accounts.accounts import AccountRow
from counterfoil_service.domain.accounts.dates import BEGINNING, Span
from counterfoil_service.domain.accounts.entries import EntryRow
from counterfoil_service.domain.chain.book import Ledger
from counterfoil_service.store.postgres.database import Connection
from counterfoil_service.store.postgres.tables import Filter, table

_ENTRIES = table(EntryRow)

_SHORT_HISTORY = 256
"""Up to this many entries, walking an account's index is quicker than bisecting it."""
_FIRST_EDGE = "CASE WHEN $3 > $5 THEN $3 ELSE $4 END"


def _last_in_order(time: str) -> str:
    """A subquery for the last row up to which all of an account's entries precede a time.

    `latest_time` never falls along an account, so a long history is first narrowed by bisection.
    """
    middle = "(low + high + 1) / 2"
    probe = _ENTRIES.newest_query("account.id", middle)
    return f"""
        SELECT position, number, debits, credits FROM ledger.entries
        WHERE ledger_id = $1 AND account_id BETWEEN account.id AND account.id
            AND latest_time < {time} AND last.latest_time >= {time} AND {time} > $5::timestamptz
            AND position <= CASE WHEN last.number <= {_SHORT_HISTORY} THEN last.position ELSE (
                WITH RECURSIVE search (low, high) AS (
                    SELECT account.id, last.position
                    UNION ALL
                    SELECT
                        CASE WHEN probe.latest_time >= {time} THEN low ELSE {middle} END,
                        CASE WHEN probe.latest_time >= {time} THEN probe.position - 1 ELSE high END
                    FROM search
                    LEFT JOIN LATERAL ({probe}) AS probe ON true
                    WHERE low < high
                )
                SELECT min(high) FROM search
            ) END
        ORDER BY account_id DESC, position DESC, line DESC LIMIT 1
    """


def _total(column: str, edge: str, time: str) -> str:
    return (
        f"CASE WHEN last.latest_time < {time} THEN last.{column} "
        f"ELSE coalesce(at_{edge}.{column}, 0) + coalesce(backdated.{edge}_{column}, 0) END"
    )


# These read ledger $1 at position $2, from the time $3 to $4. A condition on `last` or on $5, the
# beginning of time, only spares a look-up that would find nothing.
_EDGES = f"""
    LEFT JOIN LATERAL ({_ENTRIES.newest_query("account.id", "$2")}) AS last ON true
    LEFT JOIN LATERAL ({_last_in_order("$3")}) AS at_start ON true
    LEFT JOIN LATERAL ({_last_in_order("$4")}) AS at_end ON true
"""

# One row's running totals count every entry up to it. Any later entry that precedes the time must
# be backdated, and those have an index of their own.
_TOTALS = f"""
    SELECT
        {_total("debits", "start", "$3")}, {_total("credits", "start", "$3")},
        {_total("debits", "end", "$4")}, {_total("credits", "end", "$4")},
        {_total("number", "end", "$4")}
    FROM unnest($6::bigint[]) WITH ORDINALITY AS account (id, place)
    {_EDGES}
    LEFT JOIN LATERAL (
        SELECT
            sum(amount) FILTER (WHERE effective_time < $3 AND amount > 0) AS start_debits,
            -sum(amount) FILTER (WHERE effective_time < $3 AND amount < 0) AS start_credits,
            sum(amount) FILTER (WHERE latest_time >= $4 AND amount > 0) AS end_debits,
            -sum(amount) FILTER (WHERE latest_time >= $4 AND amount < 0) AS end_credits,
            count(*) FILTER (WHERE latest_time >= $4) AS end_number
        FROM ledger.entries
        WHERE ledger_id = $1 AND account_id = account.id AND effective_time < latest_time
            AND latest_time >= {_FIRST_EDGE} AND last.latest_time >= {_FIRST_EDGE}
            AND effective_time < $4
            AND position + 0 <= $2  -- not indexable, so that the backdated index is the one used
    ) AS backdated ON true
    ORDER BY place
"""

JOIN_ENTRIES_IN_SPAN = f"""
    {_EDGES}, LATERAL (
        SELECT position, line, amount, effective_time FROM ledger.entries
        WHERE ledger_id = $1 AND account_id = account.id
            AND last.latest_time >= $3 AND position >= coalesce(at_start.position, 0)
            AND position <= CASE WHEN last.latest_time < $4 THEN $2 ELSE at_end.position END
            AND latest_time < $4 AND effective_time >= $3
        UNION ALL
        SELECT position, line, amount, effective_time FROM ledger.entries
        WHERE ledger_id = $1 AND account_id = account.id AND effective_time < latest_time
            AND latest_time >= $4 AND effective_time >= $3 AND effective_time < $4
            AND position + 0 <= $2
    ) AS entry
"""
"""Follows `FROM ... AS account`, and gives each `entry` that is effective from $3 to $4."""


class Totals(msgspec.Struct, frozen=True):
    entries: int = 0
    debits: int = 0
    credits: int = 0


async def account_totals(
    connection: Connection,
    ledger: Ledger,
    accounts: Sequence[AccountRow],
    position: int,
    as_of: datetime | None = None,
) -> list[Totals]:
    """For each account, what was recorded up to a position and is effective at or before a time."""
    ids = [account.id for account in accounts]
    if as_of is None:
        newest = await _ENTRIES.newest(connection, ledger, ids, position)
        totals = {id: Totals(row.number, row.debits, row.credits) for id, row in newest.items()}
        return [totals.get(id, Totals()) for id in ids]
    end = as_of + timedelta.resolution
    rows = await connection.fetch(_TOTALS, ledger.id, position, BEGINNING, end, BEGINNING, ids)
    return [Totals(number, int(debits), int(credits)) for _, _, debits, credits, number in rows]


async def period_totals(
    connection: Connection, ledger: Ledger, account_ids: Sequence[int], position: int, span: Span
) -> list[tuple[int, int, int]]:
    """For each account, debits less credits before a span, and its debits and its credits in it."""
    rows = await connection.fetch(_TOTALS, ledger.id, position, *span, BEGINNING, account_ids)
    return [
        (old_debits - old_credits, debits - old_debits, credits - old_credits)
        for old_debits, old_credits, debits, credits, _ in (map(int, row) for row in rows)
    ]


async def list_entries(
    connection: Connection,
    ledger: Ledger,
    account: AccountRow,
    *,
    after: tuple[int, int] = (0, 0),
    start_time: datetime | None = None,
    end_time: datetime | None = None,
    limit: int,
) -> list[EntryRow]:
    """An account's entries in the order of recording, after a position and line."""
    where = Filter.of(ledger)
    where.add("account_id BETWEEN {0} AND {0}", account.id)
    where.add("position >= {0} AND (position > {0} OR line > {1}::bigint)", *after)
    where.add_if("effective_time >= {}", start_time)
    where.add_if("effective_time < {}", end_time)
    clauses = f"{where} ORDER BY account_id, position, line LIMIT {limit:d}"
    return await _ENTRIES.select(connection, clauses, *where.arguments)
