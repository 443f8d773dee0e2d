"""Works out the amounts that a payment's commands record: a capture's splits, and a new hold."""

from collections.abc import Sequence
from datetime import datetime, timedelta
from typing import Protocol

from counterfoil_service.domain.accounts.accounts import find_account
from counterfoil_service.domain.chain.book import Book
from counterfoil_service.domain.chain.money import from_minor, minor_in_field, to_minor
from counterfoil_service.domain.posting import allocation
from counterfoil_service.domain.posting.allocation import Destination, Source
from counterfoil_service.features.payments.captures import ExceedsHold
from counterfoil_service.features.payments.holding import (
    PaymentAdjusted,
    creation_event,
)
from counterfoil_service.features.payments.model import (
    PaymentAction,
    PaymentRow,
)
from counterfoil_service.features.payments.shares import Split
from counterfoil_service.features.payments.sources import sources_of, take_in_order


class AdjustingCommand(Protocol):
    """A command that can change a hold: one that adjusts it, or captures more than it holds."""

    @property
    def reason(self) -> str: ...
    @property
    def gateway_reference(self) -> str: ...
    @property
    def override_min_balance(self) -> bool: ...


def complete_splits(
    book: Book, payment: PaymentRow, amount: int, given: Sequence[Split]
) -> tuple[Split, ...]:
    """Gives the credit account whatever the splits leave, unless a split already names it."""
    names_payee = any(split.account == payment.credit_account for split in given)
    if any(split.percent for split in given):
        wanted = [Destination(each.account, each.percent, each.amount) for each in given]
        wanted += [] if names_payee else [Destination(payment.credit_account)]
        allocation.check_destinations("splits", wanted)
        like = find_account(book, payment.debit_account)
        parts = allocation.divide(amount, wanted, like, "splits")
        accounts = [each.account for each in wanted]
    else:
        accounts = [split.account for split in given]
        parts = [minor_in_field("splits", each.amount, payment.scale) for each in given]
        if not names_payee:
            accounts, parts = [*accounts, payment.credit_account], [*parts, amount - sum(parts)]
    splits = [
        Split(account, from_minor(part, payment.scale))
        for account, part in zip(accounts, parts, strict=True)
        if part > 0
    ]
    if not names_payee:  # Its entry comes first.
        splits.sort(key=lambda split: split.account != payment.credit_account)
    return tuple(splits)


def check_capture_limit(book: Book, payment: PaymentRow, total: int) -> None:
    given = creation_event(book, payment).capture_limit
    limit = to_minor(given, payment.scale) if given else 0
    if total > limit:
        held = payment.amount - payment.captured
        most = f" with a capture limit of {payment.format_amount(limit)}" if limit else ""
        raise ExceedsHold(
            f"{payment.id} holds {payment.format_amount(held)}{most}, and cannot capture "
            f"{payment.format_amount(total - payment.captured)}",
            field="amount",
        )


def renewed_expiry(book: Book, payment: PaymentRow, now: datetime) -> datetime | None:
    """Returns when a hold that is placed again expires: after as long as it was first given."""
    first = creation_event(book, payment).expire_time
    return now + max(first - payment.create_time, timedelta.resolution) if first else None


def adjustment(
    book: Book,
    now: datetime,
    command: AdjustingCommand,
    payment: PaymentRow,
    action: PaymentAction,
    total: int,
    expire_time: datetime | None,
) -> PaymentAdjusted:
    """Returns the event that gives a payment's hold a new total and expiry."""
    overridden = command.override_min_balance
    amounts = (
        _source_amounts(book, now, payment, action, total, overridden) if payment.sources else []
    )
    return PaymentAdjusted(
        payment.id,
        action,
        from_minor(total, payment.scale),
        expire_time,
        source_amounts=tuple(from_minor(amount, payment.scale) for amount in amounts),
        reason=command.reason,
        gateway_reference=command.gateway_reference,
        overridden=overridden,
    )


def _source_amounts(
    book: Book,
    now: datetime,
    payment: PaymentRow,
    action: PaymentAction,
    total: int,
    overridden: bool,
) -> list[int]:
    """Divides a new total. A rise is drawn as at first, and a fall frees the last source first."""
    parts = sources_of(payment)
    amounts = [part.captured if action is PaymentAction.REOPEN else part.amount for part in parts]
    if total <= sum(amounts):
        kept = take_in_order(total - payment.captured, (p.amount - p.captured for p in parts))
        return [part.captured + held for part, held in zip(parts, kept, strict=True)]
    given = [Source(each.account, each.up_to) for each in creation_event(book, payment).sources]
    bounds = allocation.source_bounds(book, given, find_account(book, payment.debit_account))
    left = [
        (account, None if limit is None else limit - amount)
        for (account, limit), amount in zip(bounds, amounts, strict=True)
    ]
    added = allocation.draw(book, left, total - sum(amounts), now, overridden=overridden)
    return [amount + more for amount, more in zip(amounts, added, strict=True)]
