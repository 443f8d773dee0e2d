"""Holds: funds that are set aside on an account for an unfinished payment or the like.

Each row carries its account's running totals, as an entry does, so a posting costs the same however
many holds are open. A hold needs no record to expire. Instead, whoever next reads the account's
holds deducts those that have expired since its newest row.
"""

from datetime import datetime, timedelta
from typing import Any

import msgspec

from counterfoil_service.domain.chain.book import Book, Question
from counterfoil_service.domain.chain.money import Minor
from counterfoil_service.domain.chain.records import Record, Row

LOOK_AHEAD = timedelta(hours=1)
"""How far ahead to search for the next expiry. It only bounds the query, and changes no balance."""


class HoldRow(Row, frozen=True):
    """A change to an account's holds. A release has the `expire_time` of the hold it cancels."""

    table = "holds"
    key = "account_id"
    order = ("position", "account_id", "line")

    account_id: int
    time: datetime
    amount: Minor
    """Positive when funds are held, negative when they are released."""
    count: int
    """This is 1 when a payment, refund or dispute starts, and -1 when one ends."""
    expire_time: datetime | None
    held: Minor
    in_flight: int
    """This and `held` are the account's totals at `time`, with this row included."""
    review_time: datetime | None
    """No open hold expires before this time, so the totals are right until then."""
    line: int = 0
    """Orders one record's rows for an account. Changing a hold releases it and places it again."""


class Holds(msgspec.Struct, frozen=True):
    """An account's totals at some time, or the part of them that has expired."""

    held: int = 0
    in_flight: int = 0
    review_time: datetime | None = None


class ExpiredHolds(Question[Holds], frozen=True):
    """Asks for the sum of the holds that expire in a period, and the next expiry after it."""

    account_id: int
    after: datetime
    through: datetime


def holds_at(book: Book, account_id: int, time: datetime) -> Holds:
    last = book.get(HoldRow, account_id)
    if last is None:
        return Holds()
    if time < last.time:
        return _holds_after_correction(book, last, time)
    if not _needs_review(last, time):
        return Holds(last.held, last.in_flight, last.review_time)
    expired = book.ask(ExpiredHolds(account_id, last.time, time))
    held, in_flight = last.held - expired.held, last.in_flight - expired.in_flight
    review_time = expired.review_time or time + LOOK_AHEAD
    for row in book.pending(HoldRow):
        if row.account_id != account_id or row.expire_time is None:
            continue
        if row.expire_time > time:
            review_time = min(review_time, row.expire_time)
        elif row.expire_time > last.time:
            held, in_flight = held - row.amount, in_flight - row.count
    return Holds(held, in_flight, review_time)


def held_funds(book: Book, record: Record[Any], account_id: int) -> int:
    """Returns the funds that are held at a record's time.

    If holds may have expired, this adds a row with the new totals, so that they are summed only
    once.
    """
    last = book.get(HoldRow, account_id)
    if last is None:
        return 0
    if _needs_review(last, record.time):
        last = change_holds(book, record, account_id)
    return last.held


def change_holds(
    book: Book,
    record: Record[Any],
    account_id: int,
    amount: int = 0,
    count: int = 0,
    expire_time: datetime | None = None,
) -> HoldRow:
    """Adds a row to an account's holds."""
    last, before = book.get(HoldRow, account_id), holds_at(book, account_id, record.time)
    in_flight = before.in_flight + count
    review_time = min(filter(None, (before.review_time, expire_time)), default=None)
    row = HoldRow(
        position=record.position,
        account_id=account_id,
        time=record.time,
        amount=amount,
        count=count,
        expire_time=expire_time,
        held=before.held + amount,
        in_flight=in_flight,
        review_time=review_time if in_flight else None,
        line=last.line + 1 if last and last.position == record.position else 0,
    )
    book.put(row)
    return row


def _holds_after_correction(book: Book, last: HoldRow, time: datetime) -> Holds:
    """Returns the totals after a clock correction, which revives holds that expired early."""
    revived = book.ask(ExpiredHolds(last.account_id, time, last.time))
    held, in_flight = last.held + revived.held, last.in_flight + revived.in_flight
    for row in book.pending_with(HoldRow, last.account_id):
        if row.expire_time and time < row.expire_time <= last.time:
            held, in_flight = held + row.amount, in_flight + row.count
    return Holds(held, in_flight, review_time=time + timedelta.resolution)


def _needs_review(row: HoldRow, time: datetime) -> bool:
    return time < row.time or (row.review_time is not None and row.review_time <= time)
