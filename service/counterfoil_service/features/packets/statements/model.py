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

ACCOUNTS_PER_STATEMENT = 100
ENTRIES_PER_STATEMENT = 10_000

Sums = tuple[int, int, int]
"""The number of some entries, their debits and their credits."""


class SumsAsOf(Question[list[Sums]], frozen=True):
    """For each account, of what was recorded up to a position and is effective by a time."""

    accounts: tuple[AccountRow, ...]
    position: int
    as_of: datetime | None


class StatementOrder(msgspec.Struct, frozen=True, omit_defaults=True, tag="statement"):
    """What a caller asks to have stated."""

    accounts: tuple[str, ...]
    start_time: datetime | None = None
    end_time: datetime | None = None
    period: Period = Period()
    """Days of the ledger's time zone, for the ends that no time gives."""

    def validate(self) -> None:
        if not self.accounts:
            raise InvalidArgument("accounts must name at least one account", field="accounts")
        limits.check_size("accounts", len(self.accounts), ACCOUNTS_PER_STATEMENT, "names")
        for name in self.accounts:
            if self.accounts.count(name) > 1:
                raise InvalidArgument(f"accounts has {quoted(name)} twice", field="accounts")
        if (self.start_time and self.period.first_date) or (
            self.end_time and self.period.last_date
        ):
            raise InvalidArgument("period and a time both give the same end", field="period")
        _check_not_empty(self.start_time, self.end_time)

    def subject(self, book: Book, position: int) -> "StatementSubject":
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
    """What a statement's record holds of it. Its entries and their proofs follow from this."""

    accounts: tuple[Summary, ...]
    start_time: datetime | None = None
    end_time: datetime | None = None
    time_zone: str = "UTC"

    def account_names(self) -> tuple[str, ...]:
        return tuple(summary.account for summary in self.accounts)

    def check(self, book: Book, position: int) -> None:
        """No proof covers an opening balance, so Verify works each one out again."""
        order = StatementOrder(self.account_names(), self.start_time, self.end_time)
        if order.subject(book, position).accounts != self.accounts:
            raise BrokenRecord("the statement's figures are not those of its accounts")

    @property
    def entries_at_most(self) -> int:
        return sum(summary.entries_recorded for summary in self.accounts)


def check_entry_count(entries: int) -> None:
    if entries > ENTRIES_PER_STATEMENT:
        raise LimitExceeded(
            f"the statement would show more than {ENTRIES_PER_STATEMENT:,} entries, counting any "
            "that lie between a backdated one and the rest; ask for a shorter period or fewer "
            "accounts",
            field="entries",
            limit=ENTRIES_PER_STATEMENT,
        )


def _check_not_empty(start: datetime | None, end: datetime | None) -> None:
    if start and end and end <= start:
        raise InvalidArgument("the period is empty: it excludes end_time", field="end_time")


def _sums(
    book: Book, accounts: tuple[AccountRow, ...], position: int, before: datetime | None
) -> list[Sums]:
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
