"""What refunds and disputes share: sending part of a captured payment back where it came from."""

from collections.abc import Sequence

from counterfoil_service.domain.accounts.accounts import Movement, find_account
from counterfoil_service.domain.chain.book import Book
from counterfoil_service.domain.chain.money import from_minor
from counterfoil_service.features.payments.model import PaymentRow, shares_of
from counterfoil_service.features.payments.shares import (
    ExceedsCapture,
    Split,
    in_proportion,
    spelled,
    split_movements,
)


def check_refundable(payment: PaymentRow, amount: int) -> None:
    if not 0 < amount <= payment.refundable:
        raise ExceedsCapture(
            f"{payment.id} captured {payment.format_amount(payment.captured)}, of which refunds "
            f"and disputes leave {payment.format_amount(payment.refundable)}, "
            f"not {payment.format_amount(amount)}",
            refundable=from_minor(payment.refundable, payment.scale),
        )


def choose_splits(
    book: Book, payment: PaymentRow, amount: int, given: Sequence[Split]
) -> tuple[Split, ...]:
    """What each account gives back: as the caller says, or else in proportion."""
    check_refundable(payment, amount)
    if given:
        return spelled(given, payment.scale)
    return in_proportion(shares_of(book, payment), amount, payment.scale)


def return_movements(
    book: Book, payment: PaymentRow, amount: int, splits: Sequence[Split]
) -> list[Movement]:
    """A debit to each account that gives back, and a credit to the one that paid."""
    whole, *parts = split_movements(book, find_account(book, payment.debit_account), amount, splits)
    return [(account, -amount) for account, amount in (*parts, whole)]
