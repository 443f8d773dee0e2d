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
"""For an account with up to this many entries, scanning its index beats a binary search."""
_FIRST_BOUND = "CASE WHEN $3 > $5 THEN $3 ELSE $4 END"
"""The start of the span, or its end if the span starts at the beginning of time."""


def last_entry_before(time: str) -> str:
    """Returns a subquery for an account's last entry whose `latest_time` is before `time`.

    That entry and all that were recorded before it are effective before `time`. `latest_time` never
    decreases along an account, so a long history is first narrowed by a binary search.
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


def total_before(column: str, bound: str, time: str) -> str:
    """Returns the SQL for one running total, over the entries that are effective before `time`."""
    return (
        f"CASE WHEN last.latest_time < {time} THEN last.{column} "
        f"ELSE coalesce(at_{bound}.{column}, 0) + coalesce(backdated.{bound}_{column}, 0) END"
    )


# The queries below read ledger $1 as of position $2, for the span from time $3 to time $4. $5 is
# the beginning of time. The conditions on `last` and on $5 only skip lookups that would find
# nothing.
_JOIN_BOUNDARY_ENTRIES = f"""
    LEFT JOIN LATERAL ({_ENTRIES.newest_query("account.id", "$2")}) AS last ON true
    LEFT JOIN LATERAL ({last_entry_before("$3")}) AS at_start ON true
    LEFT JOIN LATERAL ({last_entry_before("$4")}) AS at_end ON true
"""

# An entry's running totals include every entry that was recorded before it. An entry that was
# recorded later but is effective before the bound must be backdated, and backdated entries have an
# index of their own.
JOIN_TOTALS = f"""
    {_JOIN_BOUNDARY_ENTRIES}
    LEFT JOIN LATERAL (
        SELECT
            sum(amount) FILTER (WHERE effective_time < $3 AND amount > 0) AS start_debits,
            -sum(amount) FILTER (WHERE effective_time < $3 AND amount < 0) AS start_credits,
            sum(amount) FILTER (WHERE latest_time >= $4 AND amount > 0) AS end_debits,
            -sum(amount) FILTER (WHERE latest_time >= $4 AND amount < 0) AS end_credits,
            count(*) FILTER (WHERE latest_time >= $4) AS end_number
        FROM ledger.entries
        WHERE ledger_id = $1 AND account_id = account.id AND effective_time < latest_time
            AND latest_time >= {_FIRST_BOUND} AND last.latest_time >= {_FIRST_BOUND}
            AND effective_time < $4
            AND position + 0 <= $2  -- not indexable, so that the backdated index is the one used
    ) AS backdated ON true
"""
"""Put this after `FROM ... AS account` to join what `total_before` reads."""

_TOTALS = f"""
    SELECT
        {total_before("debits", "start", "$3")}, {total_before("credits", "start", "$3")},
        {total_before("debits", "end", "$4")}, {total_before("credits", "end", "$4")},
        {total_before("number", "end", "$4")}
    FROM unnest($6::bigint[]) WITH ORDINALITY AS account (id, place) {JOIN_TOTALS}
    ORDER BY place
"""

JOIN_ENTRIES_IN_SPAN = f"""
    {_JOIN_BOUNDARY_ENTRIES}, LATERAL (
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
"""Put this after `FROM ... AS account` to join each `entry` that is effective from $3 to $4."""


class Totals(msgspec.Struct, frozen=True):
    entries: int = 0
    debits: int = 0
    credits: int = 0
    latest_time: datetime = BEGINNING
    """The latest effective time of any entry. It is not set for totals as of a time."""


async def account_totals(
    connection: Connection,
    ledger: Ledger,
    accounts: Sequence[AccountRow],
    position: int,
    as_of: datetime | None = None,
) -> list[Totals]:
    """Returns each account's totals over the entries recorded up to a position.

    With `as_of`, only the entries that are effective at or before that time count.
    """
    ids = [account.id for account in accounts]
    if as_of is None:
        newest = await _ENTRIES.newest(connection, ledger, ids, position)
        totals = {
            id: Totals(row.number, row.debits, row.credits, row.latest_time)
            for id, row in newest.items()
        }
        return [totals.get(id, Totals()) for id in ids]
    end = as_of + timedelta.resolution
    rows = await connection.fetch(_TOTALS, ledger.id, position, BEGINNING, end, BEGINNING, ids)
    return [Totals(number, int(debits), int(credits)) for _, _, debits, credits, number in rows]


async def period_totals(
    connection: Connection, ledger: Ledger, account_ids: Sequence[int], position: int, span: Span
) -> list[tuple[int, int, int]]:
    """Returns each account's opening debits less credits, and the span's debits and credits."""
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
    """Returns an account's entries in the order recorded, starting after a position and line."""
    where = Filter.of(ledger)
    where.add("account_id BETWEEN {0} AND {0}", account.id)
    where.add("position >= {0} AND (position > {0} OR line > {1}::bigint)", *after)
    where.add_if("effective_time >= {}", start_time)
    where.add_if("effective_time < {}", end_time)
    clauses = f"{where} ORDER BY account_id, position, line LIMIT {limit:d}"
    return await _ENTRIES.select(connection, clauses, *where.arguments)
