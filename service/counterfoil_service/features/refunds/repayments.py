"""Repaying part of a captured payment, which refunds, disputes and returned payments all do."""

from collections.abc import Sequence
from datetime import datetime
from typing import Any, NamedTuple, Protocol

import msgspec
from msgspec.structs import replace

from counterfoil_service.domain.accounts.accounts import (
    DEBIT_SIGN,
    AccountRow,
    AccountState,
    Movement,
    check_not_clearing,
    find_account,
    find_account_in_field,
)
from counterfoil_service.domain.accounts.balances import available_funds
from counterfoil_service.domain.accounts.periods import first_open_time_if_later
from counterfoil_service.domain.chain.book import Book
from counterfoil_service.domain.chain.errors import BrokenRecord, InvalidArgument, quoted
from counterfoil_service.domain.chain.money import from_minor, to_minor
from counterfoil_service.domain.chain.records import Record
from counterfoil_service.domain.posting.posting import check_currency
from counterfoil_service.features.payments.model import PaymentRow, shares_of
from counterfoil_service.features.payments.shares import (
    ExceedsCapture,
    Split,
    apportion,
    at_full_scale,
    claim_shares,
    release_shares,
    split_in_proportion,
    split_movements,
)
from counterfoil_service.features.payments.sources import sources_of, take_in_order, with_sources


class Routing(msgspec.Struct, frozen=True, omit_defaults=True, gc=False):
    """Where the money goes, if not simply from the accounts of the splits to the debit account."""

    payers: tuple[Split, ...] = ()
    """What each source gets back, if the payment was created with sources."""
    draw_on: str = ""
    drawn: tuple[Split, ...] = ()
    """The part of each split that `draw_on` pays in place of the split's own account."""


class RepaymentTerms(Protocol):
    """An event that says how money is given back."""

    @property
    def amount(self) -> str: ...
    @property
    def splits(self) -> tuple[Split, ...]: ...
    @property
    def routing(self) -> Routing | None: ...


class Repayment(NamedTuple):
    amount: int
    shares: list[Movement]
    """What each account's share of the payment gives back, whoever pays it."""
    moved: list[Movement]
    """The debits of the accounts that pay, and then the credits of the payment's sources."""


def choose_repayment(
    book: Book,
    payment: PaymentRow,
    amount: int,
    given: Sequence[Split] = (),
    *,
    even_if_refunded: bool = False,
) -> tuple[tuple[Split, ...], Routing | None]:
    """Returns what each share gives back, and the routing. The caller's splits come first."""
    check_refundable(payment, amount, even_if_refunded=even_if_refunded)
    scale, shares = payment.scale, shares_of(book, payment)
    if given:
        splits = at_full_scale(given, scale)
    elif amount <= payment.refundable:
        splits = split_in_proportion(shares, amount, scale)
    else:
        parts = zip(shares, apportion(amount, [share.captured for share in shares]), strict=True)
        splits = tuple(
            Split(share.account, from_minor(part, scale)) for share, part in parts if part
        )
    return splits, Routing(_payers(payment, amount)) if payment.sources else None


def with_draw(
    book: Book,
    now: datetime,
    payment: PaymentRow,
    terms: RepaymentTerms,
    draw_on: str,
    *,
    within_its_funds: bool = False,
) -> Routing:
    """Returns a routing in which `draw_on` pays what the accounts of the splits cannot pay now.

    With `within_its_funds`, it pays only what it could be made to pay by a posting.
    """
    reserve, scale = _account_to_draw_on(book, payment, draw_on), payment.scale
    shortfalls, own_part = {}, 0
    for split in terms.splits:
        account, part = find_account(book, split.account), to_minor(split.amount, scale)
        if account.name == draw_on:
            own_part = part
        elif DEBIT_SIGN[account.type] < 0:  # A debit raises an asset, which so needs no funds.
            shortfalls[account.name] = max(part - _spare_funds(book, account, now), 0)
    total = sum(shortfalls.values())
    if within_its_funds and not _can_pay(reserve):
        total = 0
    elif within_its_funds and reserve.min_balance is not None and DEBIT_SIGN[reserve.type] < 0:
        total = min(total, max(_spare_funds(book, reserve, now) - own_part, 0))
    parts = zip(shortfalls, take_in_order(total, shortfalls.values()), strict=True)
    drawn = tuple(Split(name, from_minor(part, scale)) for name, part in parts if part)
    return replace(terms.routing or Routing(), draw_on=draw_on, drawn=drawn)


def date_of(
    book: Book, now: datetime, given: datetime | None, original: datetime | None
) -> datetime | None:
    """Returns the date at which money goes back, or None for now.

    As for a reversal, the default is now or the date of what it undoes, whichever is later.
    """
    return given or first_open_time_if_later(book, original, now)


def repayment_of(book: Book, payment: PaymentRow, terms: RepaymentTerms) -> Repayment:
    """Works out the movements of a refund, dispute or return from the event that began it."""
    routing, amount = terms.routing or Routing(), to_minor(terms.amount, payment.scale)
    payers = [
        (find_account(book, payer.account), to_minor(payer.amount, payment.scale))
        for payer in routing.payers or [Split(payment.debit_account, terms.amount)]
    ]
    credits = split_movements(book, payers, terms.splits)[len(payers) :]
    shares = [(account, -part) for account, part in credits]
    debits = dict(shares)
    for split in routing.drawn:
        own, other = find_account(book, split.account), find_account(book, routing.draw_on)
        debits[own] = debits.get(own, 0) - to_minor(split.amount, payment.scale)
        debits[other] = debits.get(other, 0) + to_minor(split.amount, payment.scale)
    if sum(part for _, part in payers) != amount or min(debits.values()) < 0:
        raise BrokenRecord(f"the routing of money that {payment.id} gives back does not add up")
    moved = [(account, part) for account, part in debits.items() if part]
    return Repayment(amount, shares, moved + [(account, -part) for account, part in payers])


def drawn_amount(terms: RepaymentTerms, scale: int) -> int:
    drawn = terms.routing.drawn if terms.routing else ()
    return sum(to_minor(split.amount, scale) for split in drawn)


def check_refundable(payment: PaymentRow, amount: int, *, even_if_refunded: bool = False) -> None:
    left = payment.disputable if even_if_refunded else payment.refundable
    if not 0 < amount <= left:
        claimants = "disputes and returns" if even_if_refunded else "refunds and disputes"
        raise ExceedsCapture(
            f"{payment.id} cannot return {payment.format_amount(amount)}: it captured "
            f"{payment.format_amount(payment.captured)}, of which {claimants} leave "
            f"{payment.format_amount(left)}",
            refundable=from_minor(left, payment.scale),
        )


def claim(
    book: Book,
    record: Record[Any],
    payment: PaymentRow,
    back: Repayment,
    *,
    even_if_refunded: bool = False,
) -> PaymentRow:
    """Sets a repayment aside from the payment's shares and sources, so no other gets it."""
    check_refundable(payment, back.amount, even_if_refunded=even_if_refunded)
    shares = shares_of(book, payment)
    claim_shares(book, record, shares, back.shares, even_if_claimed=even_if_refunded)
    if not payment.sources:
        return payment
    credits = _credits_by_source(back)
    for part in sources_of(payment):
        left = max(part.captured - part.claimed, 0)
        if credits.get(part.account, 0) > left and not even_if_refunded:
            raise ExceedsCapture(
                f"account {quoted(part.account)} has only {payment.format_amount(left)} of the "
                "payment left to get back",
                account=part.account,
                refundable=from_minor(left, payment.scale),
            )
    return _add_claims(payment, credits, +1)


def release(book: Book, record: Record[Any], payment: PaymentRow, back: Repayment) -> PaymentRow:
    """Undoes `claim`."""
    release_shares(book, record, shares_of(book, payment), back.shares)
    return _add_claims(payment, _credits_by_source(back), -1)


def _credits_by_source(back: Repayment) -> dict[str, int]:
    return {account.name: -amount for account, amount in back.moved if amount < 0}


def _add_claims(payment: PaymentRow, credits: dict[str, int], sign: int) -> PaymentRow:
    parts = [
        replace(part, claimed=part.claimed + sign * credits.get(part.account, 0))
        for part in sources_of(payment)
    ]
    return with_sources(payment, parts)


def _payers(payment: PaymentRow, amount: int) -> tuple[Split, ...]:
    """Gives back to the last source first. It also gets whatever exceeds what the sources paid."""
    parts = [part for part in reversed(sources_of(payment)) if part.captured]
    amounts = take_in_order(amount, (part.captured - part.claimed for part in parts))
    amounts[0] += amount - sum(amounts)
    pairs = zip(parts, amounts, strict=True)
    return tuple(Split(part.account, from_minor(n, payment.scale)) for part, n in pairs if n)


def _spare_funds(book: Book, account: AccountRow, now: datetime) -> int:
    if not _can_pay(account):
        return 0
    return max(available_funds(book, account, now) - (account.min_balance or 0), 0)


def _can_pay(account: AccountRow) -> bool:
    return account.state is AccountState.OPEN and not account.debits_frozen


def _account_to_draw_on(book: Book, payment: PaymentRow, name: str) -> AccountRow:
    account = find_account_in_field(book, name, "draw_on")
    check_not_clearing(account)
    check_currency(account, payment.currency, field="draw_on")
    if any(part.account == name for part in sources_of(payment)):
        raise InvalidArgument("draw_on must not be the payer", field="draw_on")
    return account
