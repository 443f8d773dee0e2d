"""The states, rows and events of disputes.

The payer's bank decides a dispute, so it is not refused for lack of funds or because an account is
frozen or closed. But what it draws on another account is the caller's choice, and is checked.
"""

from datetime import datetime
from enum import StrEnum
from typing import Any, Self, cast

from msgspec.structs import replace

from counterfoil_service.domain.accounts.accounts import (
    AccountState,
    Movement,
    find_account,
)
from counterfoil_service.domain.accounts.holds import holds_at
from counterfoil_service.domain.chain import lifecycles
from counterfoil_service.domain.chain.book import Book
from counterfoil_service.domain.chain.errors import BrokenRecord, Refusal, quoted
from counterfoil_service.domain.chain.money import Minor
from counterfoil_service.domain.chain.records import Event, Record, Row, position_of
from counterfoil_service.domain.posting import two_step
from counterfoil_service.domain.posting.minimums import guarded_balances
from counterfoil_service.domain.posting.two_step import Funds, InFlight
from counterfoil_service.domain.rules.decisions import JudgedEvent, enforce_rules, inputs_of
from counterfoil_service.domain.rules.judging import Inputs, MovementKind
from counterfoil_service.domain.rules.policies import active_policy
from counterfoil_service.features.invoices.payments import reopen_invoices, restore_unapplied
from counterfoil_service.features.payments.model import PaymentAction, PaymentRow, find_payment
from counterfoil_service.features.payments.shares import Split
from counterfoil_service.features.payments.sources import take_in_order
from counterfoil_service.features.refunds import repayments
from counterfoil_service.features.refunds.repayments import (
    Repayment,
    Routing,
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
    RECOVER = "recover"
    """A win that comes after the loss."""


_State, _Action = DisputeState, DisputeAction

TRANSITIONS = {
    (_State.OPENED, _Action.REVIEW): _State.UNDER_REVIEW,
    (_State.OPENED, _Action.WIN): _State.WON,
    (_State.OPENED, _Action.LOSE): _State.LOST,
    (_State.UNDER_REVIEW, _Action.WIN): _State.WON,
    (_State.UNDER_REVIEW, _Action.LOSE): _State.LOST,
    (_State.LOST, _Action.RECOVER): _State.WON,
}

# fmt: off
PAYMENT_EFFECTS = {
    #                 The payment's step:            disputed:  charged_back:
    _Action.WIN:     (PaymentAction.WIN_DISPUTE,     -1,         0),
    _Action.LOSE:    (PaymentAction.LOSE_DISPUTE,    -1,        +1),
    _Action.RECOVER: (PaymentAction.RECOVER_DISPUTE,  0,        -1),
}
"""Which of its payment's totals a step adds the dispute's amount to, or takes it from."""
# fmt: on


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
    recovery_transaction_id: str = ""

    def state_after(self, action: DisputeAction) -> DisputeState:
        return lifecycles.next_state(TRANSITIONS, self.id, self.state, action)


class BreachRow(Row, frozen=True):
    """A dispute's transaction left an account below its minimum balance, by `shortfall`."""

    table = "minimum_breaches"
    order = ("position", "line")

    line: int
    account: str
    shortfall: Minor


class DisputeOpened(JudgedEvent, frozen=True, tag="dispute_opened"):
    """A dispute was opened, and its amount was held on the accounts that would give it back."""

    id_prefix = ID_PREFIX

    payment_id: str
    amount: str
    currency: str
    splits: tuple[Split, ...]
    reason: str
    gateway_reference: str = ""
    routing: Routing | None = None
    even_if_refunded: bool = False

    def apply(self, book: Book, record: Record[Self]) -> None:
        payment, id = find_payment(book, self.payment_id), record.id(ID_PREFIX)
        payment.check_captured(PaymentAction.OPEN_DISPUTE, record.time)
        if self.gateway_reference:
            lifecycles.take_unused_reference(book, record, id, self.gateway_reference)
        back = repayments.repayment_of(book, payment, self)
        is_closed = any(account.state is AccountState.CLOSED for account, _ in back.moved)
        if self.currency != payment.currency or is_closed:
            raise BrokenRecord(
                f"{id} is not in its payment's currency, or involves a closed account"
            )
        payment = repayments.claim(
            book, record, payment, back, even_if_refunded=self.even_if_refunded
        )
        two_step.update_holds(book, record, back.moved, Funds.HELD, InFlight.STARTS)
        two_step.check_new_hold(book, record, self._drawn(book, payment)[:1])
        if (snapshot := active_policy(book)) and (inputs := self.rule_inputs(book)):
            enforce_rules(book, record, snapshot, inputs)
        payment = payment.with_step(record, PaymentAction.OPEN_DISPUTE, payment.state, self.reason)
        book.put(replace(payment, disputed=payment.disputed + back.amount))
        book.put(
            DisputeRow(
                **lifecycles.step_columns(record, _Action.OPEN, _State.OPENED, self.reason),
                created=record.position,
                id=id,
                create_time=record.time,
                payment_id=payment.id,
                currency=payment.currency,
                scale=payment.scale,
                amount=back.amount,
                gateway_reference=self.gateway_reference,
            )
        )

    def rule_inputs(self, book: Book) -> Inputs | None:
        drawn = self._drawn(book, find_payment(book, self.payment_id))
        return inputs_of(MovementKind.REFUND, drawn) if drawn else None

    def _drawn(self, book: Book, payment: PaymentRow) -> list[Movement]:
        """Returns the debit of the account that is drawn on, and then the payers' credits of it."""
        amount = repayments.drawn_amount(self, payment.scale)
        if not (amount and self.routing):
            return []
        credits = [
            each for each in repayments.repayment_of(book, payment, self).moved if each[1] < 0
        ]
        parts = take_in_order(amount, (-credit for _, credit in credits))
        paid = [(payer, -part) for (payer, _), part in zip(credits, parts, strict=True) if part]
        return [(find_account(book, self.routing.draw_on), amount), *paid]


class DisputeChanged(Event, frozen=True, tag="dispute_changed"):
    """A dispute took a step. Only a loss, and the recovery from one, have a transaction."""

    dispute_id: str
    action: DisputeAction
    reason: str = ""
    transaction_id: str = ""
    breaches: tuple[str, ...] = ()
    """The accounts that the transaction leaves below their minimum balance.

    The shortfalls are kept only in `BreachRow`, because a record's content holds no balances.
    """
    effective_time: datetime | None = None

    def apply(self, book: Book, record: Record[Self]) -> None:
        dispute = find_dispute(book, self.dispute_id)
        step = lifecycles.step_columns(
            record, self.action, dispute.state_after(self.action), self.reason
        )
        dispute = replace(dispute, **step)
        if moved := posted_by(book, dispute, self.action):
            self._check_posting(book, record, dispute, moved)
        if self.action is _Action.LOSE:
            dispute = replace(dispute, transaction_id=self.transaction_id)
        if self.action is _Action.RECOVER:
            dispute = replace(dispute, recovery_transaction_id=self.transaction_id)
        if self.action is not _Action.REVIEW:
            book.put(replace(_resolve(book, record, dispute), effective_time=self.effective_time))
        book.put(dispute)

    def _check_posting(
        self, book: Book, record: Record[Self], dispute: DisputeRow, moved: list[Movement]
    ) -> None:
        two_step.check_posted(
            book, record, self.transaction_id, dispute.id, moved, self.effective_time
        )
        found = shortfalls(book, moved, self.action, record.time, record.content.revision)
        if tuple(found) != self.breaches:
            raise BrokenRecord(
                f"{dispute.id} does not list exactly the minimum balances that it breaks"
            )
        for line, (account, shortfall) in enumerate(found.items()):
            book.put(BreachRow(record.position, line, account, shortfall))


def find_dispute(book: Book, id: str) -> DisputeRow:
    dispute = book.get(DisputeRow, position_of(id))
    if dispute is None or dispute.id != id:
        raise DisputeNotFound(f"there is no dispute {quoted(id)}")
    return dispute


def dispute_by_reference(book: Book, reference: str) -> DisputeRow:
    if id := lifecycles.reference_holder(book, ID_PREFIX, reference):
        return find_dispute(book, id)
    raise DisputeNotFound(f"no dispute has the gateway reference {quoted(reference)}")


def posted_by(book: Book, dispute: DisputeRow, action: DisputeAction) -> list[Movement]:
    """Returns the movements of a step's transaction. Most steps have none."""
    if action not in (_Action.LOSE, _Action.RECOVER):
        return []
    sign = 1 if action is _Action.LOSE else -1
    return [(account, sign * amount) for account, amount in _repayment_of(book, dispute).moved]


def shortfalls(
    book: Book, moved: list[Movement], action: DisputeAction, time: datetime, revision: int
) -> dict[str, int]:
    """Returns how far below its minimum balance a step leaves each account.

    Call this after the step has posted, and before the hold of a lost dispute is released.
    """
    found = {}
    for account, amount in moved:
        taken = two_step.balance_decrease((account, amount))
        if taken and account.min_balance is not None:
            own_hold = taken if action is _Action.LOSE else 0
            lowest = min(balance for _, balance in guarded_balances(book, account, time, revision))
            available = lowest - (holds_at(book, account.id, time).held - own_hold)
            if available < account.min_balance:
                found[account.name] = account.min_balance - available
    return found


def _repayment_of(book: Book, dispute: DisputeRow) -> Repayment:
    opened = cast(Record[DisputeOpened], book.record_at(dispute.created)).event
    return repayments.repayment_of(book, find_payment(book, dispute.payment_id), opened)


def _resolve(book: Book, record: Record[Any], dispute: DisputeRow) -> PaymentRow:
    """Carries out a win, a loss or a recovery, and returns the payment as that leaves it."""
    action, disputed, charged_back = PAYMENT_EFFECTS[dispute.action]
    payment, back = find_payment(book, dispute.payment_id), _repayment_of(book, dispute)
    if dispute.action is _Action.RECOVER:
        restore_unapplied(book, record, payment, back.shares)
    else:
        two_step.update_holds(book, record, back.moved, Funds.RELEASED, InFlight.ENDS)
    if dispute.action is _Action.LOSE:
        reopen_invoices(book, record, payment, dispute.id, back.shares)
    else:
        payment = repayments.release(book, record, payment, back)
    return replace(
        payment.with_step(record, action, payment.state, dispute.reason),
        disputed=payment.disputed + disputed * dispute.amount,
        charged_back=payment.charged_back + charged_back * dispute.amount,
    )
