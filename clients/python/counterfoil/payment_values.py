"""The values of the payment API. proto/counterfoil/v1/payment.proto explains each field."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from decimal import Decimal
from enum import StrEnum

from counterfoil.frozen_map import FrozenMap
from counterfoil.values import Amount, PrivateData, PrivateDataState


class PaymentState(StrEnum):
    INITIATED = "initiated"
    PROCESSING = "processing"
    SETTLED = "settled"
    FAILED = "failed"
    EXPIRED = "expired"
    REFUND_INITIATED = "refund_initiated"
    REFUND_PROCESSING = "refund_processing"
    REFUNDED = "refunded"
    REFUND_FAILED = "refund_failed"
    PARTIALLY_SETTLED = "partially_settled"
    RETURNED = "returned"


class RefundState(StrEnum):
    INITIATED = "initiated"
    APPROVED = "approved"
    PROCESSING = "processing"
    REFUNDED = "refunded"
    FAILED = "failed"
    REJECTED = "rejected"
    CANCELLED = "cancelled"


class DisputeState(StrEnum):
    OPENED = "opened"
    UNDER_REVIEW = "under_review"
    WON = "won"
    LOST = "lost"


@dataclass(frozen=True, slots=True)
class Split:
    """One account's part of an amount. In a capture, a `percent` of the whole may be added."""

    account: str
    amount: Decimal = Decimal(0)
    percent: Amount | None = None


@dataclass(frozen=True, slots=True)
class Step:
    """One step in the history of a payment, refund or dispute.

    `state` is a string that equals a member of `PaymentState`, `RefundState` or `DisputeState`.
    """

    state: str
    action: str
    position: int
    record_time: datetime
    principal: str
    actor: str
    reason: str
    transaction_id: str | None = None
    """Only a payment's captures and its return have one."""


@dataclass(frozen=True, slots=True)
class PaymentSource:
    """What one source of a payment holds and has paid."""

    account: str
    held: Decimal
    captured: Decimal


@dataclass(frozen=True, slots=True)
class Payment:
    id: str
    state: PaymentState
    debit_account: str
    credit_account: str
    currency: str
    amount: Decimal
    captured: Decimal
    refunded: Decimal
    disputed: Decimal
    charged_back: Decimal
    refundable: Decimal
    gateway_reference: str | None
    description: str
    metadata: Mapping[str, str]
    transaction_id: str | None
    refund_id: str | None
    create_time: datetime
    expire_time: datetime | None
    position: int
    held: Decimal = Decimal(0)
    capture_limit: Decimal | None = None
    sources: tuple[PaymentSource, ...] = ()
    returned: Decimal = Decimal(0)
    private_data: PrivateData | None = None
    private_data_state: PrivateDataState | None = None


@dataclass(frozen=True, slots=True)
class PaymentResult:
    payment: Payment
    replayed: bool


@dataclass(frozen=True, slots=True)
class Share:
    """What one account received from a settled payment, and how much can still be refunded."""

    account: str
    captured: Decimal
    refundable: Decimal


@dataclass(frozen=True, slots=True)
class PaymentHistory:
    payment: Payment
    shares: tuple[Share, ...]
    history: tuple[Step, ...]


@dataclass(frozen=True, slots=True)
class Refund:
    id: str
    state: RefundState
    payment_id: str
    currency: str
    amount: Decimal
    splits: tuple[Split, ...]
    reason: str
    requester: str
    approvals: int
    approvals_required: int
    approval_threshold: Decimal | None
    policy_position: int
    transaction_id: str | None
    create_time: datetime
    due_time: datetime
    overdue: bool
    position: int
    gateway_reference: str | None = None
    automatic: bool = False
    draw_on: str | None = None
    drawn: Decimal = Decimal(0)
    metadata: Mapping[str, str] = field(default_factory=FrozenMap)


@dataclass(frozen=True, slots=True)
class RefundResult:
    refund: Refund
    replayed: bool


@dataclass(frozen=True, slots=True)
class RefundHistory:
    refund: Refund
    history: tuple[Step, ...]


@dataclass(frozen=True, slots=True)
class RefundTimeliness:
    """The refunds of a period, counted by outcome. `withdrawn` means rejected or cancelled."""

    completed_in_time: int
    completed_late: int
    overdue: int
    pending: int
    failed: int
    withdrawn: int
    share_in_time: float | None


@dataclass(frozen=True, slots=True)
class Threshold:
    """A refund of more than `above` needs this many approvals."""

    currency: str
    above: Decimal
    approvals: int


@dataclass(frozen=True, slots=True)
class AutomaticRefundLimit:
    """The most that `payments.refund` may return of one payment, over all of its calls."""

    currency: str
    up_to: Decimal


@dataclass(frozen=True, slots=True)
class RefundPolicy:
    thresholds: Sequence[Threshold] = ()
    due_period: timedelta | None = None
    position: int = 0
    automatic: Sequence[AutomaticRefundLimit] = ()


@dataclass(frozen=True, slots=True)
class RefundPolicyResult:
    policy: RefundPolicy
    replayed: bool


@dataclass(frozen=True, slots=True)
class Breach:
    """A minimum balance that a dispute broke, and how far below it the account was left."""

    account: str
    shortfall: Decimal


@dataclass(frozen=True, slots=True)
class Dispute:
    id: str
    state: DisputeState
    payment_id: str
    currency: str
    amount: Decimal
    splits: tuple[Split, ...]
    reason: str
    gateway_reference: str | None
    transaction_id: str | None
    breaches: tuple[Breach, ...]
    create_time: datetime
    position: int
    draw_on: str | None = None
    drawn: Decimal = Decimal(0)
    recovery_transaction_id: str | None = None


@dataclass(frozen=True, slots=True)
class DisputeResult:
    dispute: Dispute
    replayed: bool


@dataclass(frozen=True, slots=True)
class DisputeHistory:
    dispute: Dispute
    history: tuple[Step, ...]
