"""The states, rows, events and commands of disputes.

The payer's bank decides a dispute, so it is not refused for lack of funds or because an account is
frozen or closed.
"""

from datetime import datetime
from enum import StrEnum
from typing import Any, Self, cast

from msgspec.structs import replace

from counterfoil_service.domain.accounts.accounts import (
    AccountAction,
    AccountChanged,
    AccountState,
    Movement,
    posted_balance,
)
from counterfoil_service.domain.accounts.holds import holds_at
from counterfoil_service.domain.chain import lifecycles, limits
from counterfoil_service.domain.chain.book import Book
from counterfoil_service.domain.chain.commands import Command, RecordWriter
from counterfoil_service.domain.chain.errors import BrokenRecord, Refusal, quoted
from counterfoil_service.domain.chain.money import Minor, from_minor, to_minor
from counterfoil_service.domain.chain.records import Event, Record, Row, position_of
from counterfoil_service.domain.posting import two_step
from counterfoil_service.domain.posting.transactions import Waiver
from counterfoil_service.domain.posting.two_step import Funds, InFlight
from counterfoil_service.features.invoices.payments import reopen_invoices
from counterfoil_service.features.payments.model import PaymentAction, find_payment, shares_of
from counterfoil_service.features.payments.shares import Split, claim_shares, release_shares
from counterfoil_service.features.refunds.returns import (
    check_refundable,
    choose_splits,
    return_movements,
)

ID_PREFIX = "dsp"


class DisputeNotFound(Refusal):
    """The ledger has no dispute with this id or gateway reference."""

    code = "NOT_FOUND"


class DisputeState(StrEnum):
    OPENED = "opened"
    UNDER_REVIEW = "under_review"
    WON = "won"
    LOST = "lost"


class DisputeAction(StrEnum):
    OPEN = "open"
    REVIEW = "review"
    WIN = "win"
    LOSE = "lose"


_State, _Action = DisputeState, DisputeAction

TRANSITIONS = {
    (_State.OPENED, _Action.REVIEW): _State.UNDER_REVIEW,
    (_State.OPENED, _Action.WIN): _State.WON,
    (_State.OPENED, _Action.LOSE): _State.LOST,
    (_State.UNDER_REVIEW, _Action.WIN): _State.WON,
    (_State.UNDER_REVIEW, _Action.LOSE): _State.LOST,
}


class DisputeRow(Row, frozen=True):
    """The state of a dispute after one step. Each step adds a row."""

    table = "disputes"
    key = "created"

    created: int
    """The position of the record that opened the dispute."""
    id: str
    action: DisputeAction
    state: DisputeState
    time: datetime
    principal: str
    actor: str
    reason: str
    create_time: datetime
    payment_id: str
    currency: str
    scale: int
    amount: Minor
    gateway_reference: str
    transaction_id: str = ""

    def state_after(self, action: DisputeAction) -> DisputeState:
        return lifecycles.next_state(TRANSITIONS, self.id, self.state, action)


class BreachRow(Row, frozen=True):
    """A lost dispute left an account below its minimum balance, by `shortfall`."""

    table = "minimum_breaches"
    order = ("position", "line")

    line: int
    account: str
    shortfall: Minor


class DisputeOpened(Event, frozen=True, tag="dispute_opened"):
    """A dispute was opened, and its amount was held on the accounts that would give it back."""

    payment_id: str
    amount: str
    currency: str
    splits: tuple[Split, ...]
    reason: str
    gateway_reference: str = ""

    def apply(self, book: Book, record: Record[Self]) -> None:
        payment = find_payment(book, self.payment_id)
        payment = payment.after_step(record, PaymentAction.OPEN_DISPUTE, self.reason)
        amount, id = to_minor(self.amount, payment.scale), record.id(ID_PREFIX)
        if self.gateway_reference:
            _check_reference_unused(book, self.gateway_reference)
            lifecycles.take_reference(book, record, id, self.gateway_reference)
        check_refundable(payment, amount)
        moved = return_movements(book, payment, amount, self.splits)
        if self.currency != payment.currency or _closed_accounts(moved):
            raise BrokenRecord(
                f"{id} is not in its payment's currency, or involves a closed account"
            )
        claim_shares(book, record, shares_of(book, payment), moved)
        two_step.update_holds(book, record, moved, Funds.HELD, InFlight.STARTS)
        book.put(replace(payment, disputed=payment.disputed + amount))
        book.put(
            DisputeRow(
                **lifecycles.step_columns(record, _Action.OPEN, _State.OPENED, self.reason),
                created=record.position,
                id=id,
                create_time=record.time,
                payment_id=payment.id,
                currency=payment.currency,
                scale=payment.scale,
                amount=amount,
                gateway_reference=self.gateway_reference,
            )
        )


class DisputeChanged(Event, frozen=True, tag="dispute_changed"):
    """A dispute went under review, was won, or was lost. Only a loss has a transaction."""

    dispute_id: str
    action: DisputeAction
    reason: str = ""
    transaction_id: str = ""
    breaches: tuple[str, ...] = ()
    """The accounts that a loss leaves below their minimum balance.

    The shortfalls are kept only in `BreachRow`, because a record's content holds no balances.
    """

    def apply(self, book: Book, record: Record[Self]) -> None:
        dispute = find_dispute(book, self.dispute_id)
        step = lifecycles.step_columns(
            record, self.action, dispute.state_after(self.action), self.reason
        )
        dispute = replace(dispute, **step)
        if dispute.state is _State.LOST:
            self._record_loss(book, record, dispute)
            dispute = replace(dispute, transaction_id=self.transaction_id)
        if dispute.state is not _State.UNDER_REVIEW:
            _resolve(book, record, dispute)
        book.put(dispute)

    def _record_loss(self, book: Book, record: Record[Self], dispute: DisputeRow) -> None:
        moved = _dispute_movements(book, dispute)
        two_step.check_posted(book, record, self.transaction_id, dispute.id, moved)
        shortfalls = _shortfalls(book, moved, record.time)
        if tuple(shortfalls) != self.breaches:
            raise BrokenRecord(
                f"{dispute.id} does not list exactly the minimum balances that it breaks"
            )
        for line, (account, shortfall) in enumerate(shortfalls.items()):
            book.put(BreachRow(record.position, line, account, shortfall))


class OpenDispute(Command, frozen=True, tag="open_dispute"):
    """Opens a dispute, after reopening any of its accounts that are closed."""

    payment_id: str
    amount: str
    reason: str
    splits: tuple[Split, ...] = ()
    gateway_reference: str = ""

    def validate(self) -> None:
        lifecycles.check_step("payment_id", self.payment_id, self.reason, needs_reason=True)
        limits.check_text("gateway_reference", self.gateway_reference)

    def decide(self, book: Book, writer: RecordWriter) -> DisputeOpened:
        payment = find_payment(book, self.payment_id)
        # Refuse a wrong state or a used reference before looking at the amount.
        payment.state_after(PaymentAction.OPEN_DISPUTE, writer.now)
        if self.gateway_reference:
            _check_reference_unused(book, self.gateway_reference)
        amount = to_minor(self.amount, payment.scale)
        splits = choose_splits(book, payment, amount, self.splits)
        for name in _closed_accounts(return_movements(book, payment, amount, splits)):
            writer.write(AccountChanged(name, AccountAction.REOPEN, f"{payment.id} is disputed"))
        return DisputeOpened(
            payment.id,
            from_minor(amount, payment.scale),
            payment.currency,
            splits,
            self.reason,
            self.gateway_reference,
        )


class ChangeDispute(Command, frozen=True, tag="change_dispute"):
    dispute_id: str
    action: DisputeAction
    reason: str = ""

    def validate(self) -> None:
        lifecycles.check_step("dispute_id", self.dispute_id, self.reason)

    def decide(self, book: Book, writer: RecordWriter) -> DisputeChanged:
        dispute = find_dispute(book, self.dispute_id)
        changed = DisputeChanged(dispute.id, self.action, self.reason)
        if dispute.state_after(self.action) is not _State.LOST:
            return changed
        moved, description = (
            _dispute_movements(book, dispute),
            f"Lost dispute of {dispute.payment_id}",
        )
        id = two_step.post(book, writer, moved, dispute.id, Waiver.LOST_DISPUTE, description)
        breaches = tuple(_shortfalls(book, moved, writer.now))
        return replace(changed, transaction_id=id, breaches=breaches)


def find_dispute(book: Book, id: str) -> DisputeRow:
    dispute = book.get(DisputeRow, position_of(id))
    if dispute is None or dispute.id != id:
        raise DisputeNotFound(f"there is no dispute {quoted(id)}")
    return dispute


def dispute_by_reference(book: Book, reference: str) -> DisputeRow:
    if id := lifecycles.reference_holder(book, ID_PREFIX, reference):
        return find_dispute(book, id)
    raise DisputeNotFound(f"no dispute has the gateway reference {quoted(reference)}")


def _check_reference_unused(book: Book, reference: str) -> None:
    if holder := lifecycles.reference_holder(book, ID_PREFIX, reference):
        raise lifecycles.reference_used(reference, holder)


def _closed_accounts(moved: list[Movement]) -> list[str]:
    return [account.name for account, _ in moved if account.state is AccountState.CLOSED]


def _dispute_movements(book: Book, dispute: DisputeRow) -> list[Movement]:
    splits = cast(Record[DisputeOpened], book.record_at(dispute.created)).event.splits
    return return_movements(book, find_payment(book, dispute.payment_id), dispute.amount, splits)


def _resolve(book: Book, record: Record[Any], dispute: DisputeRow) -> None:
    """Releases the hold of a dispute that was won or lost, and updates its payment's totals."""
    lost = dispute.amount if dispute.state is _State.LOST else 0
    action = PaymentAction.LOSE_DISPUTE if lost else PaymentAction.WIN_DISPUTE
    payment = find_payment(book, dispute.payment_id).after_step(record, action, dispute.reason)
    moved = _dispute_movements(book, dispute)
    two_step.update_holds(book, record, moved, Funds.RELEASED, InFlight.ENDS)
    if lost:
        reopen_invoices(book, record, payment, dispute.id, moved)
    else:
        release_shares(book, record, shares_of(book, payment), moved)
    disputed, charged_back = payment.disputed - dispute.amount, payment.charged_back + lost
    book.put(replace(payment, disputed=disputed, charged_back=charged_back))


def _shortfalls(book: Book, moved: list[Movement], time: datetime) -> dict[str, int]:
    """Returns how far below its minimum balance a lost dispute leaves each account.

    Call this after the loss has posted and before its hold is released.
    """
    shortfalls = {}
    for account, amount in moved:
        taken = two_step.balance_decrease((account, amount))
        if taken and account.min_balance is not None:
            held_for_others = holds_at(book, account.id, time).held - taken
            available = posted_balance(book, account) - held_for_others
            if available < account.min_balance:
                shortfalls[account.name] = account.min_balance - available
    return shortfalls
