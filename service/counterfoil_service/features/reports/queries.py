"""Reading a report a page of accounts at a time. No connection is held between pages.

An account's figures come from its running totals, in a few look-ups however long its history is.
Where accounts are many, or many entries were backdated, one pass over the entries is quicker.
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
    Conversion,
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
REPORT_CURRENCIES = 500
SHORT_CHAIN_RECORDS = 10_000
SAMPLED_RECORDS = 200
# What a look-up costs, as the number of records that one pass covers in the same time.
ACCOUNT_COST = 60
BACKDATED_ENTRY_COST = 5

_CHOSEN = (
    "ledger_id = $1 AND position = id AND position <= $2 AND currency = ANY($3) AND type = ANY($4)"
)
_SAMPLE_BACKDATED = """
    SELECT count(*) FROM ledger.entries
    WHERE ledger_id = $1 AND position = ANY($2) AND latest_time >= $3 AND effective_time < $4
        AND effective_time + interval '0' < latest_time  -- so that the primary key is used
"""
_ONE_PASS = f"""
    SELECT currency || ' ' || type, name, opening::text, debits::text, credits::text
    FROM ledger.accounts JOIN (
        SELECT
            account_id + 0 AS id,  -- not indexable, so that the entries are read as they lie
            coalesce(sum(amount) FILTER (WHERE effective_time < $5), 0) AS opening,
            coalesce(sum(amount) FILTER (WHERE effective_time >= $5 AND amount > 0), 0) AS debits,
            coalesce(-sum(amount) FILTER (WHERE effective_time >= $5 AND amount < 0), 0) AS credits
        FROM ledger.entries WHERE ledger_id = $1 AND position <= $2 AND effective_time < $6
        GROUP BY 1
    ) AS totals USING (id)
    WHERE {_CHOSEN} ORDER BY currency, type, replace(name, ':', chr(1))
"""
_ACCOUNTS = f"""
    SELECT id, name FROM ledger.accounts
    WHERE ledger_id = $1 AND position = id AND position + 0 <= $2::bigint
        AND currency = $3 AND type = $4
        AND replace(name, ':', chr(1)) > replace($5 COLLATE "C", ':', chr(1))
    ORDER BY replace(name, ':', chr(1)) LIMIT {PAGE_ACCOUNTS}
"""


Found = tuple[str, int | str, int | str, int | str]
"""An account's name, opening balance, debits and credits. A file holds long numbers as text."""


class Scope(msgspec.Struct, frozen=True):
    """What a report covers. All of it is as the ledger stood at `head`, by its true time."""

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
        """The last moment of the period, or the time of the head if the period has no end."""
        _, end = self.span
        return end - timedelta.resolution if end < END else self.head.time


async def read_scope(
    connection: Connection, ledger: Ledger, position: int, period: Period, currency: str = ""
) -> Scope:
    """Of one currency, or of all."""
    if currency:
        rule = partial(find_currency, code=currency)
        currencies = [await read_state(connection, ledger, position, rule)]
    else:
        currencies = await table(CurrencyRow).select(
            connection,
            f"WHERE ledger_id = $1 AND position <= $2 ORDER BY code LIMIT {REPORT_CURRENCIES + 1}",
            ledger.id,
            position,
        )
        limits.check_size("the report", len(currencies), REPORT_CURRENCIES, "currencies")
    time_zone = await read_state(connection, ledger, position, TIME_ZONE.get)
    head = await read_head(connection, ledger, position)
    head = replace(head, time=await true_time_of(connection, ledger, head))
    return Scope(ledger, head, period, time_zone, currencies)


class Report:
    def __init__(
        self, pool: Pool, scope: Scope, kind: ReportKind, depth: int, one_pass: SortedRows | None
    ) -> None:
        self.scope = scope
        self.kind = kind
        self.rates: dict[str, Rate] = {}
        self._pool = pool
        self._depth = depth
        self._one_pass = one_pass
        self._total_currency: CurrencyRow | None = None

    async def add_total(self, code: str) -> None:
        """Has the report end with totals in one currency. A missing rate refuses it at once."""
        ledger, position = self.scope.ledger, self.scope.head.position
        async with self._pool.acquire() as connection:
            rule = partial(find_currency, code=code)
            self._total_currency = await read_state(connection, ledger, position, rule)
        for currency in self.scope.currencies:
            if currency.code != code and await self._shows(currency):
                rate = partial(find_rate, base=currency.code, quote=code, time=self.scope.rate_time)
                async with self._pool.acquire() as connection:
                    self.rates[currency.code] = await read_state(connection, ledger, position, rate)

    async def pages(self) -> AsyncIterator[list[ReportLine]]:
        conversion = self._total_currency and Conversion(self._total_currency, self.rates)
        for currency in self.scope.currencies:
            async for lines in self._pages_of(currency):
                if conversion:
                    conversion.add(lines)
                yield lines
        if conversion:
            yield list(conversion.lines())

    async def _shows(self, currency: CurrencyRow) -> bool:
        async for _ in self._pages_of(currency):
            return True
        return False

    async def _pages_of(self, currency: CurrencyRow) -> AsyncIterator[list[ReportLine]]:
        """None at all for a currency in which nothing shows."""
        sheet = Sheet(self.kind, currency, self._depth)
        for type in sheet.layout.types:
            async for page in self._accounts(currency, type):
                for name, opening, debits, credits in page:
                    sheet.add(type, name, int(opening), int(debits), int(credits))
                if sheet.lines and not sheet.is_empty:
                    yield sheet.take_lines()
            sheet.end(type)
        if not sheet.is_empty:
            yield sheet.take_lines()

    def _accounts(self, currency: CurrencyRow, type: AccountType) -> AsyncIterator[list[Found]]:
        if self._one_pass:
            return self._one_pass.pages(f"{currency.code} {type}", Found)
        return self._look_up(currency, type)

    async def _look_up(
        self, currency: CurrencyRow, type: AccountType
    ) -> AsyncIterator[list[Found]]:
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
    pool: Pool, scope: Scope, kind: ReportKind, depth: int = 0
) -> AsyncIterator[Report]:
    codes = [currency.code for currency in scope.currencies]
    chosen = scope.ledger.id, scope.head.position, codes, LAYOUTS[kind].types
    if await _one_pass_is_quicker(pool, scope, chosen):
        async with sorted_rows(pool, _ONE_PASS, *chosen, *scope.span) as one_pass:
            yield Report(pool, scope, kind, depth, one_pass)
    else:
        yield Report(pool, scope, kind, depth, None)


async def _one_pass_is_quicker(pool: Pool, scope: Scope, chosen: tuple[object, ...]) -> bool:
    """An estimate. The figures are the same either way."""
    records, (start, end) = scope.head.position, scope.span
    if records < SHORT_CHAIN_RECORDS:
        return False
    step = records // SAMPLED_RECORDS
    sample, first_edge = range(step, records, step), start if start > BEGINNING else end
    accounts: int = await pool.fetchval(
        f"SELECT count(*) FROM ledger.accounts WHERE {_CHOSEN}", *chosen
    )
    sampled: int = await pool.fetchval(_SAMPLE_BACKDATED, scope.ledger.id, sample, first_edge, end)
    return accounts * ACCOUNT_COST + sampled * step * BACKDATED_ENTRY_COST > records
