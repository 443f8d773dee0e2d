"""The values of ReportService. proto/counterfoil/v1/report.proto explains each field."""

import datetime
from dataclasses import dataclass
from decimal import Decimal
from enum import StrEnum

from counterfoil.exchange_values import AppliedRate
from counterfoil.values import AccountType, Head


class ReportKind(StrEnum):
    TRIAL_BALANCE = "trial_balance"
    BALANCE_SHEET = "balance_sheet"
    INCOME_STATEMENT = "income_statement"


class ReportLineKind(StrEnum):
    ACCOUNT = "account"
    SUBTOTAL = "subtotal"
    EARNINGS = "earnings"
    SECTION_TOTAL = "section_total"
    TOTAL = "total"


class AccountStatementLineKind(StrEnum):
    OPENING = "opening"
    ENTRY = "entry"
    CLOSING = "closing"


@dataclass(frozen=True, slots=True)
class Period:
    """A range of whole days that includes both ends. An end that is None has no bound."""

    first_date: datetime.date | None
    last_date: datetime.date | None
    start_time: datetime.datetime | None
    end_time: datetime.datetime | None
    time_zone: str

    def __str__(self) -> str:
        first, last = self.first_date, self.last_date
        if first and last:
            return f"{first} to {last}"
        return f"from {first}" if first else f"up to {last}" if last else "all time"


@dataclass(frozen=True, slots=True)
class Periods:
    time_zone: str
    closed: tuple[Period, ...]
    position: int


@dataclass(frozen=True, slots=True)
class PeriodChange:
    period: Period
    closed: bool
    reason: str
    position: int
    record_time: datetime.datetime
    principal: str
    actor: str


@dataclass(frozen=True, slots=True)
class PeriodResult:
    change: PeriodChange
    replayed: bool


@dataclass(frozen=True, slots=True)
class TimeZoneResult:
    time_zone: str
    replayed: bool


@dataclass(frozen=True, slots=True)
class ReportHeading:
    ledger: str
    head: Head
    period: Period
    rates: tuple[AppliedRate, ...]


@dataclass(frozen=True, slots=True)
class ReportLine:
    kind: ReportLineKind
    currency: str
    type: AccountType | None
    name: str
    amount: Decimal
    opening: Decimal | None
    debits: Decimal | None
    credits: Decimal | None
    debit_balance: Decimal | None
    credit_balance: Decimal | None
    converted: bool


@dataclass(frozen=True, slots=True)
class ReportPart:
    heading: ReportHeading
    lines: tuple[ReportLine, ...]


@dataclass(frozen=True, slots=True)
class AccountStatementLine:
    kind: AccountStatementLineKind
    currency: str
    account: str
    date: datetime.date | None
    effective_time: datetime.datetime | None
    transaction_id: str | None
    reference_id: str
    description: str
    debit: Decimal | None
    credit: Decimal | None
    balance: Decimal


@dataclass(frozen=True, slots=True)
class AccountStatementPart:
    heading: ReportHeading
    lines: tuple[AccountStatementLine, ...]
