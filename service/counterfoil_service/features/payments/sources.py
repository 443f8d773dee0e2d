"""A payment's sources: the accounts that pay it, in order. Most payments have only one."""

from collections.abc import Iterable, Sequence

import msgspec
from msgspec.structs import replace

from counterfoil_service.domain.accounts.accounts import Movement, find_account
from counterfoil_service.domain.chain.book import Book
from counterfoil_service.domain.chain.records import Row, canonical_json
from counterfoil_service.features.payments.model import PaymentRow


class SourcePart(msgspec.Struct, frozen=True, array_like=True, gc=False):
    """One source's part of a payment's totals, in minor units."""

    account: str
    amount: int
    captured: int = 0
    claimed: int = 0
    """What refunds, disputes and returns give back to it, whether they are in flight or posted.

    It is kept only for a payment that was created with sources.
    """


class SourceRow(Row, frozen=True):
    """Lists a source of a payment that was created with sources, so that a list can find it."""

    table = "payment_sources"
    order = ("position", "line")

    line: int
    account: str


_decode = msgspec.json.Decoder(list[SourcePart]).decode


def sources_of(payment: PaymentRow) -> list[SourcePart]:
    if payment.sources:
        return _decode(payment.sources)
    return [SourcePart(payment.debit_account, payment.amount, payment.captured)]


def encode_sources(parts: Sequence[SourcePart]) -> str:
    return canonical_json(parts).decode() if parts else ""


def with_sources(payment: PaymentRow, parts: Sequence[SourcePart]) -> PaymentRow:
    """Stores new parts. A payment with only a debit account has none, as its totals say it all."""
    return replace(payment, sources=encode_sources(parts)) if payment.sources else payment


def take_in_order(amount: int, capacities: Iterable[int]) -> list[int]:
    """Takes all that each capacity has, in order, until the amount is reached or all are empty."""
    parts = []
    for capacity in capacities:
        parts.append(max(min(amount, capacity), 0))
        amount -= parts[-1]
    return parts


def debits_of(book: Book, parts: Sequence[SourcePart], amounts: Iterable[int]) -> list[Movement]:
    """Returns a debit for each source whose amount is not zero."""
    pairs = zip(parts, amounts, strict=True)
    return [(find_account(book, part.account), amount) for part, amount in pairs if amount]
