"""The states of a refund, its rows, and what each of its steps does to the money."""

from datetime import datetime
from enum import Enum, StrEnum
from typing import Any, NamedTuple, Self, cast

from msgspec.structs import replace

from counterfoil_service.domain.accounts.accounts import AccountState, Movement, check_open
from counterfoil_service.domain.chain import lifecycles, unicode_14
from counterfoil_service.domain.chain.book import Book
from counterfoil_service.domain.chain.errors import BrokenRecord, InvalidArgument, Refusal, quoted
from counterfoil_service.domain.chain.money import Minor, to_minor
from counterfoil_service.domain.chain.records import Event, Record, Row, position_of
from counterfoil_service.domain.posting import two_step
from counterfoil_service.domain.posting.two_step import Funds, InFlight
from counterfoil_service.domain.rules.decisions import JudgedEvent, inputs_of
from counterfoil_service.domain.rules.judging import Inputs, MovementKind
from counterfoil_service.features.invoices.payments import reopen_invoices
from counterfoil_service.features.payments.model import (
    PaymentAction,
    PaymentRow,
    find_payment,
    shares_of,
)
from counterfoil_service.features.payments.shares import Split, claim_shares, release_shares
from counterfoil_service.features.refunds.policy import REFUND_POLICY, ApprovalRule
from counterfoil_service.features.refunds.returns import check_refundable, return_movements

ID_PREFIX = "ref"


class RefundNotFound(Refusal):
    """The ledger has no refund with this id."""

    code = "NOT_FOUND"


class SelfApproval(Refusal):
    """The person who requested a refund cannot approve it."""

    code = "FAILED_PRECONDITION"


class DuplicateApproval(Refusal):
    """This person has already approved the refund. Each approval must come from a different one."""

    code = "FAILED_PRECONDITION"


class RefundSuperseded(Refusal):
    """A failed refund cannot be retried once its payment has a newer refund. Request a new one."""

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


class Total(Enum):
    """The three totals of a payment between which a refund's amount moves."""

    REFUNDABLE = "captured, and free to be refunded"
    REFUNDING = "claimed by a refund that is under way"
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
    _Action.REQUEST:  Effect(Total.REFUNDABLE, Total.REFUNDING,  Funds.UNCHANGED, InFlight.STARTS),
    _Action.REJECT:   Effect(Total.REFUNDING,  Total.REFUNDABLE, Funds.UNCHANGED, InFlight.ENDS),
    _Action.CANCEL:   Effect(Total.REFUNDING,  Total.REFUNDABLE, Funds.UNCHANGED, InFlight.ENDS),
    _Action.PROCESS:  Effect(Total.REFUNDING,  Total.REFUNDING,  Funds.HELD,      InFlight.STAYS),
    _Action.COMPLETE: Effect(Total.REFUNDING,  Total.REFUNDED,   Funds.RELEASED,  InFlight.ENDS),
    _Action.FAIL:     Effect(Total.REFUNDING,  Total.REFUNDABLE, Funds.RELEASED,  InFlight.ENDS),
    _Action.RETRY:    Effect(Total.REFUNDABLE, Total.REFUNDING,  Funds.HELD,      InFlight.STARTS),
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


class RefundRequested(Event, frozen=True, tag="refund_requested"):
    """A refund was requested, under the approval rule that the policy gave for its amount."""

    payment_id: str
    amount: str
    currency: str
    splits: tuple[Split, ...]
    reason: str
    rule: ApprovalRule
    due_time: datetime

    def apply(self, book: Book, record: Record[Self]) -> None:
        payment = find_payment(book, self.payment_id)
        amount = to_minor(self.amount, payment.scale)
        rule = REFUND_POLICY.get(book).rule_for(payment.currency, payment.scale, amount)
        if self.rule != rule or self.currency != payment.currency:
            raise BrokenRecord(
                "the refund's approval rule or currency does not match its policy or payment"
            )
        if self.due_time <= record.time:
            raise InvalidArgument("due_time has already passed", field="due_time")
        refund = RefundRow(
            **lifecycles.step_columns(record, _Action.REQUEST, _State.INITIATED, self.reason),
            created=record.position,
            id=record.id(ID_PREFIX),
            create_time=record.time,
            due_time=self.due_time,
            payment_id=payment.id,
            currency=payment.currency,
            scale=payment.scale,
            amount=amount,
            requester=_acting_person(record),
            approvals_required=rule.approvals,
        )
        moved = return_movements(book, payment, amount, self.splits)
        for account, _ in moved:
            # A frozen or excluded account is refused later, when the funds are held.
            if account.state is AccountState.CLOSED:
                check_open(account)
        _take_step(book, record, refund, moved)


class RefundChanged(JudgedEvent, frozen=True, tag="refund_changed"):
    """A refund took a step after its request."""

    refund_id: str
    action: RefundAction
    reason: str = ""
    transaction_id: str = ""
    """This is set only on the step that completes the refund."""

    def apply(self, book: Book, record: Record[Self]) -> None:
        before = find_refund(book, self.refund_id)
        step = lifecycles.step_columns(
            record, self.action, before.state_after(self.action), self.reason
        )
        refund = replace(before, **step)
        if self.action is _Action.APPROVE:
            book.put(_add_approval(book, record, refund))
            return
        newest = find_payment(book, refund.payment_id).refund_id
        if newest != refund.id:
            raise RefundSuperseded(
                f"{refund.id} cannot be retried, because its payment has a newer refund, {newest}",
                refund_id=newest,
            )
        moved = refund_movements(book, refund)
        if refund.state is _State.REFUNDED:
            two_step.check_posted(book, record, self.transaction_id, refund.id, moved)
            refund = replace(refund, transaction_id=self.transaction_id)
        _take_step(book, record, refund, moved)

    def rule_inputs(self, book: Book) -> Inputs | None:
        """The rules check a refund only at the steps that hold its funds."""
        if self.action not in EFFECTS or EFFECTS[self.action].funds is not Funds.HELD:
            return None
        return refund_inputs(refund_movements(book, find_refund(book, self.refund_id)))


def find_refund(book: Book, id: str) -> RefundRow:
    refund = book.get(RefundRow, position_of(id))
    if refund is None or refund.id != id:
        raise RefundNotFound(f"there is no refund {quoted(id)}")
    return refund


def refund_movements(book: Book, refund: RefundRow) -> list[Movement]:
    splits = cast(Record[RefundRequested], book.record_at(refund.created)).event.splits
    return return_movements(book, find_payment(book, refund.payment_id), refund.amount, splits)


def refund_inputs(moved: list[Movement]) -> Inputs:
    return inputs_of(MovementKind.REFUND, moved)


def _take_step(book: Book, record: Record[Any], refund: RefundRow, moved: list[Movement]) -> None:
    """Applies the step's line of `EFFECTS` to the payment, its shares and the holds."""
    effect = EFFECTS[refund.action]
    payment = find_payment(book, refund.payment_id)
    payment = payment.after_step(record, PAYMENT_ACTIONS[refund.action], refund.reason)

    if effect.source is Total.REFUNDABLE:
        check_refundable(payment, refund.amount)
        claim_shares(book, record, shares_of(book, payment), moved)
    if effect.destination is Total.REFUNDABLE:
        release_shares(book, record, shares_of(book, payment), moved)

    two_step.update_holds(book, record, moved, effect.funds, effect.in_flight)
    if effect.funds is Funds.HELD:
        two_step.check_new_hold(book, record, moved, refund_inputs)
    if effect.funds is Funds.RELEASED:
        two_step.release_rule_usage(book, record, moved, find_refund(book, refund.id).position)

    book.put(replace(_move_amount(payment, refund.amount, effect), refund_id=refund.id))
    book.put(refund)
    if effect.destination is Total.REFUNDED:
        reopen_invoices(book, record, payment, refund.id, moved)


def _move_amount(payment: PaymentRow, amount: int, effect: Effect) -> PaymentRow:
    totals = {
        Total.REFUNDABLE: payment.refundable,  # This is derived, and not stored.
        Total.REFUNDING: payment.refunding,
        Total.REFUNDED: payment.refunded,
    }
    totals[effect.source] -= amount
    totals[effect.destination] += amount
    return replace(payment, refunding=totals[Total.REFUNDING], refunded=totals[Total.REFUNDED])


def _add_approval(book: Book, record: Record[Any], refund: RefundRow) -> RefundRow:
    """Counts an approval. The refund stays INITIATED until it has all that it needs."""
    person = _acting_person(record)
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


def _acting_person(record: Record[Any]) -> str:
    return record.content.actor or record.content.principal


def normal_person(person: str) -> str:
    """Normalises a name, so that `Ana` and `ana ` count as one person."""
    return unicode_14.strip(unicode_14.casefold(unicode_14.nfc(person)))
