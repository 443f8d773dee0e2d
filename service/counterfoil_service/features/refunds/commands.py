"""The commands that request a refund and take it through its steps, or make one at once."""

from datetime import datetime, timedelta

from msgspec.structs import replace

from counterfoil_service.domain.chain import lifecycles, limits
from counterfoil_service.domain.chain.book import Book
from counterfoil_service.domain.chain.commands import Command, RecordWriter
from counterfoil_service.domain.chain.money import from_minor, minor_in_field, to_minor
from counterfoil_service.domain.posting import two_step
from counterfoil_service.domain.posting.transactions import Waiver
from counterfoil_service.features.payments.model import find_payment
from counterfoil_service.features.payments.shares import Split
from counterfoil_service.features.refunds.events import (
    RefundChanged,
    RefundRequested,
    check_takes_refund,
    refund_movements,
    request_event,
)
from counterfoil_service.features.refunds.model import (
    ID_PREFIX,
    RefundAction,
    RefundRow,
    RefundState,
    find_refund,
)
from counterfoil_service.features.refunds.policy import REFUND_POLICY
from counterfoil_service.features.refunds.repayments import (
    Routing,
    choose_repayment,
    date_of,
    with_draw,
)


class RequestRefund(Command, frozen=True, tag="request_refund"):
    """Asks to return part or all of a settled payment. No funds are held until it is processed."""

    payment_id: str
    amount: str
    reason: str
    splits: tuple[Split, ...] = ()
    due_time: datetime | None = None
    concurrent: bool = False
    gateway_reference: str = ""
    draw_on: str = ""
    metadata: dict[str, str] | None = None

    def validate(self) -> None:
        lifecycles.check_step("payment_id", self.payment_id, self.reason, needs_reason=True)
        limits.check_metadata("metadata", self.metadata or {})
        limits.check_text("gateway_reference", self.gateway_reference)

    def decide(self, book: Book, writer: RecordWriter) -> RefundRequested:
        payment, policy = find_payment(book, self.payment_id), REFUND_POLICY.get(book)
        # Refuse a wrong state or a used reference before looking at the amount.
        check_takes_refund(payment, writer.now, concurrent=self.concurrent)
        lifecycles.check_reference_unused(book, ID_PREFIX, self.gateway_reference)
        amount = minor_in_field("amount", self.amount, payment.scale)
        splits, routing = choose_repayment(book, payment, amount, self.splits)
        requested = RefundRequested(
            payment_id=payment.id,
            amount=from_minor(amount, payment.scale),
            currency=payment.currency,
            splits=splits,
            reason=self.reason,
            rule=policy.rule_for(payment.currency, payment.scale, amount),
            due_time=self.due_time or writer.now + timedelta(seconds=policy.due_seconds),
            routing=routing,
            concurrent=self.concurrent,
            gateway_reference=self.gateway_reference,
            metadata=self.metadata,
        )
        if not self.draw_on:
            return requested
        routing = with_draw(book, writer.now, payment, requested, self.draw_on)
        return replace(requested, routing=routing)


class ChangeRefund(Command, frozen=True, tag="change_refund"):
    """Takes any step of a refund after its request. Completing it also posts its transaction."""

    refund_id: str
    action: RefundAction
    reason: str = ""
    gateway_reference: str = ""
    effective_time: datetime | None = None
    draw_on: str = ""

    def validate(self) -> None:
        lifecycles.check_step("refund_id", self.refund_id, self.reason)
        limits.check_text("gateway_reference", self.gateway_reference)

    def decide(self, book: Book, writer: RecordWriter) -> RefundChanged:
        refund, reference = find_refund(book, self.refund_id), self.gateway_reference
        changed = RefundChanged(refund.id, self.action, self.reason, gateway_reference=reference)
        state = refund.state_after(self.action)
        if state is RefundState.PROCESSING:
            return replace(changed, routing=self._routing(book, writer.now, refund))
        if state is not RefundState.REFUNDED:
            return changed
        payment = find_payment(book, refund.payment_id)
        date = date_of(book, writer.now, self.effective_time, payment.latest_capture_time)
        reference = refund.gateway_reference or reference or payment.gateway_reference
        transaction_id = two_step.post(
            book,
            writer,
            refund_movements(book, refund),
            refund.id,
            Waiver.HELD,
            f"Refund of {payment.id}",
            reference=two_step.gateway(reference),
            metadata=request_event(book, refund).metadata,
            effective_time=date,
        )
        return replace(changed, transaction_id=transaction_id, effective_time=date)

    def _routing(self, book: Book, now: datetime, refund: RefundRow) -> Routing | None:
        """Works out what `draw_on` pays, since a payout may have come after the request."""
        requested = request_event(book, refund)
        draw_on = self.draw_on or (requested.routing.draw_on if requested.routing else "")
        if not draw_on:
            return None
        return with_draw(book, now, find_payment(book, refund.payment_id), requested, draw_on)


class RefundPayment(Command, frozen=True, tag="refund_payment"):
    """Requests, processes and completes a refund that the policy lets go without approval."""

    payment_id: str
    amount: str
    reason: str
    splits: tuple[Split, ...] = ()
    gateway_reference: str = ""
    draw_on: str = ""
    effective_time: datetime | None = None
    override_min_balance: bool = False
    metadata: dict[str, str] | None = None

    def validate(self) -> None:
        self._request()  # Building a command validates it.

    def decide(self, book: Book, writer: RecordWriter) -> RefundChanged:
        requested, payment = (
            self._request().decide(book, writer),
            find_payment(book, self.payment_id),
        )
        amount = to_minor(requested.amount, payment.scale)
        rule = REFUND_POLICY.get(book).automatic_rule(payment, amount)
        id = writer.write(replace(requested, rule=rule)).id(ID_PREFIX)
        writer.write(RefundChanged(id, RefundAction.PROCESS, overridden=self.override_min_balance))
        complete = ChangeRefund(
            id,
            RefundAction.COMPLETE,
            effective_time=self.effective_time,
            idempotency_key=self.idempotency_key,
        )
        return complete.decide(book, writer)

    def _request(self) -> RequestRefund:
        return RequestRefund(
            self.payment_id,
            self.amount,
            self.reason,
            self.splits,
            concurrent=True,
            gateway_reference=self.gateway_reference,
            draw_on=self.draw_on,
            metadata=self.metadata,
            idempotency_key=self.idempotency_key,
        )
