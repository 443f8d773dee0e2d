"""The states of a payment, and its row.

`holding.py` has the events that hold a payment's funds, and `captures.py` the one that posts them.
"""

from collections.abc import Collection
from datetime import datetime
from enum import StrEnum
from typing import Any, Self

from msgspec.structs import replace

from counterfoil_service.domain.chain import lifecycles
from counterfoil_service.domain.chain.book import Book
from counterfoil_service.domain.chain.errors import Refusal, quoted
from counterfoil_service.domain.chain.money import Minor, from_minor
from counterfoil_service.domain.chain.records import Record, Row, position_of
from counterfoil_service.features.payments.shares import ShareRow, share_name

ID_PREFIX = "pay"


class PaymentNotFound(Refusal):
    """The ledger has no payment with this id or gateway reference."""

    code = "NOT_FOUND"


class PaymentState(StrEnum):
    """EXPIRED and PARTIALLY_SETTLED are never stored: `PaymentRow.state_at` works them out."""

    INITIATED = "initiated"
    PROCESSING = "processing"
    PARTIALLY_SETTLED = "partially_settled"
    SETTLED = "settled"
    FAILED = "failed"
    EXPIRED = "expired"
    REFUND_INITIATED = "refund_initiated"
    REFUND_PROCESSING = "refund_processing"
    REFUNDED = "refunded"
    REFUND_FAILED = "refund_failed"
    RETURNED = "returned"


class PaymentAction(StrEnum):
    CREATE = "create"
    PROCESS = "process"
    ADJUST = "adjust"
    SETTLE = "settle"
    FAIL = "fail"
    EXPIRE = "expire"
    REOPEN = "reopen"
    REQUEST_REFUND = "request_refund"
    WITHDRAW_REFUND = "withdraw_refund"
    PROCESS_REFUND = "process_refund"
    COMPLETE_REFUND = "complete_refund"
    FAIL_REFUND = "fail_refund"
    RETRY_REFUND = "retry_refund"
    OPEN_DISPUTE = "open_dispute"
    WIN_DISPUTE = "win_dispute"
    LOSE_DISPUTE = "lose_dispute"
    RECOVER_DISPUTE = "recover_dispute"
    RETURN = "return"


_State, _Action = PaymentState, PaymentAction

HOLDING = (_State.INITIATED, _State.PROCESSING)
"""The states of a payment that holds funds and has captured none."""
CAPTURED = (
    _State.PARTIALLY_SETTLED,
    _State.SETTLED,
    _State.REFUND_INITIATED,
    _State.REFUND_PROCESSING,
    _State.REFUNDED,
    _State.REFUND_FAILED,
    _State.RETURNED,
)
"""The states of a payment that has captured money, which refunds and disputes can then claim."""

TRANSITIONS = {
    (_State.INITIATED, _Action.PROCESS): _State.PROCESSING,
    (_State.INITIATED, _Action.ADJUST): _State.INITIATED,
    (_State.INITIATED, _Action.FAIL): _State.FAILED,
    (_State.PROCESSING, _Action.ADJUST): _State.PROCESSING,
    (_State.PROCESSING, _Action.SETTLE): _State.SETTLED,
    (_State.PROCESSING, _Action.FAIL): _State.FAILED,
    # These three lead back to PARTIALLY_SETTLED if they leave something held.
    (_State.PARTIALLY_SETTLED, _Action.ADJUST): _State.SETTLED,
    (_State.PARTIALLY_SETTLED, _Action.SETTLE): _State.SETTLED,
    (_State.PARTIALLY_SETTLED, _Action.FAIL): _State.SETTLED,
    # A late success holds the funds again, and captures them in the same commit.
    (_State.FAILED, _Action.REOPEN): _State.PROCESSING,
    (_State.EXPIRED, _Action.REOPEN): _State.PROCESSING,
}
"""The steps of a payment's hold. After a capture, `PaymentRow.after_repayment` gives the state."""


class PaymentRow(Row, frozen=True):
    """The state of a payment after one step. Each step adds a row."""

    table = "payments"
    key = "created"

    created: int
    """The position of the record that created the payment."""
    id: str
    action: PaymentAction
    state: PaymentState
    time: datetime
    principal: str
    actor: str
    reason: str
    create_time: datetime
    expire_time: datetime | None
    debit_account: str
    credit_account: str
    currency: str
    scale: int
    amount: Minor
    """The total that was held, including the part that has been captured."""
    captured: Minor = 0
    refunding: Minor = 0
    """The sum of the refunds that are in flight."""
    refunded: Minor = 0
    disputed: Minor = 0
    """The sum of the disputes that are not decided yet."""
    charged_back: Minor = 0
    """The sum of the disputes that were lost."""
    share_count: int = 0
    gateway_reference: str = ""
    transaction_id: str = ""
    """The transaction of the newest capture."""
    refund_id: str = ""
    """The id of the payment's newest refund."""
    judged_position: int = 0
    """The position of the record that last raised the hold, or 0 if none has."""
    keep_open: bool = False
    """True if a capture left the rest held. It stays true when that hold expires."""
    rest_failed: bool = False
    """True if FailPayment released the rest of a partial capture, which may yet succeed late."""
    expiry_recorded: bool = False
    sources: str = ""
    """The parts of a payment that has several sources, as JSON. See `sources.py`."""
    refunds_waiting: Minor = 0
    """While some refund is processing, this is the part of `refunding` that is not."""
    automatic_refunds: Minor = 0
    """The part of `refunded` that needed no approval."""
    returned: Minor = 0
    return_transaction_id: str = ""
    latest_capture_time: datetime | None = None
    """The latest date that a caller gave to a capture. By default no money goes back before it."""
    step_amount: Minor | None = None
    """What this step posted, if it is a return or any capture but the first."""
    effective_time: datetime | None = None
    """The date of this step's transaction, if the caller gave one or it undoes a later one."""

    @property
    def disputable(self) -> int:
        """What a dispute can claim if it disregards the refunds."""
        return self.captured - self.disputed - self.charged_back - self.returned

    @property
    def refundable(self) -> int:
        return max(self.disputable - self.refunding - self.refunded, 0)

    @property
    def refunds_processing(self) -> int:
        return (
            self.refunding - self.refunds_waiting if self.state is _State.REFUND_PROCESSING else 0
        )

    def has_expired(self, time: datetime) -> bool:
        """Returns whether the hold was still open when its time ran out."""
        is_open = self.state in HOLDING or self.keep_open
        return is_open and self.expire_time is not None and self.expire_time <= time

    def held_at(self, time: datetime) -> int:
        is_open = (self.state in HOLDING or self.keep_open) and not self.has_expired(time)
        return self.amount - self.captured if is_open else 0

    def state_at(self, time: datetime) -> PaymentState:
        if self.has_expired(time):
            return self.state if self.keep_open else _State.EXPIRED
        is_partial = self.keep_open and self.state is _State.SETTLED
        return _State.PARTIALLY_SETTLED if is_partial else self.state

    def state_after(self, action: PaymentAction, time: datetime) -> PaymentState:
        """Returns the state to store after a step of the hold, or refuses the step.

        The rest of a partial capture is a hold like any other, whatever state refunds have given
        the payment meanwhile. Its steps leave that state as it is.
        """
        state = self.state_at(time)
        if self.keep_open and self.held_at(time):
            state = _State.PARTIALLY_SETTLED
        elif (self.keep_open or self.rest_failed) and action is _Action.REOPEN:
            state = _State.EXPIRED
        after = lifecycles.next_state(TRANSITIONS, self.id, state, action)
        return self.state if self.captured else after

    def after_step(self, record: Record[Any], action: PaymentAction, reason: str) -> Self:
        """Returns the row of a step of the hold."""
        return self.with_step(record, action, self.state_after(action, record.time), reason)

    def check_captured(
        self, action: PaymentAction, time: datetime, states: Collection[PaymentState] = CAPTURED
    ) -> None:
        lifecycles.check_state(self.id, self.state_at(time), action, states)

    def after_repayment(
        self, record: Record[Any], action: PaymentAction, reason: str, processing: int
    ) -> Self:
        """Returns the row of a step of a refund or return, once the totals have been updated.

        `processing` is the sum of the refunds that are now processing. The state is that of the
        refund that is furthest on, or else says how the last one ended.
        """
        if processing:
            state = _State.REFUND_PROCESSING
        elif self.refunding:
            state = _State.REFUND_INITIATED
        elif self.returned:
            state = _State.RETURNED
        elif action is _Action.FAIL_REFUND:
            state = _State.REFUND_FAILED
        else:
            state = _State.REFUNDED if self.refunded else _State.SETTLED
        waiting = self.refunding - processing if processing else 0
        return replace(self.with_step(record, action, state, reason), refunds_waiting=waiting)

    def with_step(
        self, record: Record[Any], action: PaymentAction, state: PaymentState, reason: str
    ) -> Self:
        columns = lifecycles.step_columns(record, action, state, reason)
        return replace(self, **columns, step_amount=None, effective_time=None)

    def format_amount(self, minor: int) -> str:
        return f"{from_minor(minor, self.scale)} {self.currency}"


def find_payment(book: Book, id: str) -> PaymentRow:
    payment = book.get(PaymentRow, position_of(id))
    if payment is None or payment.id != id:
        raise PaymentNotFound(f"there is no payment {quoted(id)}")
    return payment


def shares_of(book: Book, payment: PaymentRow) -> list[ShareRow]:
    names = (share_name(payment.id, line) for line in range(payment.share_count))
    return [share for name in names if (share := book.get(ShareRow, name))]
