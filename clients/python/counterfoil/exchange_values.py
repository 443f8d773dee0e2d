"""The values of ExchangeService. proto/counterfoil/v1/exchange.proto explains each field."""

from dataclasses import dataclass
from datetime import datetime
from decimal import Decimal
from enum import StrEnum

from counterfoil.values import Transaction


class Rounding(StrEnum):
    HALF_EVEN = "half_even"
    HALF_UP = "half_up"
    DOWN = "down"
    UP = "up"


@dataclass(frozen=True, slots=True)
class Rate:
    """One unit of `base` is worth `rate` units of `quote`."""

    id: str | None
    base: str
    quote: str
    rate: Decimal
    source: str
    effective_time: datetime


@dataclass(frozen=True, slots=True)
class RateResult:
    rate: Rate
    replayed: bool


@dataclass(frozen=True, slots=True)
class AppliedRate:
    """A rate as it was recorded. If `inverted`, the conversion divided by it."""

    rate: Rate
    inverted: bool

    def __str__(self) -> str:
        rate = self.rate
        since = rate.effective_time.isoformat(timespec="seconds")
        inverted = ", inverted" if self.inverted else ""
        return f"1 {rate.base} = {rate.rate:f} {rate.quote} ({rate.source}, {since}){inverted}"


@dataclass(frozen=True, slots=True)
class CurrencyExchange:
    transaction: Transaction
    debit_account: str
    debit_amount: Decimal
    debit_currency: str
    credit_account: str
    credit_amount: Decimal
    credit_currency: str
    applied: AppliedRate
    rounding: Rounding
    remainder: str
    """What rounding left over, as an exact fraction such as "-1/300". `Fraction` can parse it."""


@dataclass(frozen=True, slots=True)
class ExchangeResult:
    exchange: CurrencyExchange
    replayed: bool
