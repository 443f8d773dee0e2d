"""Returning part of a captured payment to the payer, which both refunds and disputes do."""

from collections.abc import Sequence

from counterfoil_service.domain.accounts.accounts import Movement, find_account
from counterfoil_service.domain.chain.book import Book
from counterfoil_service.domain.chain.money import from_minor
from counterfoil_service.features.payments.model import PaymentRow, shares_of
from counterfoil_service.features.payments.shares import (
    ExceedsCapture,
    Split,
    at_full_scale,
    split_in_proportion,
    split_movements,
)


def check_refundable(payment: PaymentRow, amount: int) -> None:
    if not 0 < amount <= payment.refundable:
        raise ExceedsCapture(
            f"{payment.id} cannot return {payment.format_amount(amount)}: it captured "
            f"{payment.format_amount(payment.captured)}, of which refunds and disputes leave "
            f"{payment.format_amount(payment.refundable)}",
            refundable=from_minor(payment.refundable, payment.scale),
        )


def choose_splits(
    book: Book, payment: PaymentRow, amount: int, given: Sequence[Split]
) -> tuple[Split, ...]:
    """Returns what each account gives back: the caller's splits, or else proportional ones."""
    check_refundable(payment, amount)
    if given:
        return at_full_scale(given, payment.scale)
    return split_in_proportion(shares_of(book, payment), amount, payment.scale)


def return_movements(
    book: Book, payment: PaymentRow, amount: int, splits: Sequence[Split]
) -> list[Movement]:
    """Returns a debit to each account that gives money back, and then a credit to the payer."""
    payer, *parts = split_movements(book, find_account(book, payment.debit_account), amount, splits)
    return [(account, -amount) for account, amount in (*parts, payer)]
