"""Giving part of a captured payment back, which refunds, disputes and returned payments all do."""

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
)
from counterfoil_service.domain.accounts.balances import available_funds
from counterfoil_service.domain.chain.book import Book
from counterfoil_service.domain.chain.errors import BrokenRecord, InvalidArgument, quoted
from counterfoil_service.domain.chain.money import from_minor, to_minor
from counterfoil_service.domain.chain.records import Record
from counterfoil_service.domain.posting.posting import CurrencyMismatch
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


class ReturnTerms(Protocol):
    """An event that says how money is given back."""

    @property
    def amount(self) -> str: ...
    @property
    def splits(self) -> tuple[Split, ...]: ...
    @property
    def routing(self) -> Routing | None: ...


class Return(NamedTuple):
    amount: int
    shares: list[Movement]
    """What each account's share of the payment gives back, whoever pays it."""
    moved: list[Movement]
    """The debits of the accounts that pay, and then the credits of the payment's sources."""


def choose_return(
    book: Book,
    now: datetime,
    payment: PaymentRow,
    amount: int,
    given: Sequence[Split] = (),
    draw_on: str = "",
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
    routing = Routing(
        _payers(payment, amount) if payment.sources else (),
        draw_on,
        _shortfalls(book, now, payment, splits, draw_on) if draw_on else (),
    )
    return splits, routing if routing != Routing() else None


def return_of(book: Book, payment: PaymentRow, terms: ReturnTerms) -> Return:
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
    return Return(amount, shares, moved + [(account, -part) for account, part in payers])


def drawn_amount(terms: ReturnTerms, scale: int) -> str:
    drawn = terms.routing.drawn if terms.routing else ()
    return from_minor(sum(to_minor(split.amount, scale) for split in drawn), scale)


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
    back: Return,
    *,
    even_if_refunded: bool = False,
) -> PaymentRow:
    """Sets a return's money aside from the payment's shares and sources, so no other gets it."""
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


def release(book: Book, record: Record[Any], payment: PaymentRow, back: Return) -> PaymentRow:
    """Undoes `claim`."""
    release_shares(book, record, shares_of(book, payment), back.shares)
    return _add_claims(payment, _credits_by_source(back), -1)


def _credits_by_source(back: Return) -> dict[str, int]:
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


def _shortfalls(
    book: Book, now: datetime, payment: PaymentRow, splits: Sequence[Split], draw_on: str
) -> tuple[Split, ...]:
    """Returns the part of each split that its own account cannot pay."""
    _check_can_be_drawn_on(payment, find_account(book, draw_on))
    shortfalls = []
    for split in splits:
        account = find_account(book, split.account)
        # A debit raises the balance of an asset, such as a receivable, which so needs no funds.
        if account.name != draw_on and DEBIT_SIGN[account.type] < 0:
            short = to_minor(split.amount, payment.scale) - _spare_funds(book, account, now)
            if short > 0:
                shortfalls.append(Split(account.name, from_minor(short, payment.scale)))
    return tuple(shortfalls)


def _spare_funds(book: Book, account: AccountRow, now: datetime) -> int:
    if account.state is not AccountState.OPEN or account.debits_frozen:
        return 0
    return max(available_funds(book, account, now) - (account.min_balance or 0), 0)


def _check_can_be_drawn_on(payment: PaymentRow, account: AccountRow) -> None:
    check_not_clearing(account)
    if account.currency != payment.currency:
        raise CurrencyMismatch(
            f"account {quoted(account.name)} is in {account.currency}, not {payment.currency}",
            account=account.name,
            field="draw_on",
        )
    if any(part.account == account.name for part in sources_of(payment)):
        raise InvalidArgument("draw_on must not be the payer", field="draw_on")
