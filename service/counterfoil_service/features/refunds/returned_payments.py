"""A settled payment that the bank sends back, such as a payout to an account that is closed.

The money has already come back, so a return is not refused for lack of funds or because an account
is frozen or closed.
"""

from datetime import datetime
from typing import Self

from msgspec.structs import replace

from counterfoil_service.domain.chain.book import Book
from counterfoil_service.domain.chain.commands import Command, RecordWriter
from counterfoil_service.domain.chain.errors import InvalidTransition
from counterfoil_service.domain.chain.money import from_minor
from counterfoil_service.domain.chain.records import Event, Record
from counterfoil_service.domain.posting import two_step
from counterfoil_service.domain.posting.transactions import Waiver
from counterfoil_service.features.invoices.payments import reopen_invoices
from counterfoil_service.features.payments.commands import check_payment_step
from counterfoil_service.features.payments.holding import PaymentChanged, creation_event
from counterfoil_service.features.payments.model import PaymentAction, find_payment
from counterfoil_service.features.payments.references import assign_reference, named_payment
from counterfoil_service.features.payments.shares import ExceedsCapture, Split
from counterfoil_service.features.refunds import repayments
from counterfoil_service.features.refunds.repayments import Routing


class PaymentReturned(Event, frozen=True, tag="payment_returned"):
    """A payment came back, by the transaction in the record just before this one."""

    payment_id: str
    amount: str
    splits: tuple[Split, ...]
    reason: str
    routing: Routing | None = None
    transaction_id: str = ""
    gateway_reference: str = ""
    effective_time: datetime | None = None

    def apply(self, book: Book, record: Record[Self]) -> None:
        payment = find_payment(book, self.payment_id)
        payment.check_captured(PaymentAction.RETURN, record.time)
        back = repayments.repayment_of(book, payment, self)
        two_step.check_posted(
            book, record, self.transaction_id, payment.id, back.moved, self.effective_time
        )
        payment = repayments.claim(book, record, payment, back)
        payment = assign_reference(book, record, payment, self.gateway_reference)
        payment = replace(
            payment,
            returned=payment.returned + back.amount,
            return_transaction_id=self.transaction_id,
        )
        step = payment.after_repayment(
            record, PaymentAction.RETURN, self.reason, payment.refunds_processing
        )
        book.put(replace(step, step_amount=back.amount, effective_time=self.effective_time))
        reopen_invoices(book, record, payment, payment.id, back.shares)


class ReturnPayment(Command, frozen=True, tag="return_payment"):
    """Sends back all that refunds and disputes leave of a payment, and releases any open hold."""

    payment_id: str
    reason: str
    gateway_reference: str = ""
    effective_time: datetime | None = None

    def validate(self) -> None:
        check_payment_step(self.payment_id, self.gateway_reference, self.reason, needs_reason=True)

    def decide(self, book: Book, writer: RecordWriter) -> PaymentReturned:
        payment = named_payment(book, self.payment_id, self.gateway_reference)
        payment.check_captured(PaymentAction.RETURN, writer.now)
        if not payment.refundable:
            if payment.returned:
                raise InvalidTransition(f"{payment.id} is RETURNED already", state="RETURNED")
            message = f"refunds and disputes leave nothing of {payment.id} to return"
            raise ExceedsCapture(message, refundable=from_minor(0, payment.scale))
        if payment.held_at(writer.now):
            writer.write(PaymentChanged(payment.id, PaymentAction.FAIL, self.reason))
        splits, routing = repayments.choose_repayment(book, payment, payment.refundable)
        date = repayments.date_of(
            book, writer.now, self.effective_time, payment.latest_capture_time
        )
        returned = PaymentReturned(
            payment.id,
            from_minor(payment.refundable, payment.scale),
            splits,
            self.reason,
            routing,
            gateway_reference=self.gateway_reference,
            effective_time=date,
        )
        moved = repayments.repayment_of(book, payment, returned).moved
        two_step.reopen_accounts(writer, moved, f"{payment.id} was returned")
        transaction_id = two_step.post(
            book,
            writer,
            moved,
            payment.id,
            Waiver.RETURNED,
            f"Return of {payment.id}",
            reference=two_step.gateway(payment.gateway_reference or self.gateway_reference),
            metadata=creation_event(book, payment).metadata,
            effective_time=date,
        )
        return replace(returned, transaction_id=transaction_id)
