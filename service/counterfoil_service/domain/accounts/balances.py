"""What an account has today, what it will have at each later date, and what it can spend."""

from collections.abc import Sequence
from datetime import datetime

import msgspec

from counterfoil_service.domain.accounts.accounts import DEBIT_SIGN, AccountRow, posted_balance
from counterfoil_service.domain.accounts.entries import EntryRow
from counterfoil_service.domain.accounts.holds import HoldRow, holds_at
from counterfoil_service.domain.accounts.schedules import Schedule, schedule_after
from counterfoil_service.domain.chain.book import Book


class Balance(msgspec.Struct, frozen=True):
    """An account's figures at one time, in minor units."""

    account: AccountRow
    time: datetime
    version: int
    debits: int
    credits: int
    held: int
    schedule: Schedule

    @property
    def posted(self) -> int:
        return DEBIT_SIGN[self.account.type] * (self.debits - self.credits)

    @property
    def scheduled(self) -> int:
        return DEBIT_SIGN[self.account.type] * sum(amount for _, amount in self.schedule)

    @property
    def available(self) -> int:
        dated = _by_date(self.account, self.posted, self.schedule, self.time)
        return min(balance for _, balance in dated) - self.held


def balances_of(book: Book, accounts: Sequence[AccountRow], time: datetime) -> list[Balance]:
    ids = [account.id for account in accounts]
    newest_entries = book.get_many(EntryRow, ids)
    book.get_many(HoldRow, ids)  # This loads them all with one query.
    balances = []
    for account, last in zip(accounts, newest_entries, strict=True):
        totals = (last.number, last.debits, last.credits) if last else (0, 0, 0)
        held, schedule = (
            holds_at(book, account.id, time).held,
            schedule_after(book, account.id, time),
        )
        balances.append(Balance(account, time, *totals, held, schedule))
    return balances


def balances_from(book: Book, account: AccountRow, time: datetime) -> list[tuple[datetime, int]]:
    """Returns an account's balance at a time, and at each later date that has entries."""
    schedule = schedule_after(book, account.id, time)
    return _by_date(account, posted_balance(book, account), schedule, time)


def available_funds(
    book: Book, account: AccountRow, now: datetime, date: datetime | None = None
) -> int:
    """Returns an account's lowest balance from now on, less what is held.

    If `date` is in the future, only the balances from that date on count.
    """
    dated = balances_from(book, account, date if date and date > now else now)
    return min([balance for _, balance in dated]) - holds_at(book, account.id, now).held


def _by_date(
    account: AccountRow, posted: int, schedule: Schedule, time: datetime
) -> list[tuple[datetime, int]]:
    """Works back from the posted balance, which is the balance after the last scheduled date."""
    sign, balances = DEBIT_SIGN[account.type], []
    for date, amount in reversed(schedule):
        balances.append((date, posted))
        posted -= sign * amount
    return [(time, posted), *reversed(balances)]
