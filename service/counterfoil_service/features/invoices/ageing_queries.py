"""Reading an ageing report a page at a time. No connection is held between pages."""

from collections.abc import AsyncIterator, Sequence
from datetime import date, datetime
from typing import Any

import msgspec

from counterfoil_service.domain.accounts.accounts import AccountRow
from counterfoil_service.domain.accounts.dates import BEGINNING
from counterfoil_service.domain.chain.book import Ledger
from counterfoil_service.features.invoices.ageing import BANDS, AgeingLine, AgeingLineKind
from counterfoil_service.store.postgres.database import Pool
from counterfoil_service.store.postgres.tables import table
from counterfoil_service.store.queries.entries import period_totals

PAGE_LINES = 500


def _sum_of_changes(condition: str) -> str:
    return f"coalesce(sum(change) FILTER (WHERE effective_time < $3 AND {condition}), 0)"


def _sum_for_band(min_days: int | None, max_days: int | None) -> str:
    low, high = ("NULL" if days is None else days for days in (min_days, max_days))
    return _sum_of_changes(f"coalesce($4::date - due_date, 0) <@ int4range({low}, {high}, '[]')")


_FIGURES = ", ".join(
    [_sum_of_changes("starts_with(source_id, 'pay_')"), *(_sum_for_band(*b) for b in BANDS)]
)

# Sums the invoices' steps for each receivable account, or for each account and customer.
# $1 is the ledger, $2 the position, $3 the end of the day, $4 the day, $5 and $6 the account and
# customer that the last page ended with, and $7 the currency, or '' for all.
_OWED = f"""
    SELECT receivable_account, {{customer}}, min(currency), min(scale), {_FIGURES}
    FROM ledger.invoices
    WHERE ledger_id = $1 AND position + 0 <= $2::bigint AND $7 IN ('', currency)
        AND (receivable_account, {{customer}}) > ($5, $6) AND receivable_account >= $5
    GROUP BY 1, 2 ORDER BY 1, 2 LIMIT {PAGE_LINES}
"""
_QUERIES = {
    AgeingLineKind.CUSTOMER: _OWED.format(customer="customer"),
    AgeingLineKind.ACCOUNT: _OWED.format(customer="''::text"),
}

# Sums what payments credited to each account, less what was given back.
# The join relies on each step of a payment coming just after its transaction.
_CREDITED_BY_PAYMENTS = """
    SELECT wanted.id, paid.amount FROM unnest($4::bigint[], $5::text[]) AS wanted (id, name),
    LATERAL (
        SELECT coalesce(-sum(entries.amount), 0) AS amount FROM ledger.entries
        JOIN ledger.payments
            ON payments.ledger_id = entries.ledger_id AND payments.position = entries.position + 1
        WHERE entries.ledger_id = $1 AND payments.ledger_id = $1 AND account_id = wanted.id
            AND payments.position <= $2 AND entries.effective_time < $3
            AND (  -- The account received a share, and is not a payer or only drawn on.
                SELECT true FROM ledger.payment_shares AS share
                WHERE share.ledger_id = $1 AND share.account = wanted.name
                    AND share.name > payments.id || '/' AND share.name < payments.id || '0' LIMIT 1
            )
            AND action IN ('settle', 'complete_refund', 'lose_dispute', 'recover_dispute', 'return')
    ) AS paid
"""


class AgeingReport(msgspec.Struct, frozen=True):
    """A report of what was owed at the end of a day, as the ledger stood at a position."""

    pool: Pool
    ledger: Ledger
    position: int
    day: date
    end_time: datetime
    currency: str

    async def pages(self, *, by_customer: bool) -> AsyncIterator[list[AgeingLine]]:
        """Yields the customers' lines if asked, then the accounts', then each currency's total.

        A page may be empty.
        """
        if by_customer:
            async for rows in self._row_pages(AgeingLineKind.CUSTOMER):
                lines = [_line(AgeingLineKind.CUSTOMER, row) for row in rows]
                yield [line for line in lines if line.owed]
        totals: dict[str, AgeingLine] = {}
        async for rows in self._row_pages(AgeingLineKind.ACCOUNT):
            lines = await self._account_lines(rows)
            for line in lines:
                totals[line.currency] = line.added_to(totals.get(line.currency))
            yield [line for line in lines if line.owed or line.balance or line.unapplied_payments]
        codes = sorted(totals)
        for start in range(0, len(codes) or 1, PAGE_LINES):
            yield [totals[code] for code in codes[start : start + PAGE_LINES]]

    async def _row_pages(self, kind: AgeingLineKind) -> AsyncIterator[Sequence[Any]]:
        scope, after = (self.ledger.id, self.position, self.end_time, self.day), ("", "")
        while True:
            async with self.pool.acquire() as connection:
                rows = await connection.fetch(_QUERIES[kind], *scope, *after, self.currency)
            if rows:
                yield rows
            if len(rows) < PAGE_LINES:
                return
            after = rows[-1][0], rows[-1][1]

    async def _account_lines(self, rows: Sequence[Any]) -> list[AgeingLine]:
        """Returns the accounts' lines, with the balances and payments read from their entries."""
        ledger, position, names = self.ledger, self.position, [row[0] for row in rows]
        async with self.pool.acquire() as connection:
            accounts = await table(AccountRow).newest(connection, ledger, names, position)
            ids = [accounts[name].id for name in names]
            span = BEGINNING, self.end_time
            totals = await period_totals(connection, ledger, ids, position, span)
            paid = await connection.fetch(
                _CREDITED_BY_PAYMENTS, ledger.id, position, self.end_time, ids, names
            )
        paid_in = {id: int(amount) for id, amount in paid}
        return [
            _line(AgeingLineKind.ACCOUNT, row, paid_in[id], opening + debits - credits)
            for row, id, (opening, debits, credits) in zip(rows, ids, totals, strict=True)
        ]


def _line(kind: AgeingLineKind, row: Any, paid_in: int = 0, balance: int = 0) -> AgeingLine:
    account, customer, currency, scale, change_by_payments, *bands = row
    unapplied = paid_in + int(change_by_payments)
    return AgeingLine(
        kind, currency, scale, account, customer, tuple(map(int, bands)), unapplied, balance
    )
