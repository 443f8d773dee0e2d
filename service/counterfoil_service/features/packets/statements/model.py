"""Statements: the figures of some accounts for a period, as the ledger stood at one position."""

from datetime import datetime, timedelta

import msgspec

from counterfoil.proof.statements import Summary
from counterfoil_service.domain.accounts.accounts import DEBIT_SIGN, AccountRow, find_account
from counterfoil_service.domain.accounts.dates import Period
from counterfoil_service.domain.accounts.entries import EntryRow
from counterfoil_service.domain.accounts.periods import TIME_ZONE
from counterfoil_service.domain.chain import limits
from counterfoil_service.domain.chain.book import Book, Question
from counterfoil_service.domain.chain.errors import (
    BrokenRecord,
    InvalidArgument,
    LimitExceeded,
    quoted,
)
from counterfoil_service.domain.chain.money import from_minor

MAX_ACCOUNTS = 100
MAX_ENTRIES = 10_000

Sums = tuple[int, int, int]
"""A count of entries, the sum of their debits and the sum of their credits."""


class SumsAsOf(Question[list[Sums]], frozen=True):
    """Asks for each account's sums of the entries recorded by a position and dated by a time."""

    accounts: tuple[AccountRow, ...]
    position: int
    as_of: datetime | None


class StatementOrder(msgspec.Struct, frozen=True, omit_defaults=True, tag="statement"):
    """A request for a statement: which accounts, and for what period."""

    accounts: tuple[str, ...]
    start_time: datetime | None = None
    end_time: datetime | None = None
    period: Period = Period()
    """Whole days in the ledger's time zone. Each end comes from this or from a time, not both."""

    def validate(self) -> None:
        if not self.accounts:
            raise InvalidArgument("accounts must name at least one account", field="accounts")
        limits.check_size("accounts", len(self.accounts), MAX_ACCOUNTS, "names")
        for name in self.accounts:
            if self.accounts.count(name) > 1:
                raise InvalidArgument(f"accounts has {quoted(name)} twice", field="accounts")
        if (self.start_time and self.period.first_date) or (
            self.end_time and self.period.last_date
        ):
            raise InvalidArgument(
                "period and start_time or end_time both set the same end; give only one",
                field="period",
            )
        _check_not_empty(self.start_time, self.end_time)

    def subject(self, book: Book, position: int) -> "StatementSubject":
        """Works out the statement's figures from the records up to `position`."""
        accounts = tuple(find_account(book, name) for name in self.accounts)
        zone = TIME_ZONE.get(book)
        first, last = self.period.span(zone)
        start = first if self.period.first_date else self.start_time
        end = last if self.period.last_date else self.end_time
        _check_not_empty(start, end)
        before = _sums(book, accounts, position, start) if start else [(0, 0, 0)] * len(accounts)
        through = _sums(book, accounts, position, end)
        ever = _sums(book, accounts, position, None)
        summaries = tuple(map(_summary, accounts, before, through, ever))
        return StatementSubject(summaries, start, end, zone)


class StatementSubject(msgspec.Struct, frozen=True, omit_defaults=True, tag="statement"):
    """The part of a statement that its record stores. Its entries and proofs follow from this."""

    accounts: tuple[Summary, ...]
    start_time: datetime | None = None
    end_time: datetime | None = None
    time_zone: str = "UTC"

    def account_names(self) -> tuple[str, ...]:
        return tuple(summary.account for summary in self.accounts)

    def check(self, book: Book, position: int) -> None:
        """Works the figures out again, since no Merkle proof covers an opening balance."""
        order = StatementOrder(self.account_names(), self.start_time, self.end_time)
        if order.subject(book, position).accounts != self.accounts:
            raise BrokenRecord("the statement's figures are not those of its accounts")

    @property
    def max_entries(self) -> int:
        return sum(summary.entries_recorded for summary in self.accounts)


def check_entry_count(entries: int) -> None:
    if entries > MAX_ENTRIES:
        raise LimitExceeded(
            f"the statement would show more than {MAX_ENTRIES:,} entries, counting any "
            "that lie between a backdated one and the rest; ask for a shorter period or fewer "
            "accounts",
            field="entries",
            limit=MAX_ENTRIES,
        )


def _check_not_empty(start: datetime | None, end: datetime | None) -> None:
    if start and end and end <= start:
        raise InvalidArgument(
            "the period is empty: end_time must be after start_time", field="end_time"
        )


def _sums(
    book: Book, accounts: tuple[AccountRow, ...], position: int, before: datetime | None
) -> list[Sums]:
    """Returns each account's sums of the entries recorded by `position` and dated `before`."""
    as_of = before and before - timedelta(microseconds=1)
    stored = book.ask(SumsAsOf(accounts, min(position, book.stored_position), as_of))
    sums = {account.id: each for account, each in zip(accounts, stored, strict=True)}
    for row in book.pending(EntryRow):
        in_time = before is None or row.effective_time < before
        if row.account_id in sums and row.position <= position and in_time:
            count, debits, credits = sums[row.account_id]
            debit, credit = max(row.amount, 0), max(-row.amount, 0)
            sums[row.account_id] = count + 1, debits + debit, credits + credit
    return list(sums.values())


def _summary(account: AccountRow, before: Sums, through: Sums, ever: Sums) -> Summary:
    def balance(sums: Sums) -> str:
        return from_minor(DEBIT_SIGN[account.type] * (sums[1] - sums[2]), account.scale)

    entries, debits, credits = (end - start for start, end in zip(before, through, strict=True))
    return Summary(
        account=account.name,
        type=account.type.value,
        currency=account.currency,
        owner=account.owner,
        opening_balance=balance(before),
        debits=from_minor(debits, account.scale),
        credits=from_minor(credits, account.scale),
        closing_balance=balance(through),
        entries_in_period=entries,
        entries_recorded=ever[0],
    )
