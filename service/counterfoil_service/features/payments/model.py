"""The states of a payment, its row, and what each of its events does to the ledger."""

from collections.abc import Sequence
from datetime import datetime
from enum import StrEnum
from typing import Any, Self, cast

from msgspec.structs import replace

from counterfoil_service.domain.accounts.accounts import Movement, check_open, find_account
from counterfoil_service.domain.chain import lifecycles
from counterfoil_service.domain.chain.book import Book
from counterfoil_service.domain.chain.errors import BrokenRecord, InvalidArgument, Refusal, quoted
from counterfoil_service.domain.chain.money import Minor, from_minor, to_minor
from counterfoil_service.domain.chain.records import Event, Record, Row, position_of
from counterfoil_service.domain.posting import two_step
from counterfoil_service.domain.posting.posting import CurrencyMismatch
from counterfoil_service.domain.posting.transactions import check_minimums
from counterfoil_service.domain.posting.two_step import Funds, InFlight
from counterfoil_service.domain.rules.decisions import JudgedEvent, enforce_rules, inputs_of
from counterfoil_service.domain.rules.judging import Inputs, MovementKind
from counterfoil_service.domain.rules.policies import active_policy
from counterfoil_service.features.payments.shares import (
    ShareRow,
    Split,
    share_name,
    split_movements,
)

ID_PREFIX = "pay"


class PaymentNotFound(Refusal):
    """The ledger has no payment with this id or gateway reference."""

    code = "NOT_FOUND"


class ExceedsHold(Refusal):
    """The amount to capture is more than the payment holds."""

    code = "FAILED_PRECONDITION"


class PaymentState(StrEnum):
    INITIATED = "initiated"
    PROCESSING = "processing"
    SETTLED = "settled"
    FAILED = "failed"
    EXPIRED = "expired"
    """This state is never stored: `PaymentRow.state_at` works it out from the time."""
    REFUND_INITIATED = "refund_initiated"
    REFUND_PROCESSING = "refund_processing"
    REFUNDED = "refunded"
    REFUND_FAILED = "refund_failed"


class PaymentAction(StrEnum):
    CREATE = "create"
    PROCESS = "process"
    SETTLE = "settle"
    FAIL = "fail"
    REQUEST_REFUND = "request_refund"
    WITHDRAW_REFUND = "withdraw_refund"
    PROCESS_REFUND = "process_refund"
    COMPLETE_REFUND = "complete_refund"
    FAIL_REFUND = "fail_refund"
    RETRY_REFUND = "retry_refund"
    OPEN_DISPUTE = "open_dispute"
    WIN_DISPUTE = "win_dispute"
    LOSE_DISPUTE = "lose_dispute"


_State, _Action = PaymentState, PaymentAction

HOLDING = (_State.INITIATED, _State.PROCESSING)
"""The states in which a payment holds funds, and can expire."""
CAPTURED = (
    _State.SETTLED,
    _State.REFUND_INITIATED,
    _State.REFUND_PROCESSING,
    _State.REFUNDED,
    _State.REFUND_FAILED,
)
"""The states of a payment that has settled."""

TRANSITIONS = {
    (_State.INITIATED, _Action.PROCESS): _State.PROCESSING,
    (_State.INITIATED, _Action.FAIL): _State.FAILED,
    (_State.PROCESSING, _Action.SETTLE): _State.SETTLED,
    (_State.PROCESSING, _Action.FAIL): _State.FAILED,
    (_State.SETTLED, _Action.REQUEST_REFUND): _State.REFUND_INITIATED,
    (_State.REFUNDED, _Action.REQUEST_REFUND): _State.REFUND_INITIATED,
    (_State.REFUND_FAILED, _Action.REQUEST_REFUND): _State.REFUND_INITIATED,
    (_State.REFUND_INITIATED, _Action.WITHDRAW_REFUND): _State.SETTLED,
    (_State.REFUND_INITIATED, _Action.PROCESS_REFUND): _State.REFUND_PROCESSING,
    (_State.REFUND_PROCESSING, _Action.COMPLETE_REFUND): _State.REFUNDED,
    (_State.REFUND_PROCESSING, _Action.FAIL_REFUND): _State.REFUND_FAILED,
    (_State.REFUND_FAILED, _Action.RETRY_REFUND): _State.REFUND_PROCESSING,
    # A dispute has states of its own, and does not change the payment's state.
    **{(state, _Action.OPEN_DISPUTE): state for state in CAPTURED},
    **{(state, _Action.WIN_DISPUTE): state for state in CAPTURED},
    **{(state, _Action.LOSE_DISPUTE): state for state in CAPTURED},
}


class PaymentRow(Row, frozen=True):
    """The state of a payment after one step. Each step adds a row."""

    table = "payments"
    key = "created"

    created: int
    """The position of the record that created the payment."""
    id: str
    action: PaymentAction
    state: PaymentState
    time: datetime
    principal: str
    actor: str
    reason: str
    create_time: datetime
    expire_time: datetime | None
    debit_account: str
    credit_account: str
    currency: str
    scale: int
    amount: Minor
    captured: Minor = 0
    refunding: Minor = 0
    """The amount of the refund that is in flight, if there is one."""
    refunded: Minor = 0
    disputed: Minor = 0
    """The sum of the disputes that are not decided yet."""
    charged_back: Minor = 0
    """The sum of the disputes that were lost."""
    share_count: int = 0
    gateway_reference: str = ""
    transaction_id: str = ""
    refund_id: str = ""
    """The id of the payment's newest refund."""

    @property
    def refundable(self) -> int:
        return self.captured - self.refunding - self.refunded - self.disputed - self.charged_back

    def state_at(self, time: datetime) -> PaymentState:
        expired = self.state in HOLDING and self.expire_time and self.expire_time <= time
        return _State.EXPIRED if expired else self.state

    def state_after(self, action: PaymentAction, time: datetime) -> PaymentState:
        """Returns the state that an action leads to, or refuses the action.

        Withdrawing a refund leads back to REFUNDED, not SETTLED, if an earlier refund completed.
        """
        state = lifecycles.next_state(TRANSITIONS, self.id, self.state_at(time), action)
        return _State.REFUNDED if state is _State.SETTLED and self.refunded else state

    def after_step(self, record: Record[Any], action: PaymentAction, reason: str) -> Self:
        state = self.state_after(action, record.time)
        return replace(self, **lifecycles.step_columns(record, action, state, reason))

    def format_amount(self, minor: int) -> str:
        return f"{from_minor(minor, self.scale)} {self.currency}"


class PaymentCreated(JudgedEvent, frozen=True, tag="payment_created"):
    """A payment was created, and its funds were held."""

    debit_account: str
    credit_account: str
    amount: str
    currency: str
    expire_time: datetime | None = None
    gateway_reference: str = ""
    description: str = ""
    metadata: dict[str, str] | None = None

    def account_names(self) -> list[str]:
        return [self.debit_account, self.credit_account]

    def apply(self, book: Book, record: Record[Self]) -> None:
        payment = self._row(record, find_account(book, self.debit_account).scale)
        held = _held_movements(book, payment)
        for account, _ in held:
            if account.currency != self.currency:
                raise CurrencyMismatch(
                    f"account {quoted(account.name)} is in {account.currency}, not {self.currency}",
                    account=account.name,
                )
        if payment.amount <= 0 or self.debit_account == self.credit_account:
            raise BrokenRecord(f"{payment.id} does not move a positive amount between two accounts")
        if self.expire_time and self.expire_time <= record.time:
            raise InvalidArgument("expire_time has already passed", field="expire_time")
        book.put(_assign_reference(book, record, payment, self.gateway_reference))
        two_step.update_holds(book, record, held, Funds.HELD, InFlight.STARTS, self.expire_time)
        two_step.check_new_hold(book, record, held, self.inputs, self.expire_time)

    def rule_inputs(self, book: Book) -> Inputs:
        payer = find_account(book, self.debit_account)
        payee = find_account(book, self.credit_account)
        amount = to_minor(self.amount, payer.scale)
        return self.inputs([(payer, amount), (payee, -amount)])

    def inputs(self, moved: list[Movement]) -> Inputs:
        return self.inputs_as(MovementKind.PAYMENT, moved, self.gateway_reference)

    def inputs_as(self, kind: MovementKind, moved: list[Movement], reference: str) -> Inputs:
        return inputs_of(kind, moved, reference and "gateway", reference, self.metadata)

    def _row(self, record: Record[Self], scale: int) -> PaymentRow:
        return PaymentRow(
            **lifecycles.step_columns(record, _Action.CREATE, _State.INITIATED, reason=""),
            created=record.position,
            id=record.id(ID_PREFIX),
            create_time=record.time,
            expire_time=self.expire_time,
            debit_account=self.debit_account,
            credit_account=self.credit_account,
            currency=self.currency,
            scale=scale,
            amount=to_minor(self.amount, scale),
        )


class PaymentChanged(Event, frozen=True, tag="payment_changed"):
    """A payment began processing, or failed and released its hold. Neither step posts."""

    payment_id: str
    action: PaymentAction
    reason: str = ""
    gateway_reference: str = ""

    def apply(self, book: Book, record: Record[Self]) -> None:
        if self.action not in (_Action.PROCESS, _Action.FAIL):
            raise BrokenRecord(f"a payment_changed record cannot have the action {self.action}")
        payment = find_payment(book, self.payment_id).after_step(record, self.action, self.reason)
        book.put(_assign_reference(book, record, payment, self.gateway_reference))
        if payment.state is _State.FAILED:
            _release_hold(book, record, payment)


class PaymentSettled(JudgedEvent, frozen=True, tag="payment_settled"):
    """A payment was captured, by the transaction in the record just before this one."""

    payment_id: str
    amount: str
    splits: tuple[Split, ...]
    """Every account that is credited, including the payment's credit account if it gets a part."""
    transaction_id: str
    reason: str = ""
    gateway_reference: str = ""

    def apply(self, book: Book, record: Record[Self]) -> None:
        payment = find_payment(book, self.payment_id)
        payment = payment.after_step(record, _Action.SETTLE, self.reason)
        captured = to_minor(self.amount, payment.scale)
        moved = capture_movements(book, payment, captured, self.splits)
        two_step.check_posted(book, record, self.transaction_id, payment.id, moved)
        _release_hold(book, record, payment)
        # Any other account in the splits had no hold, so it now gets the checks of a posting.
        others = _without_hold(payment, moved)
        for account, _ in others:
            check_open(account)
        check_minimums(book, record, others)
        if (policy_snapshot := active_policy(book)) and (inputs := self.rule_inputs(book)):
            enforce_rules(book, record, policy_snapshot, inputs)
        for line, (account, amount) in enumerate(moved[1:]):
            name = share_name(payment.id, line)
            book.put(ShareRow(record.position, line, name, account.name, -amount, claimed=0))
        payment = replace(
            payment,
            captured=captured,
            share_count=len(self.splits),
            transaction_id=self.transaction_id,
        )
        book.put(_assign_reference(book, record, payment, self.gateway_reference))

    def rule_inputs(self, book: Book) -> Inputs | None:
        """The rules already checked the hold, so they check only the splits to other accounts."""
        payment = find_payment(book, self.payment_id)
        moved = capture_movements(book, payment, to_minor(self.amount, payment.scale), self.splits)
        others = _without_hold(payment, moved)
        if not others:
            return None
        reference = payment.gateway_reference or self.gateway_reference
        created = creation_event(book, payment)
        return created.inputs_as(MovementKind.SPLIT, [moved[0], *others], reference)


def find_payment(book: Book, id: str) -> PaymentRow:
    payment = book.get(PaymentRow, position_of(id))
    if payment is None or payment.id != id:
        raise PaymentNotFound(f"there is no payment {quoted(id)}")
    return payment


def creation_event(book: Book, payment: PaymentRow) -> PaymentCreated:
    return cast(Record[PaymentCreated], book.record_at(payment.created)).event


def payment_by_reference(book: Book, reference: str) -> PaymentRow:
    if id := lifecycles.reference_holder(book, ID_PREFIX, reference):
        return find_payment(book, id)
    raise PaymentNotFound(f"no payment has the gateway reference {quoted(reference)}")


def shares_of(book: Book, payment: PaymentRow) -> list[ShareRow]:
    names = (share_name(payment.id, line) for line in range(payment.share_count))
    return [share for name in names if (share := book.get(ShareRow, name))]


def capture_movements(
    book: Book, payment: PaymentRow, amount: int, splits: Sequence[Split]
) -> list[Movement]:
    """Returns the movements that settle a payment: the debit first, and then each split."""
    if amount > payment.amount:
        raise ExceedsHold(
            f"{payment.id} holds {payment.format_amount(payment.amount)}, and cannot capture "
            f"{payment.format_amount(amount)}"
        )
    return split_movements(book, find_account(book, payment.debit_account), amount, splits)


def _held_movements(book: Book, payment: PaymentRow) -> list[Movement]:
    return [
        (find_account(book, payment.debit_account), payment.amount),
        (find_account(book, payment.credit_account), -payment.amount),
    ]


def _without_hold(payment: PaymentRow, moved: list[Movement]) -> list[Movement]:
    """Returns the movements of accounts other than the payment's debit and credit accounts."""
    held_accounts = (payment.debit_account, payment.credit_account)
    return [(account, amount) for account, amount in moved if account.name not in held_accounts]


def _release_hold(book: Book, record: Record[Any], payment: PaymentRow) -> None:
    held = _held_movements(book, payment)
    two_step.update_holds(book, record, held, Funds.RELEASED, InFlight.ENDS, payment.expire_time)
    two_step.release_rule_usage(book, record, held, payment.created, payment.expire_time)


def _assign_reference(
    book: Book, record: Record[Any], payment: PaymentRow, reference: str
) -> PaymentRow:
    """Gives a payment its gateway reference, and returns the updated row.

    A reference is free again only once its payment has failed or expired, so a webhook that arrives
    twice cannot create two payments.
    """
    if reference in ("", payment.gateway_reference):
        return payment
    if payment.gateway_reference:
        raise InvalidArgument(
            f"{payment.id} already has the gateway reference {quoted(payment.gateway_reference)}",
            field="gateway_reference",
        )
    if holder := lifecycles.reference_holder(book, ID_PREFIX, reference):
        state = find_payment(book, holder).state_at(record.time)
        if state not in (_State.FAILED, _State.EXPIRED):
            raise lifecycles.reference_used(reference, holder)
    lifecycles.take_reference(book, record, payment.id, reference)
    return replace(payment, gateway_reference=reference)
