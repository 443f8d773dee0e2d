"""How much of a limit an account has used: what it posted in a window, and what it holds now.

Windows go by the true time of records, which no caller can set. The posted total is read from the
entries, so it is right even for a rule that was activated a moment ago.
"""

from bisect import bisect_left, bisect_right
from collections.abc import Iterable
from datetime import datetime
from operator import attrgetter
from typing import Any, cast

from counterfoil_service.domain.accounts.accounts import DEBIT_SIGN, AccountRow, Movement
from counterfoil_service.domain.accounts.entries import EntryRow
from counterfoil_service.domain.accounts.holds import change_holds, holds_at
from counterfoil_service.domain.chain.book import Book, Question
from counterfoil_service.domain.chain.records import Event, Record, Row
from counterfoil_service.domain.chain.true_time import CORRECTIONS, first_record_time_from
from counterfoil_service.domain.rules.criteria import Criteria, RuleCheck, RuleSide

_POSITION = attrgetter("position")


class CountRow(Row, frozen=True):
    """An account's count of transactions in a window. The next count starts from this one."""

    table = "window_counts"
    key = "name"
    order = ("position", "name")

    name: str
    """The account's id, the side and the window."""
    start: int
    count: int
    """The number of transactions after position `start`, up to this row's position."""


class PositionBefore(Question[int], frozen=True):
    """Asks for the position of the last record that is older than a time, or 0 if there is none."""

    time: datetime


class EntryAt(Question[EntryRow | None], frozen=True):
    """Asks for an account's newest entry as of a position."""

    account_id: int
    position: int


class TransactionCount(Question[int], frozen=True):
    """Asks how many transactions between two positions have an account on one side."""

    account_id: int
    side: RuleSide
    after: int
    through: int


def side_of(amount: int) -> RuleSide:
    return RuleSide.DEBIT if amount > 0 else RuleSide.CREDIT


def load(book: Book, time: datetime, account: AccountRow, criteria: Criteria) -> None:
    """Asks the book for all that `posted` and `held` will need for the next record."""
    start = _position_before(book, criteria.window_start(time))
    if criteria.check is RuleCheck.MAX_COUNT:
        _count_row(book, book.head.position + 1, account, criteria, start)
    else:
        _earlier_entry(book, account.id, start)
    held(book, time, account, criteria)


def posted(book: Book, record: Record[Any], account: AccountRow, criteria: Criteria) -> int:
    """Returns the total in minor units, or the count, of the window that ends with a record."""
    start = _position_before(book, criteria.window_start(record.time))
    if criteria.check is RuleCheck.MAX_COUNT:
        row = _count_row(book, record.position, account, criteria, start)
        if row is not book.get(CountRow, row.name):
            book.put(row)
        return row.count
    last = book.get(EntryRow, account.id)
    if last is None or last.position <= start:
        return 0
    first = _earlier_entry(book, account.id, start)
    return _running_total(last, criteria.side) - _running_total(first, criteria.side)


def held(book: Book, time: datetime, account: AccountRow, criteria: Criteria) -> int:
    """Returns the total or count of open holds, which may post without being judged again."""
    holder = _side_holds_id(account, criteria.side)
    if criteria.check is RuleCheck.MAX_COUNT:
        return holds_at(book, holder, time).in_flight
    if criteria.side is not side_of(DEBIT_SIGN[account.type]):
        holder = account.id  # Its own holds include those from before there was any rule.
    return holds_at(book, holder, time).held


def add_held(
    book: Book, record: Record[Any], moved: Iterable[Movement], expire_time: datetime | None
) -> None:
    """Counts movements that were just held towards the limits, on both of their sides."""
    for account, amount in moved:
        change_holds(
            book, record, _side_holds_id(account, side_of(amount)), abs(amount), 1, expire_time
        )


def remove_held(
    book: Book, record: Record[Any], moved: Iterable[Movement], expire_time: datetime | None
) -> None:
    """Undoes `add_held`."""
    for account, amount in moved:
        change_holds(
            book, record, _side_holds_id(account, side_of(amount)), -abs(amount), -1, expire_time
        )


def _side_holds_id(account: AccountRow, side: RuleSide) -> int:
    """Returns the id under which the rules count the holds on one side of an account.

    An account's own holds cover only what lowers its balance, but a rule can limit either side. So
    each side has holds of its own, under a negative id that no account can have.
    """
    return -2 * account.id - (side is RuleSide.CREDIT)


def _running_total(entry: EntryRow | None, side: RuleSide) -> int:
    if entry is None:
        return 0
    return entry.debits if side is RuleSide.DEBIT else entry.credits


def _position_before(book: Book, time: datetime) -> int:
    time = first_record_time_from(CORRECTIONS.get(book), time)
    unstored = range(book.stored_position + 1, book.head.position + 1)
    older = bisect_left(unstored, time, key=lambda at: cast(Record[Event], book.record_at(at)).time)
    return book.stored_position + older if older else book.ask(PositionBefore(time))


def _earlier_entry(book: Book, account_id: int, position: int) -> EntryRow | None:
    """Returns an account's newest entry as of a position."""
    unstored = book.pending_with(EntryRow, account_id)
    if index := bisect_right(unstored, position, key=_POSITION):
        return unstored[index - 1]
    return book.ask(EntryAt(account_id, min(position, book.stored_position)))


def _count_row(
    book: Book, position: int, account: AccountRow, criteria: Criteria, start: int
) -> CountRow:
    """Brings an account's count up to date for the window after `start`, up to a position."""
    side = criteria.side
    name = f"{account.id}/{side}/{criteria.day_offset or criteria.window_seconds}"
    last = book.get(CountRow, name)
    # A window moves back only after a correction of the clock.
    if last is None or last.position <= start or start < last.start:
        last = CountRow(start, name, start, 0)
    if last.position >= position:
        return last
    added = _count(book, TransactionCount(account.id, side, last.position, position))
    dropped = _count(book, TransactionCount(account.id, side, last.start, start))
    return CountRow(position, name, start, last.count + added - dropped)


def _count(book: Book, stretch: TransactionCount) -> int:
    account_id, side, after = stretch.account_id, stretch.side, stretch.after
    unstored = book.pending_with(EntryRow, account_id)
    first, end = (bisect_right(unstored, at, key=_POSITION) for at in (after, stretch.through))
    found = len({entry.position for entry in unstored[first:end] if side_of(entry.amount) is side})
    if after < (through := min(stretch.through, book.stored_position)):
        found += book.ask(TransactionCount(account_id, side, after, through))
    return found
