"""The values of the invoice API. proto/counterfoil/v1/invoice.proto explains each field."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date, datetime
from decimal import Decimal
from enum import StrEnum

from counterfoil.payment_values import Split
from counterfoil.values import Amount, Head, PrivateData, PrivateDataState


class InvoiceState(StrEnum):
    OPEN = "open"
    PART_PAID = "part_paid"
    PAID = "paid"
    OVERDUE = "overdue"
    VOID = "void"
    WRITTEN_OFF = "written_off"
    CREDITED = "credited"


class AgeingLineKind(StrEnum):
    CUSTOMER = "customer"
    ACCOUNT = "account"
    TOTAL = "total"


@dataclass(frozen=True, slots=True)
class Line:
    """One line of an invoice that is to be issued."""

    description: str
    quantity: Amount
    unit_price: Amount
    revenue_account: str
    discount_percent: Amount | None = None
    tax_percent: Amount | None = None
    tax_account: str | None = None


@dataclass(frozen=True, slots=True)
class PricedLine:
    """One line of an invoice, with the amounts that the server worked out."""

    description: str
    quantity: Decimal
    unit_price: Decimal
    discount_percent: Decimal
    net: Decimal
    tax_percent: Decimal
    tax: Decimal
    total: Decimal
    revenue_account: str
    tax_account: str | None


@dataclass(frozen=True, slots=True)
class Invoice:
    """An invoice. In a preview, `id` is empty, and `number` and `position` are zero."""

    id: str
    number: int
    state: InvoiceState
    customer: str
    receivable_account: str
    currency: str
    issue_date: date
    due_date: date | None
    lines: tuple[PricedLine, ...]
    net: Decimal
    tax: Decimal
    total: Decimal
    paid: Decimal
    credited: Decimal
    written_off: Decimal
    owed: Decimal
    customer_details: str
    issuer_details: str
    description: str
    metadata: Mapping[str, str]
    transaction_id: str | None
    effective_time: datetime
    position: int
    private_data: PrivateData | None = None
    private_data_state: PrivateDataState | None = None


@dataclass(frozen=True, slots=True)
class InvoiceChange:
    """One step in an invoice's history. `change` is what it added to the amount owed."""

    action: str
    state: InvoiceState
    change: Decimal
    owed: Decimal
    transaction_id: str | None
    source_id: str | None
    cause_id: str | None
    effective_time: datetime
    position: int
    record_time: datetime
    principal: str
    actor: str
    reason: str


@dataclass(frozen=True, slots=True)
class CreditNote:
    id: str
    number: int
    invoice_id: str
    issue_date: date
    currency: str
    net: Decimal
    tax: Decimal
    total: Decimal
    splits: tuple[Split, ...]
    reason: str
    transaction_id: str


@dataclass(frozen=True, slots=True)
class InvoiceResult:
    invoice: Invoice
    replayed: bool


@dataclass(frozen=True, slots=True)
class ChangeResult:
    """An invoice, with the step that the call added to its history."""

    invoice: Invoice
    change: InvoiceChange
    replayed: bool


@dataclass(frozen=True, slots=True)
class CreditNoteResult:
    invoice: Invoice
    change: InvoiceChange
    credit_note: CreditNote
    replayed: bool


@dataclass(frozen=True, slots=True)
class InvoiceHistory:
    invoice: Invoice
    history: tuple[InvoiceChange, ...]


@dataclass(frozen=True, slots=True)
class AgeingLine:
    """What is owed, by the number of days past the due date.

    A customer's line has no `unapplied_payments`, `other_postings` or `balance`.
    """

    kind: AgeingLineKind
    currency: str
    account: str
    customer: str
    not_due: Decimal
    up_to_30: Decimal
    up_to_60: Decimal
    up_to_90: Decimal
    over_90: Decimal
    owed: Decimal
    unapplied_payments: Decimal | None
    other_postings: Decimal | None
    balance: Decimal | None


@dataclass(frozen=True, slots=True)
class AgeingPart:
    date: date
    head: Head
    lines: tuple[AgeingLine, ...]
