"""The commands that request a refund and take it through its steps."""

from datetime import datetime, timedelta

from counterfoil_service.domain.chain.book import Book
from counterfoil_service.domain.chain.commands import Command, RecordWriter
from counterfoil_service.domain.chain.lifecycles import check_step
from counterfoil_service.domain.chain.money import from_minor, to_minor
from counterfoil_service.domain.posting import two_step
from counterfoil_service.domain.posting.transactions import Waiver
from counterfoil_service.features.payments.model import PaymentAction, find_payment
from counterfoil_service.features.payments.shares import Split
from counterfoil_service.features.refunds.model import (
    RefundAction,
    RefundChanged,
    RefundRequested,
    RefundState,
    find_refund,
    refund_movements,
)
from counterfoil_service.features.refunds.policy import REFUND_POLICY
from counterfoil_service.features.refunds.returns import choose_splits


class RequestRefund(Command, frozen=True, tag="request_refund"):
    """Asks to return part or all of a settled payment. No funds are held until it is processed."""

    payment_id: str
    amount: str
    reason: str
    splits: tuple[Split, ...] = ()
    due_time: datetime | None = None

    def validate(self) -> None:
        check_step("payment_id", self.payment_id, self.reason, needs_reason=True)

    def decide(self, book: Book, writer: RecordWriter) -> RefundRequested:
        payment, policy = find_payment(book, self.payment_id), REFUND_POLICY.get(book)
        # Refuse a payment in the wrong state before looking at the amount.
        payment.state_after(PaymentAction.REQUEST_REFUND, writer.now)
        amount = to_minor(self.amount, payment.scale)
        return RefundRequested(
            payment_id=payment.id,
            amount=from_minor(amount, payment.scale),
            currency=payment.currency,
            splits=choose_splits(book, payment, amount, self.splits),
            reason=self.reason,
            rule=policy.rule_for(payment.currency, payment.scale, amount),
            due_time=self.due_time or writer.now + timedelta(seconds=policy.due_seconds),
        )


class ChangeRefund(Command, frozen=True, tag="change_refund"):
    """Takes any step of a refund after its request. Completing it also posts its transaction."""

    refund_id: str
    action: RefundAction
    reason: str = ""

    def validate(self) -> None:
        check_step("refund_id", self.refund_id, self.reason)

    def decide(self, book: Book, writer: RecordWriter) -> RefundChanged:
        refund, transaction_id = find_refund(book, self.refund_id), ""
        if refund.state_after(self.action) is RefundState.REFUNDED:
            moved, description = refund_movements(book, refund), f"Refund of {refund.payment_id}"
            transaction_id = two_step.post(book, writer, moved, refund.id, Waiver.HELD, description)
        return RefundChanged(refund.id, self.action, self.reason, transaction_id)
