"""Capturing a payment: posting all or part of what it holds."""

from collections.abc import Sequence
from datetime import datetime
from typing import Any, Self

from msgspec.structs import replace

from counterfoil_service.domain.accounts.accounts import Movement, check_can_move
from counterfoil_service.domain.chain.book import Book
from counterfoil_service.domain.chain.errors import Refusal, quoted
from counterfoil_service.domain.chain.money import to_minor
from counterfoil_service.domain.chain.records import Record
from counterfoil_service.domain.posting import two_step
from counterfoil_service.domain.posting.minimums import check_minimums
from counterfoil_service.domain.posting.transactions import find_transaction
from counterfoil_service.domain.rules.decisions import JudgedEvent, enforce_rules
from counterfoil_service.domain.rules.judging import Inputs, MovementKind
from counterfoil_service.domain.rules.policies import active_policy
from counterfoil_service.features.payments.holding import creation_event, hold_rest, release_hold
from counterfoil_service.features.payments.model import (
    PaymentAction,
    PaymentRow,
    find_payment,
    shares_of,
)
from counterfoil_service.features.payments.references import assign_reference
from counterfoil_service.features.payments.shares import (
    MAX_SHARES,
    InvalidSplit,
    ShareRow,
    Split,
    share_name,
    split_movements,
)
from counterfoil_service.features.payments.sources import (
    debits_of,
    sources_of,
    take_in_order,
    with_sources,
)


class ExceedsHold(Refusal):
    """The amount to capture is more than the payment holds, or than its capture limit allows."""

    code = "FAILED_PRECONDITION"


class PaymentSettled(JudgedEvent, frozen=True, tag="payment_settled"):
    """A payment was captured, by the transaction in the record just before this one."""

    payment_id: str
    amount: str
    splits: tuple[Split, ...]
    """Every account that is credited, including the payment's credit account if it gets a part."""
    transaction_id: str
    reason: str = ""
    gateway_reference: str = ""
    keep_open: bool = False
    effective_time: datetime | None = None

    def apply(self, book: Book, record: Record[Self]) -> None:
        payment = find_payment(book, self.payment_id)
        payment = payment.after_step(record, PaymentAction.SETTLE, self.reason)
        amount = to_minor(self.amount, payment.scale)
        moved = capture_movements(book, payment, amount, self.splits)
        two_step.check_posted(
            book, record, self.transaction_id, payment.id, moved, self.effective_time
        )
        release_hold(book, record, payment)
        self._check_other_accounts(book, record, _without_hold(payment, moved))
        payment = self._captured(_add_shares(book, record, payment, moved), amount)
        if payment.keep_open:
            hold_rest(book, record, payment)
        book.put(assign_reference(book, record, payment, self.gateway_reference))

    def rule_inputs(self, book: Book) -> Inputs | None:
        """The rules already checked the hold, so they check only the splits to other accounts."""
        payment = find_payment(book, self.payment_id)
        moved = capture_movements(book, payment, to_minor(self.amount, payment.scale), self.splits)
        others = _without_hold(payment, moved)
        if not others:
            return None
        debits = [(account, amount) for account, amount in moved if amount > 0]
        reference = payment.gateway_reference or self.gateway_reference
        created = creation_event(book, payment)
        return created.inputs_as(MovementKind.SPLIT, [*debits, *others], reference)

    def _check_other_accounts(
        self, book: Book, record: Record[Self], others: list[Movement]
    ) -> None:
        """An account that only a split names had no hold, so it gets the checks of a posting."""
        for account, amount in others:
            check_can_move(account, amount)
        date = find_transaction(book, self.transaction_id).event.spendable_time(book, record.time)
        check_minimums(book, record, (date, others))
        if (policy_snapshot := active_policy(book)) and (inputs := self.rule_inputs(book)):
            enforce_rules(book, record, policy_snapshot, inputs)

    def _captured(self, payment: PaymentRow, amount: int) -> PaymentRow:
        pairs = zip(sources_of(payment), _taken_from_sources(payment, amount), strict=True)
        parts = [replace(part, captured=part.captured + taken) for part, taken in pairs]
        dates = payment.latest_capture_time, self.effective_time
        return replace(
            with_sources(payment, parts),
            captured=payment.captured + amount,
            keep_open=self.keep_open and payment.captured + amount < payment.amount,
            transaction_id=self.transaction_id,
            latest_capture_time=max(filter(None, dates), default=None),
            step_amount=amount if payment.captured else None,
            effective_time=self.effective_time,
        )


def capture_movements(
    book: Book, payment: PaymentRow, amount: int, splits: Sequence[Split]
) -> list[Movement]:
    """Returns the movements that capture an amount: the sources' debits, and then each split."""
    if amount > (held := payment.amount - payment.captured):
        raise ExceedsHold(
            f"{payment.id} holds {payment.format_amount(held)}, and cannot capture "
            f"{payment.format_amount(amount)}",
            field="amount",
        )
    parts = sources_of(payment)
    if payers := {part.account for part in parts} & {split.account for split in splits}:
        raise InvalidSplit(f"splits must not name the payer, {quoted(min(payers))}", field="splits")
    return split_movements(
        book, debits_of(book, parts, _taken_from_sources(payment, amount)), splits
    )


def _taken_from_sources(payment: PaymentRow, amount: int) -> list[int]:
    return take_in_order(amount, (part.amount - part.captured for part in sources_of(payment)))


def _without_hold(payment: PaymentRow, moved: list[Movement]) -> list[Movement]:
    """Returns the credits to accounts other than the payment's credit account."""
    return [each for each in moved if each[1] < 0 and each[0].name != payment.credit_account]


def _add_shares(
    book: Book, record: Record[Any], payment: PaymentRow, moved: list[Movement]
) -> PaymentRow:
    """Adds each credit to its account's share, and returns the payment with its count of shares."""
    shares = {share.account: share for share in shares_of(book, payment)}
    for account, amount in moved:
        if amount < 0:
            line = len(shares)
            new = ShareRow(0, line, share_name(payment.id, line), account.name, 0, claimed=0)
            share = shares.setdefault(account.name, new)
            book.put(replace(share, position=record.position, captured=share.captured - amount))
    if len(shares) > MAX_SHARES:
        raise InvalidSplit(
            f"the captures of one payment may credit at most {MAX_SHARES} accounts", field="splits"
        )
    return replace(payment, share_count=len(shares))
