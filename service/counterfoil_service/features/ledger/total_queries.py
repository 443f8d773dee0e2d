"""Adds up the balances of the accounts whose names share a prefix.

Postgres does the adding, a page of accounts at a time. No connection is held between pages.
"""

from datetime import datetime, timedelta

import msgspec

from counterfoil_service.domain.accounts.accounts import DEBIT_SIGN, AccountType
from counterfoil_service.domain.accounts.dates import BEGINNING
from counterfoil_service.domain.accounts.entries import EntryRow
from counterfoil_service.domain.chain import limits
from counterfoil_service.domain.chain.book import Ledger
from counterfoil_service.store.postgres.database import Pool
from counterfoil_service.store.postgres.tables import table
from counterfoil_service.store.queries.entries import JOIN_TOTALS, total_before
from counterfoil_service.store.queries.holds import held_query

PAGE_ACCOUNTS = 5_000
MAX_CURRENCIES = 1_000
"""The totals of this many currencies always fit one reply."""


def _sums(figures: str, joins: str, first_parameter: int) -> str:
    """Returns the query for one page of the accounts that ledger $1 had at position $2.

    Its last three parameters are the prefix, the name that the page starts after, and the page's
    size. No name with the prefix sorts after the prefix followed by Unicode's last character.
    """
    prefix, after, size = (f"${first_parameter + offset}" for offset in range(3))
    return f"""
        SELECT currency, scale, type, max(name), count(*), {figures}
        FROM (
            SELECT id, name, currency, scale, type FROM ledger.accounts
            WHERE ledger_id = $1 AND position = id AND position + 0 <= $2::bigint
                AND name > {after} AND name >= {prefix}
                AND name <= {prefix} || repeat(chr(1114111), {limits.NAME_CHARACTERS})
            ORDER BY name LIMIT {size}
        ) AS account {joins}
        GROUP BY currency, scale, type
    """


# $3 is the present time, and $4 lists the types whose balance a debit raises. `still_to_come` is
# what an account gains from each future date on. Its greatest value is how far the lowest balance
# lies below the posted one, which is the rule of `Balance.available`.
_CURRENT = _sums(
    "sum(last.debits), sum(last.credits), sum(future.scheduled), sum(future.dip), sum(held.amount)",
    f"""
    LEFT JOIN LATERAL ({table(EntryRow).newest_query("account.id", "$2")}) AS last ON true
    LEFT JOIN LATERAL ({held_query("account.id", "$2", "$3")}) AS held ON true
    LEFT JOIN LATERAL (
        SELECT sum(gain) AS scheduled, greatest(max(still_to_come), 0) AS dip FROM (
            SELECT gain, sum(gain) OVER (ORDER BY effective_time DESC) AS still_to_come
            FROM ledger.entries,
            LATERAL (SELECT CASE WHEN type = ANY($4) THEN amount ELSE -amount END) AS signed (gain)
            WHERE ledger_id = $1 AND account_id = account.id AND scheduled IS NOT FALSE
                AND effective_time > $3 AND position + 0 <= $2 AND last.latest_time > $3
        ) AS dated
    ) AS future ON true
    """,
    first_parameter=5,
)
_AS_OF = _sums(
    f"sum({total_before('debits', 'end', '$4')}), sum({total_before('credits', 'end', '$4')})",
    JOIN_TOTALS,
    first_parameter=6,
)
_DEBIT_TYPES = [type for type, sign in DEBIT_SIGN.items() if sign > 0]


class Total(msgspec.Struct):
    """The sum of the balances of some accounts of one currency and type, in minor units."""

    type: AccountType
    scale: int
    accounts: int = 0
    debits: int = 0
    credits: int = 0
    scheduled: int = 0
    unavailable: int = 0
    """The part of `posted` that is held, or that is missing at some date from now on."""

    @property
    def posted(self) -> int:
        return DEBIT_SIGN[self.type] * (self.debits - self.credits)

    @property
    def available(self) -> int:
        return self.posted - self.unavailable

    def add(
        self,
        accounts: int,
        debits: int,
        credits: int,
        scheduled: int = 0,
        dip: int = 0,
        held: int = 0,
    ) -> None:
        self.accounts += accounts
        self.debits += debits
        self.credits += credits
        self.scheduled += scheduled
        self.unavailable += dip + held


async def read_totals(
    pool: Pool, ledger: Ledger, prefix: str, position: int, time: datetime, as_of: datetime | None
) -> dict[str, dict[AccountType, Total]]:
    """Returns the totals by currency and type. The times are those of `balance_messages`."""
    arguments: tuple[object, ...]
    if as_of:
        query, arguments = _AS_OF, (BEGINNING, as_of + timedelta.resolution, BEGINNING)
    else:
        query, arguments = _CURRENT, (time, _DEBIT_TYPES)
    totals: dict[str, dict[AccountType, Total]] = {}
    after = ""
    while True:
        async with pool.acquire() as connection:
            rows = await connection.fetch(
                query, ledger.id, position, *arguments, prefix, after, PAGE_ACCOUNTS
            )
        if not rows:
            return totals
        for currency, scale, type_name, last_name, *sums in rows:
            type, by_type = AccountType(type_name), totals.setdefault(currency, {})
            by_type.setdefault(type, Total(type, scale)).add(*(int(sum or 0) for sum in sums))
            after = max(after, last_name)
        limits.check_size("prefix", len(totals), MAX_CURRENCIES, "currencies")
