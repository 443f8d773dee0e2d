"""The events that place, change and end a payment's hold. None of them posts."""

from datetime import datetime
from functools import partial
from typing import Any, Self, cast

import msgspec
from msgspec.structs import replace

from counterfoil_service.domain.accounts.accounts import Movement, check_not_clearing, find_account
from counterfoil_service.domain.accounts.periods import check_period_open
from counterfoil_service.domain.chain import lifecycles
from counterfoil_service.domain.chain.book import Book
from counterfoil_service.domain.chain.errors import BrokenRecord, InvalidArgument
from counterfoil_service.domain.chain.money import to_minor
from counterfoil_service.domain.chain.records import Event, Record
from counterfoil_service.domain.posting import two_step
from counterfoil_service.domain.posting.minimums import put_override
from counterfoil_service.domain.posting.posting import check_currency
from counterfoil_service.domain.posting.two_step import Funds, InFlight
from counterfoil_service.domain.rules import usage
from counterfoil_service.domain.rules.decisions import JudgedEvent, inputs_of
from counterfoil_service.domain.rules.judging import Inputs, MovementKind
from counterfoil_service.features.payments.model import (
    ID_PREFIX,
    PaymentAction,
    PaymentRow,
    PaymentState,
    find_payment,
)
from counterfoil_service.features.payments.references import (
    assign_reference,
    failed_early,
    regain_reference,
)
from counterfoil_service.features.payments.sources import (
    SourcePart,
    SourceRow,
    debits_of,
    encode_sources,
    sources_of,
    with_sources,
)

_State, _Action = PaymentState, PaymentAction


class HeldSource(msgspec.Struct, frozen=True, omit_defaults=True, gc=False):
    """A source as the caller gave it, with the amount that it was asked to hold."""

    account: str
    amount: str
    up_to: str = ""


class PaymentCreated(JudgedEvent, frozen=True, tag="payment_created"):
    """A payment was created, and its funds were held."""

    id_prefix = ID_PREFIX

    debit_account: str
    credit_account: str
    amount: str
    currency: str
    expire_time: datetime | None = None
    gateway_reference: str = ""
    description: str = ""
    metadata: dict[str, str] | None = None
    sources: tuple[HeldSource, ...] = ()
    """If there are any, the first is the debit account."""
    capture_limit: str = ""
    reason: str = ""
    overridden: bool = False
    has_failed: bool = False
    """True if the gateway's report of its failure came first. The payment then holds nothing."""

    def account_names(self) -> list[str]:
        return [self.debit_account, self.credit_account, *(each.account for each in self.sources)]

    def apply(self, book: Book, record: Record[Self]) -> None:
        payment = self._row(record, find_account(book, self.debit_account).scale)
        self._check_accounts(book, payment)
        if self.has_failed and not failed_early(book, self.gateway_reference):
            raise BrokenRecord(f"no failure was reported for {payment.id}")
        if not self.has_failed:
            _check_not_passed(self.expire_time, record.time)
        book.put(assign_reference(book, record, payment, self.gateway_reference))
        for line, source in enumerate(self.sources):
            book.put(SourceRow(record.position, line, source.account))
        if not self.has_failed:
            held = _place_hold(book, record, payment)
            check_period_open(book, record.time)
            two_step.check_new_hold(book, record, held, overridden=self.overridden)
            two_step.judge_hold(book, record, held, partial(self.inputs, held), self.expire_time)
            if self.overridden:
                put_override(book, record, payment.id, self.reason)

    def rule_inputs(self, book: Book) -> Inputs | None:
        if self.has_failed:
            return None
        scale = find_account(book, self.debit_account).scale
        parts = self._parts(scale) or [SourcePart(self.debit_account, to_minor(self.amount, scale))]
        return self.inputs(_movements(book, self.credit_account, parts, [p.amount for p in parts]))

    def inputs(self, moved: list[Movement]) -> Inputs:
        return self.inputs_as(MovementKind.PAYMENT, moved, self.gateway_reference)

    def inputs_as(self, kind: MovementKind, moved: list[Movement], reference: str) -> Inputs:
        return inputs_of(kind, moved, *two_step.gateway(reference), self.metadata)

    def _parts(self, scale: int) -> list[SourcePart]:
        return [SourcePart(each.account, to_minor(each.amount, scale)) for each in self.sources]

    def _check_accounts(self, book: Book, payment: PaymentRow) -> None:
        parts = sources_of(payment)
        names = [*(part.account for part in parts), self.credit_account]
        for account in [find_account(book, name) for name in names]:
            check_not_clearing(account)
            field = "credit_account" if account.name == self.credit_account else "currency"
            check_currency(account, self.currency, field=field)
        if payment.amount <= 0 or len(set(names)) < len(names) or names[0] != self.debit_account:
            raise BrokenRecord(f"{payment.id} does not move a positive amount between two accounts")
        _check_parts(payment)

    def _row(self, record: Record[Self], scale: int) -> PaymentRow:
        state = _State.FAILED if self.has_failed else _State.INITIATED
        return PaymentRow(
            **lifecycles.step_columns(record, _Action.CREATE, state, self.reason),
            created=record.position,
            id=record.id(ID_PREFIX),
            create_time=record.time,
            expire_time=self.expire_time,
            debit_account=self.debit_account,
            credit_account=self.credit_account,
            currency=self.currency,
            scale=scale,
            amount=to_minor(self.amount, scale),
            sources=encode_sources(self._parts(scale)),
        )


class PaymentChanged(Event, frozen=True, tag="payment_changed"):
    """A payment began processing, or failed and released what it held."""

    payment_id: str
    action: PaymentAction
    reason: str = ""
    gateway_reference: str = ""

    def apply(self, book: Book, record: Record[Self]) -> None:
        if self.action not in (_Action.PROCESS, _Action.FAIL):
            raise BrokenRecord(f"a payment_changed record cannot have the action {self.action}")
        payment = find_payment(book, self.payment_id).after_step(record, self.action, self.reason)
        payment = assign_reference(book, record, payment, self.gateway_reference)
        book.put(replace(payment, keep_open=False, rest_failed=payment.keep_open))
        if self.action is _Action.FAIL:
            release_hold(book, record, payment)


class PaymentAdjusted(JudgedEvent, frozen=True, tag="payment_adjusted"):
    """A payment's hold got a new total or expiry, or was placed again for a late success."""

    payment_id: str
    action: PaymentAction
    amount: str
    expire_time: datetime | None = None
    source_amounts: tuple[str, ...] = ()
    """Each source's part of the new total, if the payment was created with sources."""
    reason: str = ""
    gateway_reference: str = ""
    overridden: bool = False

    def apply(self, book: Book, record: Record[Self]) -> None:
        if self.action not in (_Action.ADJUST, _Action.REOPEN):
            raise BrokenRecord(f"a payment_adjusted record cannot have the action {self.action}")
        before = find_payment(book, self.payment_id)
        payment = self._adjusted(before.after_step(record, self.action, self.reason))
        _check_parts(payment)
        _check_not_passed(self.expire_time, record.time)
        if self.action is _Action.REOPEN:
            regain_reference(book, record, payment)
        else:
            release_hold(book, record, before)
        payment = assign_reference(book, record, payment, self.gateway_reference)
        if self._adds_funds(before):
            self._hold_more(book, record, before, payment)
            payment = replace(payment, judged_position=record.position)
        elif payment.amount > payment.captured:
            hold_rest(book, record, payment)
        keep_open = 0 < payment.captured < payment.amount
        book.put(replace(payment, keep_open=keep_open, rest_failed=False))

    def rule_inputs(self, book: Book) -> Inputs | None:
        """The rules judge the whole new total, so raising a hold in steps evades no limit."""
        before = find_payment(book, self.payment_id)
        return self._inputs(book, self._adjusted(before)) if self._adds_funds(before) else None

    def _adds_funds(self, before: PaymentRow) -> bool:
        return self.action is _Action.REOPEN or to_minor(self.amount, before.scale) > before.amount

    def _adjusted(self, payment: PaymentRow) -> PaymentRow:
        if payment.sources:
            pairs = zip(sources_of(payment), self.source_amounts, strict=True)
            parts = [replace(part, amount=to_minor(new, payment.scale)) for part, new in pairs]
            payment = with_sources(payment, parts)
        amount = to_minor(self.amount, payment.scale)
        return replace(payment, amount=amount, expire_time=self.expire_time, expiry_recorded=False)

    def _hold_more(
        self, book: Book, record: Record[Self], before: PaymentRow, payment: PaymentRow
    ) -> None:
        held = added = _place_hold(book, record, payment)
        if self.action is _Action.ADJUST:
            earlier = dict(_held_movements(book, before))
            changes = ((account, amount - earlier.get(account, 0)) for account, amount in held)
            added = [(account, change) for account, change in changes if change]
        two_step.check_new_hold(book, record, added, overridden=self.overridden)
        inputs = partial(self._inputs, book, payment)
        two_step.judge_hold(book, record, held, inputs, payment.expire_time)
        if self.overridden:
            put_override(book, record, payment.id, self.reason)

    def _inputs(self, book: Book, payment: PaymentRow) -> Inputs:
        parts = sources_of(payment)
        moved = _movements(book, payment.credit_account, parts, [part.amount for part in parts])
        reference = payment.gateway_reference or self.gateway_reference
        return creation_event(book, payment).inputs_as(MovementKind.PAYMENT, moved, reference)


class PaymentExpired(Event, frozen=True, tag="payment_expired"):
    """Tells subscribers that a hold has expired. The funds were freed by the time alone."""

    payment_id: str

    def apply(self, book: Book, record: Record[Self]) -> None:
        payment = find_payment(book, self.payment_id)
        if payment.expiry_recorded or not payment.has_expired(record.time):
            raise BrokenRecord(f"{payment.id} has no expiry to record")
        step = payment.with_step(record, _Action.EXPIRE, payment.state, reason="")
        book.put(replace(step, expiry_recorded=True))


def creation_event(book: Book, payment: PaymentRow) -> PaymentCreated:
    return cast(Record[PaymentCreated], book.record_at(payment.created)).event


def release_hold(book: Book, record: Record[Any], payment: PaymentRow) -> None:
    held, judged_at = _held_movements(book, payment), payment.judged_position or payment.created
    two_step.update_holds(book, record, held, Funds.RELEASED, InFlight.ENDS, payment.expire_time)
    two_step.release_rule_usage(book, record, held, judged_at, payment.expire_time)


def hold_rest(book: Book, record: Record[Any], payment: PaymentRow) -> None:
    """Holds again a part of what this record has released. That part needs no new checks."""
    held = _place_hold(book, record, payment)
    if two_step.was_judged(book, payment.judged_position or payment.created):
        usage.add_held(book, record, held, payment.expire_time)


def _place_hold(book: Book, record: Record[Any], payment: PaymentRow) -> list[Movement]:
    held = _held_movements(book, payment)
    two_step.update_holds(book, record, held, Funds.HELD, InFlight.STARTS, payment.expire_time)
    return held


def _held_movements(book: Book, payment: PaymentRow) -> list[Movement]:
    parts = sources_of(payment)
    uncaptured = [part.amount - part.captured for part in parts]
    return _movements(book, payment.credit_account, parts, uncaptured)


def _movements(
    book: Book, credit_account: str, parts: list[SourcePart], amounts: list[int]
) -> list[Movement]:
    return [*debits_of(book, parts, amounts), (find_account(book, credit_account), -sum(amounts))]


def _check_parts(payment: PaymentRow) -> None:
    parts = sources_of(payment)
    if sum(part.amount for part in parts) != payment.amount or any(
        part.amount < part.captured for part in parts
    ):
        raise BrokenRecord(f"the sources of {payment.id} do not add up to what it holds")


def _check_not_passed(expire_time: datetime | None, now: datetime) -> None:
    if expire_time and expire_time <= now:
        raise InvalidArgument("expire_time has already passed", field="expire_time")
