"""The commands that create, process, settle and fail payments."""

from datetime import datetime, timedelta

from counterfoil_service.domain.accounts.accounts import find_account
from counterfoil_service.domain.chain import limits
from counterfoil_service.domain.chain.book import Book
from counterfoil_service.domain.chain.commands import Command, RecordWriter
from counterfoil_service.domain.chain.errors import InvalidArgument
from counterfoil_service.domain.chain.lifecycles import check_step
from counterfoil_service.domain.chain.money import from_minor, to_minor
from counterfoil_service.domain.posting import two_step
from counterfoil_service.domain.posting.transactions import Waiver
from counterfoil_service.features.payments.model import (
    ID_PREFIX,
    PaymentAction,
    PaymentChanged,
    PaymentCreated,
    PaymentRow,
    PaymentSettled,
    capture_movements,
    creation_event,
    find_payment,
)
from counterfoil_service.features.payments.shares import Split, at_full_scale


class CreatePayment(Command, frozen=True, tag="create_payment"):
    """Holds the funds of a new payment. With `settle`, it also processes and settles it."""

    debit_account: str
    credit_account: str
    amount: str
    currency: str = ""
    gateway_reference: str = ""
    description: str = ""
    metadata: dict[str, str] | None = None
    expire_time: datetime | None = None
    ttl: timedelta | None = None
    settle: bool = False
    splits: tuple[Split, ...] = ()

    def validate(self) -> None:
        limits.check_text("gateway_reference", self.gateway_reference)
        limits.check_text("description", self.description, limits.DESCRIPTION_CHARACTERS)
        limits.check_metadata("metadata", self.metadata or {})
        if self.debit_account == self.credit_account:
            raise InvalidArgument(
                "debit_account and credit_account must differ", field="credit_account"
            )
        if self.splits and not self.settle:
            raise InvalidArgument(
                "splits are allowed only with settle; otherwise pass them to SettlePayment",
                field="splits",
            )

    def account_names(self) -> list[str]:
        return [self.debit_account, self.credit_account, *(split.account for split in self.splits)]

    def decide(self, book: Book, writer: RecordWriter) -> PaymentCreated | PaymentSettled:
        account = find_account(book, self.debit_account)
        created = PaymentCreated(
            debit_account=self.debit_account,
            credit_account=self.credit_account,
            amount=from_minor(to_minor(self.amount, account.scale), account.scale),
            currency=self.currency or account.currency,
            expire_time=writer.now + self.ttl if self.ttl else self.expire_time,
            gateway_reference=self.gateway_reference,
            description=self.description,
            metadata=self.metadata,
        )
        if not self.settle:
            return created
        id = writer.write(created).id(ID_PREFIX)
        writer.write(PaymentChanged(id, PaymentAction.PROCESS))
        settle = SettlePayment(id, splits=self.splits, idempotency_key=self.idempotency_key)
        return settle.decide(book, writer)


class ChangePayment(Command, frozen=True, tag="change_payment"):
    """Moves a payment to PROCESSING or to FAILED."""

    payment_id: str
    action: PaymentAction
    reason: str = ""
    gateway_reference: str = ""

    def validate(self) -> None:
        check_step("payment_id", self.payment_id, self.reason)
        limits.check_text("gateway_reference", self.gateway_reference)

    def decide(self, book: Book, writer: RecordWriter) -> PaymentChanged:
        return PaymentChanged(self.payment_id, self.action, self.reason, self.gateway_reference)


class SettlePayment(Command, frozen=True, tag="settle_payment"):
    """Posts all or part of what a payment holds, and releases the hold."""

    payment_id: str
    amount: str = ""
    """If this is empty, the whole held amount is captured."""
    splits: tuple[Split, ...] = ()
    reason: str = ""
    gateway_reference: str = ""

    def validate(self) -> None:
        check_step("payment_id", self.payment_id, self.reason)
        limits.check_text("gateway_reference", self.gateway_reference)

    def decide(self, book: Book, writer: RecordWriter) -> PaymentSettled:
        payment = find_payment(book, self.payment_id)
        # Refuse a payment in the wrong state before looking at the amount.
        payment.state_after(PaymentAction.SETTLE, writer.now)
        amount = to_minor(self.amount, payment.scale) if self.amount else payment.amount
        splits = self._complete_splits(payment, amount)
        moved = capture_movements(book, payment, amount, splits)
        created = creation_event(book, payment)
        description = created.description or f"Payment {payment.id}"
        transaction_id = two_step.post(
            book, writer, moved, payment.id, Waiver.HELD, description, created.metadata
        )
        return PaymentSettled(
            payment.id,
            from_minor(amount, payment.scale),
            splits,
            transaction_id,
            self.reason,
            self.gateway_reference,
        )

    def _complete_splits(self, payment: PaymentRow, amount: int) -> tuple[Split, ...]:
        """Gives the credit account whatever the splits leave, unless a split already names it."""
        splits = at_full_scale(self.splits, payment.scale)
        rest = amount - sum(to_minor(split.amount, payment.scale) for split in splits)
        if rest <= 0 or any(split.account == payment.credit_account for split in splits):
            return splits
        return (Split(payment.credit_account, from_minor(rest, payment.scale)), *splits)
