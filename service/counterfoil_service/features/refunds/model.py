"""The states of a refund, its rows, and what each of its steps does to the money.

`events.py` carries those steps out.
"""

from datetime import datetime
from enum import Enum, StrEnum
from typing import Any, NamedTuple

from msgspec.structs import replace

from counterfoil_service.domain.chain import lifecycles, unicode_14
from counterfoil_service.domain.chain.book import Book
from counterfoil_service.domain.chain.errors import Refusal, quoted
from counterfoil_service.domain.chain.money import Minor
from counterfoil_service.domain.chain.records import Record, Row, position_of
from counterfoil_service.domain.posting.two_step import Funds, InFlight
from counterfoil_service.features.payments.model import (
    PaymentAction,
    PaymentState,
)

ID_PREFIX = "ref"


class RefundNotFound(Refusal):
    """The ledger has no refund with this id or gateway reference."""

    code = "NOT_FOUND"


class SelfApproval(Refusal):
    """The person who requested a refund cannot approve it."""

    code = "FAILED_PRECONDITION"


class DuplicateApproval(Refusal):
    """This person has already approved the refund. Each approval must come from a different one."""

    code = "FAILED_PRECONDITION"


class RefundSuperseded(Refusal):
    """A failed refund cannot be retried once its payment has a newer refund. Request a new one.

    This does not apply to a refund that was requested with `concurrent`.
    """

    code = "FAILED_PRECONDITION"


class RefundState(StrEnum):
    INITIATED = "initiated"
    APPROVED = "approved"
    PROCESSING = "processing"
    REFUNDED = "refunded"
    FAILED = "failed"
    REJECTED = "rejected"
    CANCELLED = "cancelled"


class RefundAction(StrEnum):
    REQUEST = "request"
    APPROVE = "approve"
    REJECT = "reject"
    CANCEL = "cancel"
    PROCESS = "process"
    COMPLETE = "complete"
    FAIL = "fail"
    RETRY = "retry"


_State, _Action = RefundState, RefundAction

IN_FLIGHT = (_State.INITIATED, _State.APPROVED, _State.PROCESSING)

TRANSITIONS = {
    (_State.INITIATED, _Action.APPROVE): _State.APPROVED,  # Once it has enough approvals.
    (_State.INITIATED, _Action.REJECT): _State.REJECTED,
    (_State.INITIATED, _Action.CANCEL): _State.CANCELLED,
    (_State.APPROVED, _Action.REJECT): _State.REJECTED,
    (_State.APPROVED, _Action.CANCEL): _State.CANCELLED,
    (_State.APPROVED, _Action.PROCESS): _State.PROCESSING,
    (_State.PROCESSING, _Action.COMPLETE): _State.REFUNDED,
    (_State.PROCESSING, _Action.FAIL): _State.FAILED,
    (_State.FAILED, _Action.RETRY): _State.PROCESSING,
}

PAYMENT_ACTIONS = {
    _Action.REQUEST: PaymentAction.REQUEST_REFUND,
    _Action.REJECT: PaymentAction.WITHDRAW_REFUND,
    _Action.CANCEL: PaymentAction.WITHDRAW_REFUND,
    _Action.PROCESS: PaymentAction.PROCESS_REFUND,
    _Action.COMPLETE: PaymentAction.COMPLETE_REFUND,
    _Action.FAIL: PaymentAction.FAIL_REFUND,
    _Action.RETRY: PaymentAction.RETRY_REFUND,
}
"""The action that each step of a refund takes on its payment. An approval takes none."""

NO_REFUND_IN_FLIGHT = (
    PaymentState.PARTIALLY_SETTLED,
    PaymentState.SETTLED,
    PaymentState.REFUNDED,
    PaymentState.REFUND_FAILED,
)
"""The states in which a payment takes a refund that is not concurrent."""


class Total(Enum):
    """The four totals of a payment between which a refund's amount moves."""

    REFUNDABLE = "captured, and free to be refunded"
    WAITING = "claimed by a refund that is waiting to be approved or processed"
    PROCESSING = "claimed by a refund that the gateway is paying"
    REFUNDED = "returned to the payer, by a posted transaction"


class Effect(NamedTuple):
    """What one step of a refund does to the money."""

    source: Total
    destination: Total
    funds: Funds
    """What happens to the funds of the accounts that give the money back."""
    in_flight: InFlight


# fmt: off
EFFECTS = {
    #                        The amount moves from, to:          The funds are:   The refund:
    _Action.REQUEST:  Effect(Total.REFUNDABLE, Total.WAITING,    Funds.UNCHANGED, InFlight.STARTS),
    _Action.REJECT:   Effect(Total.WAITING,    Total.REFUNDABLE, Funds.UNCHANGED, InFlight.ENDS),
    _Action.CANCEL:   Effect(Total.WAITING,    Total.REFUNDABLE, Funds.UNCHANGED, InFlight.ENDS),
    _Action.PROCESS:  Effect(Total.WAITING,    Total.PROCESSING, Funds.HELD,      InFlight.STAYS),
    _Action.COMPLETE: Effect(Total.PROCESSING, Total.REFUNDED,   Funds.RELEASED,  InFlight.ENDS),
    _Action.FAIL:     Effect(Total.PROCESSING, Total.REFUNDABLE, Funds.RELEASED,  InFlight.ENDS),
    _Action.RETRY:    Effect(Total.REFUNDABLE, Total.PROCESSING, Funds.HELD,      InFlight.STARTS),
}
"""What each step does to the money. An approval does nothing to it, and only completing posts."""
# fmt: on


class RefundRow(Row, frozen=True):
    """The state of a refund after one step. Each step adds a row."""

    table = "refunds"
    key = "created"

    created: int
    """The position of the record that requested the refund."""
    id: str
    action: RefundAction
    state: RefundState
    time: datetime
    principal: str
    actor: str
    reason: str
    create_time: datetime
    due_time: datetime
    payment_id: str
    currency: str
    scale: int
    amount: Minor
    requester: str
    approvals_required: int
    approvals: int = 0
    transaction_id: str = ""
    gateway_reference: str = ""
    routing: str = ""
    """The routing as JSON, if it was worked out again when the funds were held."""

    def overdue_at(self, time: datetime) -> bool:
        return self.state in IN_FLIGHT and self.due_time < time

    def state_after(self, action: RefundAction) -> RefundState:
        return lifecycles.next_state(TRANSITIONS, self.id, self.state, action)


class ApprovalRow(Row, frozen=True):
    """One person has approved one refund."""

    table = "refund_approvals"
    key = "name"

    name: str
    """The row's key: the refund's id, a slash, and the person's normalised name."""


def find_refund(book: Book, id: str) -> RefundRow:
    refund = book.get(RefundRow, position_of(id))
    if refund is None or refund.id != id:
        raise RefundNotFound(f"there is no refund {quoted(id)}")
    return refund


def refund_by_reference(book: Book, reference: str) -> RefundRow:
    if id := lifecycles.reference_holder(book, ID_PREFIX, reference):
        return find_refund(book, id)
    raise RefundNotFound(f"no refund has the gateway reference {quoted(reference)}")


def add_approval(book: Book, record: Record[Any], refund: RefundRow) -> RefundRow:
    """Counts an approval. The refund stays INITIATED until it has all that it needs."""
    person = acting_person(record)
    if normal_person(person) == normal_person(refund.requester):
        raise SelfApproval(
            f"{quoted(person)} requested {refund.id}, so another person must approve it: "
            "use a different token, or name a different actor"
        )
    name = f"{refund.id}/{normal_person(person)}"
    if book.get(ApprovalRow, name):
        raise DuplicateApproval(f"{quoted(person)} has already approved {refund.id}")
    book.put(ApprovalRow(record.position, name))
    approvals = refund.approvals + 1
    state = refund.state if approvals >= refund.approvals_required else _State.INITIATED
    return replace(refund, approvals=approvals, state=state)


def acting_person(record: Record[Any]) -> str:
    return record.content.actor or record.content.principal


def normal_person(person: str) -> str:
    """Normalises a name, so that `Ana` and `ana ` count as one person."""
    return unicode_14.strip(unicode_14.casefold(unicode_14.nfc(person)))
