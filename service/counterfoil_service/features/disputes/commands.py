"""The commands that open and decide disputes."""

from datetime import datetime

from msgspec.structs import replace

from counterfoil_service.domain.chain import lifecycles, limits
from counterfoil_service.domain.chain.book import Book
from counterfoil_service.domain.chain.commands import Command, RecordWriter
from counterfoil_service.domain.chain.errors import InvalidArgument
from counterfoil_service.domain.chain.money import from_minor, minor_in_field
from counterfoil_service.domain.chain.records import REVISION
from counterfoil_service.domain.posting import two_step
from counterfoil_service.domain.posting.transactions import Waiver, find_transaction
from counterfoil_service.features.disputes.model import (
    ID_PREFIX,
    DisputeAction,
    DisputeChanged,
    DisputeOpened,
    DisputeState,
    find_dispute,
    posted_by,
    shortfalls,
)
from counterfoil_service.features.payments.model import PaymentAction, find_payment
from counterfoil_service.features.payments.shares import Split
from counterfoil_service.features.refunds.repayments import (
    choose_repayment,
    date_of,
    repayment_of,
    with_draw,
)

_POSTINGS = {
    DisputeAction.LOSE: (Waiver.LOST_DISPUTE, "Lost dispute"),
    DisputeAction.RECOVER: (Waiver.RETURNED, "Recovered dispute"),
}


class OpenDispute(Command, frozen=True, tag="open_dispute"):
    """Opens a dispute, after reopening any of its accounts that are closed."""

    payment_id: str
    amount: str
    reason: str
    splits: tuple[Split, ...] = ()
    gateway_reference: str = ""
    draw_on: str = ""
    even_if_refunded: bool = False

    def validate(self) -> None:
        lifecycles.check_step("payment_id", self.payment_id, self.reason, needs_reason=True)
        limits.check_text("gateway_reference", self.gateway_reference)

    def decide(self, book: Book, writer: RecordWriter) -> DisputeOpened:
        payment = find_payment(book, self.payment_id)
        # Refuse a wrong state or a used reference before looking at the amount.
        payment.check_captured(PaymentAction.OPEN_DISPUTE, writer.now)
        lifecycles.check_reference_unused(book, ID_PREFIX, self.gateway_reference)
        amount = minor_in_field("amount", self.amount, payment.scale)
        is_excess = self.even_if_refunded and amount > payment.refundable
        splits, routing = choose_repayment(
            book, payment, amount, self.splits, even_if_refunded=is_excess
        )
        opened = DisputeOpened(
            payment.id,
            from_minor(amount, payment.scale),
            payment.currency,
            splits,
            self.reason,
            self.gateway_reference,
            routing,
            is_excess,
        )
        if self.draw_on:
            # What the account cannot pay stays with the accounts of the splits, as without it.
            routing = with_draw(
                book, writer.now, payment, opened, self.draw_on, within_its_funds=True
            )
            opened = replace(opened, routing=routing)
        moved = repayment_of(book, payment, opened).moved
        two_step.reopen_accounts(writer, moved, f"{payment.id} is disputed")
        return opened


class ChangeDispute(Command, frozen=True, tag="change_dispute"):
    dispute_id: str
    action: DisputeAction
    reason: str = ""
    effective_time: datetime | None = None
    after_loss: bool = False

    def validate(self) -> None:
        lifecycles.check_step("dispute_id", self.dispute_id, self.reason)
        if self.effective_time and self.action is DisputeAction.WIN and not self.after_loss:
            raise InvalidArgument(
                "a win posts nothing unless it comes after a loss, so effective_time needs "
                "after_loss",
                field="effective_time",
            )

    def decide(self, book: Book, writer: RecordWriter) -> DisputeChanged:
        dispute = find_dispute(book, self.dispute_id)
        is_recovery = self.after_loss and dispute.state is DisputeState.LOST
        action = DisputeAction.RECOVER if is_recovery else self.action
        dispute.state_after(action)
        changed = DisputeChanged(dispute.id, action, self.reason)
        if action not in _POSTINGS:
            return changed
        payment, (waiver, label) = find_payment(book, dispute.payment_id), _POSTINGS[action]
        moved, undone_time = posted_by(book, dispute, action), payment.latest_capture_time
        if is_recovery:
            undone_time = find_transaction(book, dispute.transaction_id).event.effective_time
        date = date_of(book, writer.now, self.effective_time, undone_time)
        two_step.reopen_accounts(writer, moved, f"{dispute.id} was won after it was lost")
        id = two_step.post(
            book,
            writer,
            moved,
            dispute.id,
            waiver,
            f"{label} of {payment.id}",
            reference=two_step.gateway(dispute.gateway_reference or payment.gateway_reference),
            effective_time=date,
        )
        breaches = tuple(shortfalls(book, moved, action, writer.now, REVISION))
        return replace(changed, transaction_id=id, breaches=breaches, effective_time=date)
