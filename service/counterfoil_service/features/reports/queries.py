"""Reads a report a page of accounts at a time, without holding a connection between pages.

There are two ways to get the figures. Normally each account's running totals are looked up, which
takes a few reads however long its history is. When there are many accounts or many backdated
entries, one pass over all the entries is quicker.
"""

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from datetime import datetime, timedelta
from functools import partial

import msgspec
from msgspec.structs import replace

from counterfoil_service.domain.accounts.accounts import AccountType
from counterfoil_service.domain.accounts.currencies import CurrencyRow
from counterfoil_service.domain.accounts.dates import BEGINNING, END, Period, Span
from counterfoil_service.domain.accounts.periods import TIME_ZONE
from counterfoil_service.domain.chain import limits
from counterfoil_service.domain.chain.book import Head, Ledger
from counterfoil_service.features.exchange.rates import Rate, find_currency, find_rate
from counterfoil_service.features.reports.model import (
    LAYOUTS,
    ConvertedTotals,
    ReportKind,
    ReportLine,
    Sheet,
)
from counterfoil_service.store.postgres.database import Connection, Pool
from counterfoil_service.store.postgres.sorted_rows import SortedRows, sorted_rows
from counterfoil_service.store.postgres.tables import table
from counterfoil_service.store.queries.entries import period_totals
from counterfoil_service.store.queries.loader import read_state
from counterfoil_service.store.queries.records import read_head
from counterfoil_service.store.queries.true_time import true_time_of

PAGE_ACCOUNTS = 500
MAX_REPORT_CURRENCIES = 500
SHORT_CHAIN_RECORDS = 10_000
"""A chain with fewer records than this is always read by look-ups."""
SAMPLED_RECORDS = 200
# These are the costs of look-ups. Each is the number of records that one pass reads in that time.
ACCOUNT_COST = 60
BACKDATED_ENTRY_COST = 5

_ACCOUNT_FILTER = (
    "ledger_id = $1 AND position = id AND position <= $2 AND currency = ANY($3) AND type = ANY($4)"
)
# Adding zero to a column hides it from the planner, which then cannot choose its index. Replacing
# each colon with chr(1) sorts an account's sub-accounts directly after it.
_SAMPLE_BACKDATED = """
    SELECT count(*) FROM ledger.entries
    WHERE ledger_id = $1 AND position = ANY($2) AND latest_time >= $3 AND effective_time < $4
        AND effective_time + interval '0' < latest_time  -- makes Postgres use the primary key
"""
_ONE_PASS = f"""
    SELECT currency || ' ' || type, name, opening::text, debits::text, credits::text
    FROM ledger.accounts JOIN (
        SELECT
            account_id + 0 AS id,  -- makes Postgres read the entries in their stored order
            coalesce(sum(amount) FILTER (WHERE effective_time < $5), 0) AS opening,
            coalesce(sum(amount) FILTER (WHERE effective_time >= $5 AND amount > 0), 0) AS debits,
            coalesce(-sum(amount) FILTER (WHERE effective_time >= $5 AND amount < 0), 0) AS credits
        FROM ledger.entries WHERE ledger_id = $1 AND position <= $2 AND effective_time < $6
        GROUP BY 1
    ) AS totals USING (id)
    WHERE {_ACCOUNT_FILTER} ORDER BY currency, type, replace(name, ':', chr(1))
"""
_ACCOUNTS = f"""
    SELECT id, name FROM ledger.accounts
    WHERE ledger_id = $1 AND position = id AND position + 0 <= $2::bigint
        AND currency = $3 AND type = $4
        AND replace(name, ':', chr(1)) > replace($5 COLLATE "C", ':', chr(1))
    ORDER BY replace(name, ':', chr(1)) LIMIT {PAGE_ACCOUNTS}
"""


AccountFigures = tuple[str, int | str, int | str, int | str]
"""An account's name, opening balance, debits and credits. One pass returns the numbers as text."""


class ReportScope(msgspec.Struct, frozen=True):
    """What a report covers, as the ledger stood at `head`.

    The time of `head` is its true time, which differs from its record time after a clock
    correction.
    """

    ledger: Ledger
    head: Head
    period: Period
    time_zone: str
    currencies: list[CurrencyRow]

    @property
    def span(self) -> Span:
        return self.period.span(self.time_zone)

    @property
    def rate_time(self) -> datetime:
        """Rates are taken at the period's last moment, or at the head's time if it has no end."""
        _, end = self.span
        return end - timedelta.resolution if end < END else self.head.time


async def read_report_scope(
    connection: Connection, ledger: Ledger, position: int, period: Period, currency: str = ""
) -> ReportScope:
    """Reads the scope of a report in one currency, or in every currency if none is given."""
    if currency:
        find = partial(find_currency, code=currency)
        currencies = [await read_state(connection, ledger, position, find)]
    else:
        currencies = await table(CurrencyRow).select(
            connection,
            "WHERE ledger_id = $1 AND position <= $2 "
            f"ORDER BY code LIMIT {MAX_REPORT_CURRENCIES + 1}",
            ledger.id,
            position,
        )
        limits.check_size("the report", len(currencies), MAX_REPORT_CURRENCIES, "currencies")
    time_zone = await read_state(connection, ledger, position, TIME_ZONE.get)
    head = await read_head(connection, ledger, position)
    head = replace(head, time=await true_time_of(connection, ledger, head))
    return ReportScope(ledger, head, period, time_zone, currencies)


class Report:
    def __init__(
        self,
        pool: Pool,
        scope: ReportScope,
        kind: ReportKind,
        depth: int,
        one_pass: SortedRows | None,
    ) -> None:
        self.scope = scope
        self.kind = kind
        self.rates: dict[str, Rate] = {}
        self._pool = pool
        self._depth = depth
        self._one_pass = one_pass
        self._total_currency: CurrencyRow | None = None

    async def convert_totals_to(self, code: str) -> None:
        """Makes the report end with its totals in one currency.

        The rates are read now, so that a missing one refuses the report before any line is sent.
        """
        ledger, position = self.scope.ledger, self.scope.head.position
        async with self._pool.acquire() as connection:
            find = partial(find_currency, code=code)
            self._total_currency = await read_state(connection, ledger, position, find)
        for currency in self.scope.currencies:
            if currency.code != code and await self._has_lines(currency):
                rate = partial(find_rate, base=currency.code, quote=code, time=self.scope.rate_time)
                async with self._pool.acquire() as connection:
                    self.rates[currency.code] = await read_state(connection, ledger, position, rate)

    async def pages(self) -> AsyncIterator[list[ReportLine]]:
        converted = self._total_currency and ConvertedTotals(self._total_currency, self.rates)
        for currency in self.scope.currencies:
            async for lines in self._currency_pages(currency):
                if converted:
                    converted.add(lines)
                yield lines
        if converted:
            yield list(converted.lines())

    async def _has_lines(self, currency: CurrencyRow) -> bool:
        async for _ in self._currency_pages(currency):
            return True
        return False

    async def _currency_pages(self, currency: CurrencyRow) -> AsyncIterator[list[ReportLine]]:
        """Yields the lines in one currency, or nothing if no account has anything to show."""
        sheet = Sheet(self.kind, currency, self._depth)
        for type in sheet.layout.types:
            async for page in self._accounts(currency, type):
                for name, opening, debits, credits in page:
                    sheet.add(type, name, int(opening), int(debits), int(credits))
                if sheet.lines and not sheet.is_empty:
                    yield sheet.take_lines()
            sheet.end_section(type)
        if not sheet.is_empty:
            yield sheet.take_lines()

    def _accounts(
        self, currency: CurrencyRow, type: AccountType
    ) -> AsyncIterator[list[AccountFigures]]:
        if self._one_pass:
            return self._one_pass.pages(f"{currency.code} {type}", AccountFigures)
        return self._look_up(currency, type)

    async def _look_up(
        self, currency: CurrencyRow, type: AccountType
    ) -> AsyncIterator[list[AccountFigures]]:
        ledger, position, after = self.scope.ledger, self.scope.head.position, ""
        while True:
            async with self._pool.acquire() as connection:
                rows = await connection.fetch(
                    _ACCOUNTS, ledger.id, position, currency.code, type, after
                )
                if not rows:
                    return
                ids, names = zip(*rows, strict=True)
                totals = await period_totals(connection, ledger, ids, position, self.scope.span)
            yield [(name, *figures) for name, figures in zip(names, totals, strict=True)]
            after = names[-1]


@asynccontextmanager
async def open_report(
    pool: Pool, scope: ReportScope, kind: ReportKind, depth: int = 0
) -> AsyncIterator[Report]:
    codes = [currency.code for currency in scope.currencies]
    filter_values = scope.ledger.id, scope.head.position, codes, LAYOUTS[kind].types
    if await _one_pass_is_quicker(pool, scope, filter_values):
        async with sorted_rows(pool, _ONE_PASS, *filter_values, *scope.span) as one_pass:
            yield Report(pool, scope, kind, depth, one_pass)
    else:
        yield Report(pool, scope, kind, depth, None)


async def _one_pass_is_quicker(
    pool: Pool, scope: ReportScope, filter_values: tuple[object, ...]
) -> bool:
    """Estimates which way of reading is quicker. Both give the same figures."""
    records, (start, end) = scope.head.position, scope.span
    if records < SHORT_CHAIN_RECORDS:
        return False
    step = records // SAMPLED_RECORDS
    sample, first_edge = range(step, records, step), start if start > BEGINNING else end
    accounts: int = await pool.fetchval(
        f"SELECT count(*) FROM ledger.accounts WHERE {_ACCOUNT_FILTER}", *filter_values
    )
    sampled: int = await pool.fetchval(_SAMPLE_BACKDATED, scope.ledger.id, sample, first_edge, end)
    return accounts * ACCOUNT_COST + sampled * step * BACKDATED_ENTRY_COST > records
