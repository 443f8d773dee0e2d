"""Exchange rates. Each is a record, with its source and the time when it takes effect."""

from datetime import datetime
from fractions import Fraction
from typing import Self

import msgspec

from counterfoil_service.domain.accounts.currencies import (
    CurrencyRow,
    UnknownCurrency,
    ensure_currency,
)
from counterfoil_service.domain.chain import limits
from counterfoil_service.domain.chain.book import Book, Question
from counterfoil_service.domain.chain.commands import Command, RecordWriter
from counterfoil_service.domain.chain.errors import InvalidArgument, Refusal
from counterfoil_service.domain.chain.records import Event, Record, Row

ID_PREFIX = "rate"


class RateNotFound(Refusal):
    """No rate between the metadata's `base` and `quote` was in effect at that time. Record one."""

    code = "NOT_FOUND"


class Rate(msgspec.Struct, frozen=True, omit_defaults=True, gc=False):
    """One unit of `base` is worth `rate` units of `quote`."""

    base: str
    quote: str
    rate: str
    source: str
    effective_time: datetime
    id: str = ""
    """This is empty for a rate that the caller gave for a single exchange."""

    def unit_value(self, currency: str) -> Fraction:
        """Returns exactly what one unit of `currency` is worth in the other currency."""
        return Fraction(self.rate) if currency == self.base else 1 / Fraction(self.rate)

    def __str__(self) -> str:
        return f"1 {self.base} = {self.rate} {self.quote}"


class RateRow(Row, frozen=True):
    table = "rates"

    id: str
    base: str
    quote: str
    rate: str
    source: str
    effective_time: datetime

    def as_rate(self) -> Rate:
        return Rate(self.base, self.quote, self.rate, self.source, self.effective_time, self.id)


class LatestRate(Question[RateRow | None], frozen=True):
    """Asks for the last rate from `base` to `quote` that took effect at or before a time."""

    base: str
    quote: str
    time: datetime


class RateRecorded(Event, frozen=True, tag="rate_recorded"):
    base: str
    quote: str
    rate: str
    source: str
    effective_time: datetime | None = None
    """If this is None, the rate takes effect at the time of its record."""

    def apply(self, book: Book, record: Record[Self]) -> None:
        if self.base == self.quote or Fraction(self.rate) <= 0:
            raise InvalidArgument("a rate must be positive, and between two different currencies")
        book.put(self.row(record))

    def row(self, record: Record[Self]) -> RateRow:
        time = self.effective_time or record.time
        id = record.id(ID_PREFIX)
        return RateRow(record.position, id, self.base, self.quote, self.rate, self.source, time)


class RecordRate(Command, frozen=True, tag="record_rate"):
    base: str
    quote: str
    rate: str
    source: str
    effective_time: datetime | None = None

    def validate(self) -> None:
        limits.require_text("source", self.source)
        if self.base == self.quote:
            raise InvalidArgument(f"base and quote are both {self.base}", field="quote")

    def decide(self, book: Book, writer: RecordWriter) -> RateRecorded:
        ensure_currency(book, writer, self.base)
        ensure_currency(book, writer, self.quote)
        return RateRecorded(self.base, self.quote, self.rate, self.source, self.effective_time)


def find_rate(book: Book, base: str, quote: str, time: datetime) -> Rate:
    """Returns the rate in effect between two currencies, in whichever direction it was recorded.

    The rate that took effect last is chosen. A tie goes to the direction that was asked for, and
    then to the rate that was recorded last.
    """
    pair = {base, quote}
    stored = book.ask(LatestRate(base, quote, time)), book.ask(LatestRate(quote, base, time))
    rows = [
        row
        for row in (*stored, *book.pending(RateRow))
        if row and {row.base, row.quote} == pair and row.effective_time <= time
    ]
    if not rows:
        raise RateNotFound(
            f"no rate between {base} and {quote} is recorded for {time.isoformat()} or earlier",
            base=base,
            quote=quote,
        )
    return max(rows, key=lambda row: (row.effective_time, row.base == base, row.position)).as_rate()


def find_currency(book: Book, code: str) -> CurrencyRow:
    currency = book.get(CurrencyRow, code)
    if currency is None:
        raise UnknownCurrency(f"the ledger has no account and no rate in {code}", currency=code)
    return currency
