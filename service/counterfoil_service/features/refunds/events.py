"""The events of a refund. Each applies its line of `EFFECTS` to the payment and the holds."""

from datetime import datetime
from functools import partial
from typing import Any, Self, cast

import msgspec
from msgspec.structs import replace

from counterfoil_service.domain.accounts.accounts import AccountState, Movement, check_open
from counterfoil_service.domain.accounts.periods import check_period_open
from counterfoil_service.domain.chain import lifecycles
from counterfoil_service.domain.chain.book import Book
from counterfoil_service.domain.chain.errors import BrokenRecord, InvalidArgument
from counterfoil_service.domain.chain.money import to_minor
from counterfoil_service.domain.chain.records import Event, Record, canonical_json
from counterfoil_service.domain.posting import two_step
from counterfoil_service.domain.posting.minimums import put_override
from counterfoil_service.domain.posting.two_step import Funds, InFlight
from counterfoil_service.domain.rules.decisions import JudgedEvent, inputs_of
from counterfoil_service.domain.rules.judging import Inputs, MovementKind
from counterfoil_service.features.invoices.payments import reopen_invoices
from counterfoil_service.features.payments.model import (
    CAPTURED,
    PaymentAction,
    PaymentRow,
    find_payment,
)
from counterfoil_service.features.payments.shares import Split
from counterfoil_service.features.refunds import repayments
from counterfoil_service.features.refunds.model import (
    EFFECTS,
    ID_PREFIX,
    NO_REFUND_IN_FLIGHT,
    PAYMENT_ACTIONS,
    RefundAction,
    RefundRow,
    RefundState,
    RefundSuperseded,
    Total,
    acting_person,
    add_approval,
    find_refund,
)
from counterfoil_service.features.refunds.policy import REFUND_POLICY, ApprovalRule
from counterfoil_service.features.refunds.repayments import Repayment, Routing

_State, _Action = RefundState, RefundAction


class RefundRequested(Event, frozen=True, tag="refund_requested"):
    """A refund was requested, under the approval rule that the policy gave for its amount."""

    id_prefix = ID_PREFIX

    payment_id: str
    amount: str
    currency: str
    splits: tuple[Split, ...]
    reason: str
    rule: ApprovalRule
    due_time: datetime
    routing: Routing | None = None
    concurrent: bool = False
    gateway_reference: str = ""
    metadata: dict[str, str] | None = None

    @property
    def is_automatic(self) -> bool:
        return self.rule.approvals == 0

    def apply(self, book: Book, record: Record[Self]) -> None:
        payment = find_payment(book, self.payment_id)
        check_takes_refund(payment, record.time, concurrent=self.concurrent)
        amount, policy = to_minor(self.amount, payment.scale), REFUND_POLICY.get(book)
        if self.is_automatic:
            rule = policy.automatic_rule(payment, amount)
            payment = replace(payment, automatic_refunds=payment.automatic_refunds + amount)
        else:
            rule = policy.rule_for(payment.currency, payment.scale, amount)
        if self.rule != rule or self.currency != payment.currency:
            raise BrokenRecord(
                "the refund's approval rule or currency does not match its policy or payment"
            )
        if self.due_time <= record.time:
            raise InvalidArgument("due_time has already passed", field="due_time")
        state = _State.APPROVED if self.is_automatic else _State.INITIATED
        refund = RefundRow(
            **lifecycles.step_columns(record, _Action.REQUEST, state, self.reason),
            created=record.position,
            id=record.id(ID_PREFIX),
            create_time=record.time,
            due_time=self.due_time,
            payment_id=payment.id,
            currency=payment.currency,
            scale=payment.scale,
            amount=amount,
            requester=acting_person(record),
            approvals_required=rule.approvals,
        )
        refund = _assign_reference(book, record, refund, self.gateway_reference)
        back = repayments.repayment_of(book, payment, self)
        for account, _ in back.moved:
            # A frozen or excluded account is refused later, when the funds are held.
            if account.state is AccountState.CLOSED:
                check_open(account)
        book.put(_take_step(book, record, replace(payment, refund_id=refund.id), refund, back))
        book.put(refund)


class RefundChanged(JudgedEvent, frozen=True, tag="refund_changed"):
    """A refund took a step after its request."""

    refund_id: str
    action: RefundAction
    reason: str = ""
    transaction_id: str = ""
    """This and `effective_time` are set only on the step that completes the refund."""
    effective_time: datetime | None = None
    gateway_reference: str = ""
    overridden: bool = False
    routing: Routing | None = None
    """A step that holds the funds of a refund with `draw_on` says anew what that account pays."""

    def apply(self, book: Book, record: Record[Self]) -> None:
        before = find_refund(book, self.refund_id)
        state = before.state_after(self.action)
        refund = replace(before, **lifecycles.step_columns(record, self.action, state, self.reason))
        if self.action is _Action.APPROVE:
            book.put(add_approval(book, record, refund))
            return
        payment, requested = find_payment(book, refund.payment_id), request_event(book, refund)
        if self.action is _Action.RETRY and not requested.concurrent:
            _check_newest(payment, refund)
        refund = _assign_reference(book, record, refund, self.gateway_reference)
        back = repayments.repayment_of(book, payment, requested)
        if self.routing:
            refund = replace(refund, routing=canonical_json(self.routing).decode())
            back = self._reroute(book, record, back, refund_movements(book, refund))
        if state is _State.REFUNDED:
            two_step.check_posted(
                book, record, self.transaction_id, refund.id, back.moved, self.effective_time
            )
            refund = replace(refund, transaction_id=self.transaction_id)
        payment = _take_step(book, record, payment, refund, back)
        if EFFECTS[self.action].funds is Funds.HELD:
            self._check_hold(book, record, requested, back.moved)
        if EFFECTS[self.action].funds is Funds.RELEASED:
            two_step.release_rule_usage(book, record, back.moved, before.position)
        book.put(replace(payment, effective_time=self.effective_time))
        book.put(refund)
        if state is _State.REFUNDED:
            reopen_invoices(book, record, payment, refund.id, back.shares)

    def rule_inputs(self, book: Book) -> Inputs | None:
        """The rules check a refund only at the steps that hold its funds."""
        if self.action not in EFFECTS or EFFECTS[self.action].funds is not Funds.HELD:
            return None
        refund = find_refund(book, self.refund_id)
        if self.routing:
            refund = replace(refund, routing=canonical_json(self.routing).decode())
        return refund_inputs(refund_movements(book, refund))

    def _reroute(
        self, book: Book, record: Record[Self], back: Repayment, moved: list[Movement]
    ) -> Repayment:
        """Moves a refund that is in flight from the accounts of its request to those that pay."""
        if EFFECTS[self.action].funds is not Funds.HELD:
            raise BrokenRecord(f"{self.refund_id} is routed anew by a step that holds nothing")
        if EFFECTS[self.action].in_flight is InFlight.STAYS:
            two_step.update_holds(book, record, back.moved, Funds.UNCHANGED, InFlight.ENDS)
            two_step.update_holds(book, record, moved, Funds.UNCHANGED, InFlight.STARTS)
        return back._replace(moved=moved)

    def _check_hold(
        self, book: Book, record: Record[Self], requested: RefundRequested, moved: list[Movement]
    ) -> None:
        if not requested.is_automatic:  # That one posts at once, on a date of its own.
            check_period_open(book, record.time)
        two_step.check_new_hold(book, record, moved, overridden=self.overridden)
        two_step.judge_hold(book, record, moved, partial(refund_inputs, moved))
        if self.overridden:
            put_override(book, record, self.refund_id, requested.reason)


def check_takes_refund(payment: PaymentRow, time: datetime, *, concurrent: bool) -> None:
    states = CAPTURED if concurrent else NO_REFUND_IN_FLIGHT
    payment.check_captured(PaymentAction.REQUEST_REFUND, time, states)


def request_event(book: Book, refund: RefundRow) -> RefundRequested:
    """Returns a refund's request, with the routing that now applies."""
    return as_routed(refund, cast(Record[RefundRequested], book.record_at(refund.created)).event)


def as_routed(refund: RefundRow, requested: RefundRequested) -> RefundRequested:
    if not refund.routing:
        return requested
    return replace(requested, routing=msgspec.json.decode(refund.routing, type=Routing))


def refund_movements(book: Book, refund: RefundRow) -> list[Movement]:
    payment = find_payment(book, refund.payment_id)
    return repayments.repayment_of(book, payment, request_event(book, refund)).moved


def refund_inputs(moved: list[Movement]) -> Inputs:
    return inputs_of(MovementKind.REFUND, moved)


def _take_step(
    book: Book, record: Record[Any], payment: PaymentRow, refund: RefundRow, back: Repayment
) -> PaymentRow:
    """Applies the step's line of `EFFECTS`, and returns the payment as the step leaves it."""
    effect = EFFECTS[refund.action]
    if effect.source is Total.REFUNDABLE:
        payment = repayments.claim(book, record, payment, back)
    if effect.destination is Total.REFUNDABLE:
        payment = repayments.release(book, record, payment, back)
    two_step.update_holds(book, record, back.moved, effect.funds, effect.in_flight)

    totals = {
        Total.REFUNDABLE: payment.refundable,  # This is derived, and not stored.
        Total.WAITING: payment.refunding - payment.refunds_processing,
        Total.PROCESSING: payment.refunds_processing,
        Total.REFUNDED: payment.refunded,
    }
    totals[effect.source] -= refund.amount
    totals[effect.destination] += refund.amount
    refunding = totals[Total.WAITING] + totals[Total.PROCESSING]
    payment = replace(payment, refunding=refunding, refunded=totals[Total.REFUNDED])
    action = PAYMENT_ACTIONS[refund.action]
    return payment.after_repayment(record, action, refund.reason, totals[Total.PROCESSING])


def _check_newest(payment: PaymentRow, refund: RefundRow) -> None:
    if (newest := payment.refund_id) != refund.id:
        raise RefundSuperseded(
            f"{refund.id} cannot be retried, because its payment has a newer refund, {newest}",
            refund_id=newest,
        )


def _assign_reference(
    book: Book, record: Record[Any], refund: RefundRow, reference: str
) -> RefundRow:
    if reference in ("", refund.gateway_reference):
        return refund
    lifecycles.check_no_reference_yet(refund.id, refund.gateway_reference)
    lifecycles.take_unused_reference(book, record, refund.id, reference)
    return replace(refund, gateway_reference=reference)
