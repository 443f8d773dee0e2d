"""Reads an account's totals at many effective times, such as the end of each day of a year.

Each time costs one search of the running totals. Those miss the backdated entries, which are read
in one pass for all the times. Reading them for each time would be slow: after one posting that is
dated far in the future, every later entry of the account counts as backdated.
"""

from collections.abc import Sequence
from datetime import datetime

from counterfoil_service.domain.accounts.dates import BEGINNING
from counterfoil_service.domain.accounts.entries import EntryRow
from counterfoil_service.domain.chain.book import Ledger
from counterfoil_service.store.postgres.database import Connection
from counterfoil_service.store.postgres.tables import table
from counterfoil_service.store.queries.entries import last_entry_before

# Both queries read account $3 of ledger $1, as of position $2, at the times $4.
_RUNNING_TOTALS = f"""
    SELECT
        CASE WHEN last.latest_time < bound.time THEN last.debits ELSE earlier.debits END,
        CASE WHEN last.latest_time < bound.time THEN last.credits ELSE earlier.credits END
    FROM (SELECT $3::bigint AS id) AS account
    LEFT JOIN LATERAL ({table(EntryRow).newest_query("account.id", "$2")}) AS last ON true
    CROSS JOIN unnest($4::timestamptz[]) WITH ORDINALITY AS bound (time, place)
    LEFT JOIN LATERAL ({last_entry_before("bound.time")}) AS earlier ON true
    ORDER BY place
"""

# A backdated entry is missing from the running totals at the times that are after its effective
# time, and not after its `latest_time`. So it is added at the first of those times, and taken away
# again after the last. `width_bucket` gives the index, from 0, of the first time after a value.
_BACKDATED_CHANGES = """
    SELECT change.place, sum(change.sign * debits), sum(change.sign * credits)
    FROM (
        SELECT
            width_bucket(effective_time, $4::timestamptz[]) AS added,
            width_bucket(latest_time, $4::timestamptz[]) AS removed,
            sum(greatest(amount, 0)) AS debits,
            sum(greatest(-amount, 0)) AS credits
        FROM ledger.entries
        WHERE ledger_id = $1 AND account_id = $3 AND effective_time < latest_time
            AND latest_time >= $5 AND effective_time < $6
            AND position + 0 <= $2::bigint  -- not indexable, so that the backdated index is used
        GROUP BY added, removed
    ) AS backdated, LATERAL (VALUES (added, 1), (removed, -1)) AS change (place, sign)
    GROUP BY change.place
"""


async def totals_before_each(
    connection: Connection,
    ledger: Ledger,
    account_id: int,
    position: int,
    times: Sequence[datetime],
) -> list[tuple[int, int]]:
    """Returns the debits and credits that are effective before each time. The times must ascend."""
    arguments = ledger.id, position, account_id, times
    running = await connection.fetch(_RUNNING_TOTALS, *arguments, BEGINNING)
    rows = await connection.fetch(_BACKDATED_CHANGES, *arguments, times[0], times[-1])
    changes = {place: (int(debits), int(credits)) for place, debits, credits in rows}
    totals, missed_debits, missed_credits = [], 0, 0
    for place, (debits, credits) in enumerate(running):
        more_debits, more_credits = changes.get(place, (0, 0))
        missed_debits += more_debits
        missed_credits += more_credits
        totals.append((int(debits or 0) + missed_debits, int(credits or 0) + missed_credits))
    return totals
