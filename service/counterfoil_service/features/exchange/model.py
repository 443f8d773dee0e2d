"""An exchange is a transaction through trading accounts, and then a record of its pricing."""

import math
from collections.abc import Callable
from datetime import datetime
from enum import StrEnum
from fractions import Fraction
from typing import Self

from counterfoil_service.domain.accounts.accounts import AccountRow, AccountType, find_account
from counterfoil_service.domain.accounts.changes import CreateAccount
from counterfoil_service.domain.chain import limits
from counterfoil_service.domain.chain.book import Book
from counterfoil_service.domain.chain.commands import Command, RecordWriter
from counterfoil_service.domain.chain.errors import BrokenRecord, InvalidArgument, Refusal
from counterfoil_service.domain.chain.money import InvalidAmount, from_minor
from counterfoil_service.domain.chain.records import Event, Record
from counterfoil_service.domain.posting.posting import Draft, Line
from counterfoil_service.domain.posting.transactions import ID_PREFIX, find_transaction
from counterfoil_service.features.exchange.rates import Rate, find_rate

TRADING_PREFIX = "trading:"
METADATA_PREFIX = "exchange."


class ExchangeNotFound(Refusal):
    """The transaction was not posted by an exchange."""

    code = "NOT_FOUND"


class Rounding(StrEnum):
    HALF_EVEN = "half_even"
    HALF_UP = "half_up"
    DOWN = "down"
    UP = "up"


_ROUND: dict[Rounding, Callable[[Fraction], int]] = {
    Rounding.HALF_EVEN: round,
    Rounding.HALF_UP: lambda exact: math.floor(exact + Fraction(1, 2)),
    Rounding.DOWN: math.floor,
    Rounding.UP: math.ceil,
}


class Exchanged(Event, frozen=True, tag="exchanged"):
    """The rate and rounding of the transaction in the record just before this one.

    `apply` refuses the record unless they give exactly that transaction.
    """

    transaction_id: str
    given_currency: str
    """The currency of the amount that the caller gave. The other amount was calculated."""
    rate: Rate
    rounding: Rounding
    remainder: str
    """The exact converted amount minus the posted one, as a fraction such as `-1/300`."""

    def apply(self, book: Book, record: Record[Self]) -> None:
        posted = find_transaction(book, self.transaction_id)
        entries = posted.event.entries
        if posted.position != record.position - 1 or len(entries) != 4:
            raise BrokenRecord(
                f"the exchange's transaction, at position {posted.position}, must come just "
                "before it and have four entries"
            )
        given, target = entries[0], find_account(book, entries[-1].account)
        if {self.rate.base, self.rate.quote} != {self.given_currency, target.currency}:
            raise BrokenRecord("the exchange's rate is not between its two currencies")
        time = posted.event.effective_time or posted.time
        if self.rate.id and self.rate != find_rate(book, given.currency, target.currency, time):
            raise BrokenRecord(f"{self.rate.id} was not the rate in effect")
        source = find_account(book, given.account)
        lines, remainder = _convert(source, given.amount, target, self.rate, self.rounding)
        if (
            (given.currency, remainder) != (self.given_currency, self.remainder)
            or [Line(entry.account, entry.amount) for entry in entries] != lines
            or _pricing_metadata(self.rate, self.rounding, remainder).items()
            - (posted.event.metadata or {}).items()
        ):
            raise BrokenRecord(f"{self.transaction_id} does not match its rate and rounding")


class PostExchange(Command, frozen=True, tag="post_exchange"):
    given: Line
    """The entry whose amount the caller gives. The other account's amount is calculated."""
    other_account: str
    rounding: Rounding = Rounding.HALF_EVEN
    rate: str = ""
    """A rate for this exchange alone. If this is empty, the recorded rate in effect is used."""
    rate_source: str = ""
    effective_time: datetime | None = None
    description: str = ""
    reference_type: str = ""
    reference_id: str = ""
    metadata: dict[str, str] | None = None

    def validate(self) -> None:
        if self.rate:
            limits.require_text("rate_source", self.rate_source)
        elif self.rate_source:
            raise InvalidArgument("rate_source is given without a rate", field="rate")
        if any(key.startswith(METADATA_PREFIX) for key in self.metadata or ()):
            raise InvalidArgument(
                f'metadata keys that start with "{METADATA_PREFIX}" are reserved for the exchange',
                field="metadata",
            )

    def account_names(self) -> list[str]:
        return [self.given.account, self.other_account]

    def decide(self, book: Book, writer: RecordWriter) -> Exchanged:
        source, target = (find_account(book, name) for name in self.account_names())
        if source.currency == target.currency:
            raise InvalidArgument(
                f"both accounts are in {source.currency}, so call PostTransaction instead"
            )
        _open_trading_account(book, writer, source)
        _open_trading_account(book, writer, target)
        time = self.effective_time or writer.now
        if self.rate:
            rate = Rate(source.currency, target.currency, self.rate, self.rate_source, time)
        else:
            rate = find_rate(book, source.currency, target.currency, time)
        lines, remainder = _convert(source, self.given.amount, target, rate, self.rounding)
        draft = Draft(
            tuple(lines),
            self.effective_time,
            self.description or f"Exchange at {rate}",
            self.reference_type,
            self.reference_id,
            (self.metadata or {}) | _pricing_metadata(rate, self.rounding, remainder),
        )
        id = writer.write(draft.transaction(book)).id(ID_PREFIX)
        return Exchanged(id, source.currency, rate, self.rounding, remainder)


def _convert(
    source: AccountRow, amount: str, target: AccountRow, rate: Rate, rounding: Rounding
) -> tuple[list[Line], str]:
    """Returns the four entries of an exchange, and the remainder that rounding left.

    `amount` is positive to debit the source account, and negative to credit it.
    """
    exact = abs(Fraction(amount)) * rate.unit_value(source.currency)
    minor = _ROUND[rounding](exact * 10**target.scale)
    if minor == 0:
        raise InvalidAmount(
            f"{amount.lstrip('-')} {source.currency} rounds to {target.format_amount(0)} at {rate}"
        )
    converted = from_minor(-minor if amount[0] == "-" else minor, target.scale)
    lines = [
        Line(source.name, amount),
        Line(TRADING_PREFIX + source.currency, _negated(amount)),
        Line(TRADING_PREFIX + target.currency, converted),
        Line(target.name, _negated(converted)),
    ]
    return lines, str(exact - Fraction(minor, 10**target.scale))


def _negated(amount: str) -> str:
    return amount[1:] if amount[0] == "-" else "-" + amount


def _pricing_metadata(rate: Rate, rounding: Rounding, remainder: str) -> dict[str, str]:
    """Returns the pricing as metadata for the transaction, so that its receipt shows it."""
    pricing = {"rate": rate, "source": rate.source, "rounding": rounding, "remainder": remainder}
    return {METADATA_PREFIX + key: str(value) for key, value in pricing.items()}


def _open_trading_account(book: Book, writer: RecordWriter, account: AccountRow) -> None:
    """Opens the trading account of an account's currency, unless it already exists."""
    name = TRADING_PREFIX + account.currency
    if account.name == name:
        raise InvalidArgument(f"{name} is a trading account, so it cannot be a side of an exchange")
    if opened := CreateAccount(name, AccountType.EQUITY, account.currency).decide(book, writer):
        writer.write(opened)
