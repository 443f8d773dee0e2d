"""The values of the operations on many accounts. ledger.proto explains each field."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass
from datetime import date, datetime
from decimal import Decimal

from counterfoil.values import AccountType, Amount, Balance, PrivateData


@dataclass(frozen=True, slots=True)
class NewAccount:
    """One account of a batch, with the parameters of `create_account`."""

    account: str
    type: AccountType | str
    currency: str
    _: KW_ONLY
    owner: str | None = None
    min_balance: Amount | None = None
    actor: str | None = None
    metadata: Mapping[str, str] | None = None
    private_data: PrivateData | None = None


@dataclass(frozen=True, slots=True)
class AccountBalance:
    account: str
    balance: Balance


@dataclass(frozen=True, slots=True)
class Balances:
    """The balances of some accounts at one position, in the order in which they were named."""

    balances: tuple[AccountBalance, ...]
    position: int


@dataclass(frozen=True, slots=True)
class TypeTotal:
    """The sum of the balances of some accounts of one currency and type."""

    type: AccountType
    accounts: int
    posted: Decimal
    available: Decimal
    scheduled: Decimal
    debits: Decimal
    credits: Decimal


@dataclass(frozen=True, slots=True)
class CurrencyTotal:
    currency: str
    net_debit: Decimal
    """Debits minus credits, over the accounts of all types."""
    types: tuple[TypeTotal, ...]


@dataclass(frozen=True, slots=True)
class BalanceTotals:
    totals: tuple[CurrencyTotal, ...]
    position: int


@dataclass(frozen=True, slots=True)
class DailyBalance:
    """An account's balance at the end of a day, with the debits and credits of that day."""

    date: date
    balance: Decimal
    debits: Decimal
    credits: Decimal
    currency: str
    end_time: datetime
