"""The commands that create, adjust, process, settle and fail payments."""

from datetime import datetime, timedelta

from counterfoil_service.domain.accounts.accounts import DEBIT_SIGN, AccountRow, find_account
from counterfoil_service.domain.accounts.periods import check_period_open
from counterfoil_service.domain.chain import limits
from counterfoil_service.domain.chain.book import Book
from counterfoil_service.domain.chain.commands import Command, RecordWriter
from counterfoil_service.domain.chain.errors import InvalidArgument, quoted
from counterfoil_service.domain.chain.money import from_minor, minor_in_field
from counterfoil_service.domain.chain.records import Event, Record, position_of
from counterfoil_service.domain.posting import allocation, two_step
from counterfoil_service.domain.posting.allocation import Source
from counterfoil_service.domain.posting.transactions import Waiver
from counterfoil_service.features.payments.amounts import (
    adjustment,
    check_capture_limit,
    complete_splits,
    renewed_expiry,
)
from counterfoil_service.features.payments.captures import (
    PaymentSettled,
    capture_movements,
)
from counterfoil_service.features.payments.holding import (
    HeldSource,
    PaymentAdjusted,
    PaymentChanged,
    PaymentCreated,
    PaymentExpired,
    creation_event,
)
from counterfoil_service.features.payments.model import (
    ID_PREFIX,
    PaymentAction,
    PaymentRow,
    PaymentState,
    find_payment,
)
from counterfoil_service.features.payments.references import (
    FailureReported,
    failed_early,
    is_known,
    named_payment,
)
from counterfoil_service.features.payments.shares import Split

_Action = PaymentAction


class CreatePayment(Command, frozen=True, tag="create_payment"):
    """Holds the funds of a new payment. With `settle`, it also processes and settles it."""

    debit_account: str
    """This is empty if there are `sources`."""
    credit_account: str
    amount: str
    """If this is empty, the amount is all that is available."""
    currency: str = ""
    gateway_reference: str = ""
    description: str = ""
    metadata: dict[str, str] | None = None
    expire_time: datetime | None = None
    ttl: timedelta | None = None
    settle: bool = False
    splits: tuple[Split, ...] = ()
    sources: tuple[Source, ...] = ()
    capture_limit: str = ""
    effective_time: datetime | None = None
    override_min_balance: bool = False
    reason: str = ""

    def validate(self) -> None:
        limits.check_text("gateway_reference", self.gateway_reference)
        limits.check_text("description", self.description, limits.DESCRIPTION_CHARACTERS)
        limits.check_metadata("metadata", self.metadata or {})
        limits.check_reason(self.reason, required=self.override_min_balance)
        if self.override_min_balance and not self.amount:
            raise InvalidArgument("override_min_balance needs an amount", field="amount")
        if self.sources:
            allocation.check_sources(self.sources)
            if self.debit_account:
                raise InvalidArgument("give debit_account or sources, not both", field="sources")
        if self.credit_account in self._payers():
            payer = "sources" if self.sources else "debit_account"
            raise InvalidArgument(f"{payer} and credit_account must differ", field="credit_account")
        for field in ("splits", "effective_time"):
            if getattr(self, field) and not self.settle:
                raise InvalidArgument(
                    f"{field} is allowed only with settle; otherwise pass it to SettlePayment",
                    field=field,
                )

    def account_names(self) -> list[str]:
        return [*self._payers(), self.credit_account, *(split.account for split in self.splits)]

    def decide(self, book: Book, writer: RecordWriter) -> PaymentCreated | PaymentSettled:
        payer = find_account(book, self._payers()[0])
        # A success outranks a failure that was reported for an earlier attempt.
        has_failed = not self.settle and failed_early(book, self.gateway_reference)
        parts = self._parts(book, writer.now, payer, has_failed)
        amount = sum(parts)
        sources = tuple(
            HeldSource(source.account, from_minor(part, payer.scale), source.up_to)
            for source, part in zip(self.sources, parts, strict=False)
        )
        created = PaymentCreated(
            debit_account=payer.name,
            credit_account=self.credit_account,
            amount=from_minor(amount, payer.scale),
            currency=self.currency or payer.currency,
            expire_time=writer.now + self.ttl if self.ttl else self.expire_time,
            gateway_reference=self.gateway_reference,
            description=self.description,
            metadata=self.metadata,
            sources=sources,
            capture_limit=self._capture_limit(amount, payer.scale),
            reason=self.reason,
            overridden=self.override_min_balance,
            has_failed=has_failed,
        )
        if not self.settle:
            return created
        id = writer.write(created, takes_private_data=True).id(ID_PREFIX)
        writer.write(PaymentChanged(id, _Action.PROCESS))
        settle = SettlePayment(
            id,
            splits=self.splits,
            effective_time=self.effective_time,
            idempotency_key=self.idempotency_key,
        )
        return settle.decide(book, writer)

    def is_retry_of(self, book: Book, first: Record[Event], principal: str) -> bool:
        if isinstance(first.event, PaymentSettled):  # The payment's first record has the data.
            first = book.record_at(position_of(first.event.payment_id)) or first
        return super().is_retry_of(book, first, principal)

    def _payers(self) -> list[str]:
        return [source.account for source in self.sources] or [self.debit_account]

    def _parts(self, book: Book, now: datetime, payer: AccountRow, has_failed: bool) -> list[int]:
        """Returns what each source holds, or what the debit account does."""
        bounds = allocation.source_bounds(book, self.sources or [Source(payer.name)], payer)
        if not (self.amount or self.sources) and DEBIT_SIGN[payer.type] > 0:
            raise InvalidArgument(
                f"a debit raises the balance of {payer.type} account {quoted(payer.name)}, so it "
                "cannot pay all that it has; give an amount",
                field="all_available",
            )
        if not self.amount:
            return allocation.draw_all(book, bounds, now, date=None)
        amount = minor_in_field("amount", self.amount, payer.scale)
        if not self.sources:
            return [amount]
        if has_failed:  # It holds nothing, so it needs no funds. A late success draws anew.
            return [amount, *[0] * (len(bounds) - 1)]
        return allocation.draw(book, bounds, amount, now, overridden=self.override_min_balance)

    def _capture_limit(self, amount: int, scale: int) -> str:
        if not self.capture_limit:
            return ""
        limit = minor_in_field("capture_limit", self.capture_limit, scale)
        if limit < amount:
            raise InvalidArgument("capture_limit must be at least amount", field="capture_limit")
        return from_minor(limit, scale)


class ChangePayment(Command, frozen=True, tag="change_payment"):
    """Moves a payment to PROCESSING or to FAILED."""

    payment_id: str
    action: PaymentAction
    reason: str = ""
    gateway_reference: str = ""

    def validate(self) -> None:
        check_payment_step(self.payment_id, self.gateway_reference, self.reason)

    def decide(self, book: Book, writer: RecordWriter) -> PaymentChanged | FailureReported:
        reference = self.gateway_reference
        if self.action is _Action.FAIL and not self.payment_id and not is_known(book, reference):
            return FailureReported(reference, self.reason)
        payment = named_payment(book, self.payment_id, reference)
        changed = PaymentChanged(payment.id, self.action, self.reason, reference)
        if self.action is _Action.PROCESS and failed_early(
            book, reference or payment.gateway_reference
        ):
            writer.write(changed)
            return PaymentChanged(payment.id, _Action.FAIL, "the gateway had reported its failure")
        return changed


class AdjustPayment(Command, frozen=True, tag="adjust_payment"):
    """Gives a payment's hold a new total, a new expiry, or both."""

    payment_id: str
    amount: str = ""
    expire_time: datetime | None = None
    ttl: timedelta | None = None
    reason: str = ""
    gateway_reference: str = ""
    override_min_balance: bool = False

    def validate(self) -> None:
        overridden = self.override_min_balance
        check_payment_step(self.payment_id, self.gateway_reference, self.reason, overridden)
        if not (self.amount or self.expire_time or self.ttl):
            raise InvalidArgument("give amount, expire_time or ttl", field="amount")

    def decide(self, book: Book, writer: RecordWriter) -> PaymentAdjusted:
        payment = named_payment(book, self.payment_id, self.gateway_reference)
        payment.state_after(_Action.ADJUST, writer.now)
        total = (
            minor_in_field("amount", self.amount, payment.scale) if self.amount else payment.amount
        )
        if total < payment.captured:
            raise InvalidArgument(
                "amount is the payment's new total, so it cannot be less than the "
                f"{payment.format_amount(payment.captured)} that has been captured",
                field="amount",
            )
        if total > payment.amount:
            check_period_open(book, writer.now)
        expiry = writer.now + self.ttl if self.ttl else (self.expire_time or payment.expire_time)
        return adjustment(book, writer.now, self, payment, _Action.ADJUST, total, expiry)


class SettlePayment(Command, frozen=True, tag="settle_payment"):
    """Posts all or part of what a payment holds, and releases the rest unless it is kept open."""

    payment_id: str
    amount: str = ""
    """If this is empty, all that is still held is captured."""
    splits: tuple[Split, ...] = ()
    reason: str = ""
    gateway_reference: str = ""
    keep_open: bool = False
    effective_time: datetime | None = None
    late: bool = False
    override_min_balance: bool = False

    def validate(self) -> None:
        overridden = self.override_min_balance
        check_payment_step(self.payment_id, self.gateway_reference, self.reason, overridden)

    def decide(self, book: Book, writer: RecordWriter) -> PaymentSettled:
        payment = named_payment(book, self.payment_id, self.gateway_reference)
        if self.late and payment.state_at(writer.now) is PaymentState.INITIATED:
            writer.write(PaymentChanged(payment.id, _Action.PROCESS))
            payment = find_payment(book, payment.id)
        amount = self._make_sure_of_funds(book, writer, payment)
        payment = find_payment(book, payment.id)
        splits = complete_splits(book, payment, amount, self.splits)
        created = creation_event(book, payment)
        transaction_id = two_step.post(
            book,
            writer,
            capture_movements(book, payment, amount, splits),
            payment.id,
            Waiver.HELD,
            created.description or f"Payment {payment.id}",
            reference=two_step.gateway(payment.gateway_reference or self.gateway_reference),
            metadata=created.metadata,
            effective_time=self.effective_time,
        )
        return PaymentSettled(
            payment.id,
            from_minor(amount, payment.scale),
            splits,
            transaction_id,
            self.reason,
            self.gateway_reference,
            self.keep_open,
            self.effective_time,
        )

    def _make_sure_of_funds(self, book: Book, writer: RecordWriter, payment: PaymentRow) -> int:
        """Returns the amount to capture, after holding any part of it that is not held."""
        has_failed = payment.state is PaymentState.FAILED or payment.rest_failed
        is_reopened = self.late and (has_failed or payment.has_expired(writer.now))
        if not is_reopened:
            # Refuse a payment in the wrong state before looking at the amount.
            payment.state_after(_Action.SETTLE, writer.now)
        total = payment.amount
        if self.amount:
            total = payment.captured + minor_in_field("amount", self.amount, payment.scale)
        if total > payment.amount:
            check_capture_limit(book, payment, total)
        if is_reopened:
            held = max(total, payment.amount) if self.keep_open else total
            expiry = renewed_expiry(book, payment, writer.now)
            writer.write(adjustment(book, writer.now, self, payment, _Action.REOPEN, held, expiry))
        elif total > payment.amount:
            expiry = payment.expire_time
            writer.write(adjustment(book, writer.now, self, payment, _Action.ADJUST, total, expiry))
        return total - payment.captured


class ExpirePayment(Command, frozen=True, tag="expire_payment"):
    """Records that a payment's hold has expired, unless it has not or that is already recorded."""

    needs_key = False

    created: int
    """The position of the record that created the payment."""

    def decide(self, book: Book, writer: RecordWriter) -> PaymentExpired | None:
        payment = book.get(PaymentRow, self.created)
        if payment and payment.has_expired(writer.now) and not payment.expiry_recorded:
            return PaymentExpired(payment.id)
        return None


def check_payment_step(id: str, reference: str, reason: str, needs_reason: bool = False) -> None:
    """Checks the fields that the command for every step of a payment has."""
    if not id and not reference:
        raise InvalidArgument("payment_id or gateway_reference is required", field="payment_id")
    limits.check_text("payment_id", id)
    limits.check_text("gateway_reference", reference)
    limits.check_reason(reason, required=needs_reason)
