"""Minimum balances, which must hold now and at every later date, and overrides of them."""

from collections.abc import Iterable
from datetime import datetime
from typing import Any

from counterfoil_service.domain.accounts.accounts import (
    DEBIT_SIGN,
    AccountRow,
    Movement,
    posted_balance,
)
from counterfoil_service.domain.accounts.balances import balances_from
from counterfoil_service.domain.accounts.dates import END
from counterfoil_service.domain.accounts.holds import held_funds
from counterfoil_service.domain.chain.book import Book
from counterfoil_service.domain.chain.errors import Refusal, quoted
from counterfoil_service.domain.chain.money import from_minor
from counterfoil_service.domain.chain.records import Record, Row

DatedMovements = tuple[datetime, Iterable[Movement]]


class InsufficientFunds(Refusal):
    """The metadata's `account` would fall below its minimum balance, now or at a later date."""

    code = "FAILED_PRECONDITION"


class OverrideRow(Row, frozen=True):
    """A record was not checked against minimum balances, because its caller overrode them."""

    table = "overrides"

    time: datetime
    id: str
    """The id of the transaction, payment or refund."""
    principal: str
    actor: str
    reason: str


def put_override(book: Book, record: Record[Any], id: str, reason: str) -> None:
    content = record.content
    book.put(
        OverrideRow(record.position, record.time, id, content.principal, content.actor, reason)
    )


def check_minimums(book: Book, record: Record[Any], *postings: DatedMovements) -> None:
    """Checks minimum balances against the net effect of movements that were just posted or held.

    A date at which an account's balance did not fall is never refused, even if it is still too low.
    """
    changes: dict[AccountRow, list[tuple[datetime, int]]] = {}
    for date, moved in postings:
        for account, amount in moved:
            if account.min_balance is not None:
                changes.setdefault(account, []).append((date, amount * DEBIT_SIGN[account.type]))
    for account, dated in changes.items():
        if len(dated) > 1 or dated[0][1] < 0:
            _check_minimum(book, record, account, dated)


def guarded_balances(
    book: Book, account: AccountRow, time: datetime, revision: int
) -> list[tuple[datetime, int]]:
    """Returns the balances, with their dates, that a revision compares with the minimum."""
    if revision == 1:
        return [(END, posted_balance(book, account))]
    return balances_from(book, account, time)


def _check_minimum(
    book: Book, record: Record[Any], account: AccountRow, changes: list[tuple[datetime, int]]
) -> None:
    lowered = []
    for time, balance in guarded_balances(book, account, record.time, record.content.revision):
        if (taken := -sum([change for date, change in changes if date <= time])) > 0:
            lowered.append((balance, time, taken))
    if not lowered or account.min_balance is None:
        return
    balance, time, taken = min(lowered)
    left = balance - held_funds(book, record, account.id)
    if left >= account.min_balance:
        return
    when = f" at {time.isoformat()}" if record.time < time < END else ""
    message = (
        f"account {quoted(account.name)} has {account.format_amount(left + taken)} available"
        f"{when}; taking {account.format_amount(taken)} would leave less than its minimum of "
        f"{account.format_amount(account.min_balance)}"
    )
    if (later := posted_balance(book, account) - balance) > 0:
        message += f" ({account.format_amount(later)} more is dated later)"
    raise InsufficientFunds(
        message, account=account.name, available=from_minor(left + taken, account.scale)
    )
