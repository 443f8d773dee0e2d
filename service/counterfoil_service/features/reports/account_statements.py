"""The statement of an account and its sub-accounts: entries by date, with a running balance."""

from collections.abc import AsyncGenerator, AsyncIterator, Iterable
from datetime import datetime
from enum import StrEnum

import msgspec

from counterfoil_service.domain.accounts.accounts import DEBIT_SIGN, AccountNotFound, AccountType
from counterfoil_service.domain.accounts.currencies import CurrencyRow
from counterfoil_service.domain.accounts.dates import BEGINNING
from counterfoil_service.domain.chain.errors import BrokenRecord, quoted
from counterfoil_service.domain.chain.records import Event, Record
from counterfoil_service.domain.posting.posting import CurrencyMismatch
from counterfoil_service.domain.posting.transactions import ID_PREFIX, Transaction
from counterfoil_service.features.reports.queries import PAGE_ACCOUNTS, ReportScope
from counterfoil_service.store.postgres.database import Connection, Pool
from counterfoil_service.store.postgres.sorted_rows import SortedRows, sorted_rows
from counterfoil_service.store.queries.corrections import with_original_named
from counterfoil_service.store.queries.entries import JOIN_ENTRIES_IN_SPAN, period_totals
from counterfoil_service.store.queries.records import read_records


def _account_tree(name: str) -> str:
    """Returns SQL that selects an account and its sub-accounts, as they existed at position $2.

    `name` is the placeholder of the account's name. The range ends at a semicolon because that is
    the character after the colon.
    """
    return f"""
        SELECT id, name, currency, type FROM ledger.accounts
        WHERE ledger_id = $1 AND position = id AND position + 0 <= $2::bigint
            AND name >= {name} AND name < {name} || ';' AND (name = {name} OR name > {name} || ':')
    """


_TYPES = f"""
    SELECT DISTINCT ON (currency) currency, type FROM ({_account_tree("$3")}) AS family
    ORDER BY currency, name
"""
_ACCOUNTS = (
    f"{_account_tree('$3')} AND currency = $4 AND name > $5 ORDER BY name LIMIT {PAGE_ACCOUNTS}"
)
_ENTRIES = f"""
    SELECT currency, entry.position, entry.line, entry.amount::text, entry.effective_time
    FROM ({_account_tree("$6")} AND currency = ANY($7)) AS account {JOIN_ENTRIES_IN_SPAN}
    ORDER BY currency, entry.effective_time, entry.position, entry.line
"""

EntryColumns = tuple[int, int, str, datetime]
"""An entry's position, line, amount and effective time, as `_ENTRIES` returns them."""


class AccountStatementLineKind(StrEnum):
    OPENING = "opening"
    ENTRY = "entry"
    CLOSING = "closing"


class AccountStatementLine(msgspec.Struct, frozen=True, gc=False):
    kind: AccountStatementLineKind
    currency: CurrencyRow
    account: str
    balance: int
    debit: int | None = None
    credit: int | None = None
    effective_time: datetime | None = None
    transaction_id: str = ""
    reference_id: str = ""
    description: str = ""


class AccountStatement:
    def __init__(self, pool: Pool, scope: ReportScope, account: str, types: dict[str, str]) -> None:
        """`types` maps each currency to the account type that gives its balance a sign."""
        self.scope = scope
        self.account = account
        self._pool = pool
        self._types = types

    @classmethod
    async def find(cls, pool: Pool, scope: ReportScope, account: str) -> "AccountStatement":
        rows = await pool.fetch(_TYPES, scope.ledger.id, scope.head.position, account)
        if not rows:
            raise AccountNotFound(account)
        types = {row["currency"]: row["type"] for row in rows}
        if not any(currency.code in types for currency in scope.currencies):
            raise CurrencyMismatch(
                f"account {quoted(account)} is only in {', '.join(types)}", account=account
            )
        return cls(pool, scope, account, types)

    async def pages(self) -> AsyncGenerator[list[AccountStatementLine], None]:
        scope = self.scope
        currencies = {one.code: one for one in scope.currencies if one.code in self._types}
        arguments = scope.ledger.id, scope.head.position, *scope.span, BEGINNING, self.account
        async with sorted_rows(self._pool, _ENTRIES, *arguments, list(currencies)) as entries:
            for currency in currencies.values():
                async for lines in self._currency_pages(currency, entries):
                    yield lines

    async def _currency_pages(
        self, currency: CurrencyRow, entries: SortedRows
    ) -> AsyncIterator[list[AccountStatementLine]]:
        kinds, sign = AccountStatementLineKind, DEBIT_SIGN[AccountType(self._types[currency.code])]
        opening, debits, credits = await self._totals(currency)
        balance = sign * opening
        yield [AccountStatementLine(kinds.OPENING, currency, self.account, balance)]
        async for found in entries.pages(currency.code, EntryColumns):
            async with self._pool.acquire() as connection:
                texts = await self._read_entry_texts(connection, found)
            lines = []
            for position, line, text, time in found:
                amount, (account, *details) = int(text), texts[position, line]
                balance += sign * amount
                debit, credit = (amount, None) if amount > 0 else (None, -amount)
                figures = balance, debit, credit
                lines.append(
                    AccountStatementLine(kinds.ENTRY, currency, account, *figures, time, *details)
                )
            yield lines
        if balance != sign * (opening + debits - credits):
            raise BrokenRecord("the entries do not add up to the balance; run Verify")
        yield [
            AccountStatementLine(kinds.CLOSING, currency, self.account, balance, debits, credits)
        ]

    async def _totals(self, currency: CurrencyRow) -> list[int]:
        """Returns the opening balance, debits and credits, summed over the accounts."""
        scope, sums, after = self.scope, [0, 0, 0], ""
        arguments = scope.ledger.id, scope.head.position, self.account, currency.code
        async with self._pool.acquire() as connection:
            while rows := await connection.fetch(_ACCOUNTS, *arguments, after):
                ids, after = [row["id"] for row in rows], rows[-1]["name"]
                totals = await period_totals(
                    connection, scope.ledger, ids, scope.head.position, scope.span
                )
                sums = list(map(sum, zip(sums, *totals, strict=True)))
        return sums

    async def _read_entry_texts(
        self, connection: Connection, found: Iterable[EntryColumns]
    ) -> dict[tuple[int, int], tuple[str, str, str, str]]:
        """Returns the `_entry_text` of each entry, keyed by its position and line.

        Records can be large, so they are read a page at a time and only their texts are kept.
        """
        wanted: dict[int, list[int]] = {}
        for position, line, _, _ in found:
            wanted.setdefault(position, []).append(line)
        texts = {}
        while wanted:
            records = await read_records(connection, self.scope.ledger, wanted)
            if not records:
                raise BrokenRecord(f"record {min(wanted)} is missing; run Verify")
            for stored in records:
                record = await with_original_named(connection, self.scope.ledger, stored)
                for line in wanted.pop(record.position):
                    texts[record.position, line] = _entry_text(record, line)
        return texts


def _entry_text(record: Record[Event], line: int) -> tuple[str, str, str, str]:
    """Returns an entry's account, transaction id, reference and description."""
    transaction = record.event
    if not isinstance(transaction, Transaction) or not 0 <= line < len(transaction.entries):
        raise BrokenRecord(f"record {record.position} has no entry {line}; run Verify")
    entry = transaction.entries[line]
    description = entry.description or transaction.description
    return entry.account, record.id(ID_PREFIX), transaction.reference_id, description
