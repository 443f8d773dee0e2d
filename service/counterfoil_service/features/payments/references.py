"""A payment's gateway reference, by which the gateway's webhooks name it."""

from typing import Any, Self, cast

from msgspec.structs import replace

from counterfoil_service.domain.chain import lifecycles
from counterfoil_service.domain.chain.book import Book
from counterfoil_service.domain.chain.errors import BrokenRecord, quoted
from counterfoil_service.domain.chain.records import Event, Record, position_of
from counterfoil_service.features.payments.model import (
    ID_PREFIX,
    PaymentNotFound,
    PaymentRow,
    PaymentState,
    find_payment,
)

_FAILURE_PREFIX = "failed"


class FailureReported(Event, frozen=True, tag="payment_failure_reported"):
    """The gateway reported the failure of a payment that the ledger has not heard of yet."""

    gateway_reference: str
    reason: str = ""

    def apply(self, book: Book, record: Record[Self]) -> None:
        if is_known(book, self.gateway_reference):
            raise BrokenRecord("the failure is that of a payment which the ledger has")
        lifecycles.take_reference(book, record, record.id(_FAILURE_PREFIX), self.gateway_reference)


def is_known(book: Book, reference: str) -> bool:
    return bool(lifecycles.reference_holder(book, ID_PREFIX, reference))


def failed_early(book: Book, reference: str) -> bool:
    """Returns whether a reference's failure was reported before any payment had it."""
    return bool(reference and lifecycles.reference_holder(book, _FAILURE_PREFIX, reference))


def lone_failure(book: Book, reference: str) -> Record[FailureReported] | None:
    """Returns the report of a reference's failure, if no payment has had that reference yet."""
    if is_known(book, reference):
        return None
    id = lifecycles.reference_holder(book, _FAILURE_PREFIX, reference)
    return cast(Record[FailureReported] | None, book.record_at(position_of(id)))


def named_payment(book: Book, id: str, reference: str) -> PaymentRow:
    """Finds a payment by its id or, if that is empty, by its gateway reference."""
    if id := id or lifecycles.reference_holder(book, ID_PREFIX, reference):
        return find_payment(book, id)
    raise PaymentNotFound(f"no payment has the gateway reference {quoted(reference)}")


def assign_reference(
    book: Book, record: Record[Any], payment: PaymentRow, reference: str
) -> PaymentRow:
    """Gives a payment its gateway reference, and returns the updated row."""
    if reference in ("", payment.gateway_reference):
        return payment
    lifecycles.check_no_reference_yet(payment.id, payment.gateway_reference)
    _take(book, record, payment.id, reference)
    return replace(payment, gateway_reference=reference)


def regain_reference(book: Book, record: Record[Any], payment: PaymentRow) -> None:
    """Takes back the reference of a payment that had failed or expired, if another has taken it."""
    reference = payment.gateway_reference
    if reference and lifecycles.reference_holder(book, ID_PREFIX, reference) != payment.id:
        _take(book, record, payment.id, reference)


def _take(book: Book, record: Record[Any], id: str, reference: str) -> None:
    """A reference is free again only once its payment has failed or expired.

    So a webhook that arrives twice cannot create two payments.
    """
    if holder := lifecycles.reference_holder(book, ID_PREFIX, reference):
        state = find_payment(book, holder).state_at(record.time)
        if state not in (PaymentState.FAILED, PaymentState.EXPIRED):
            raise lifecycles.reference_used(reference, holder)
    lifecycles.take_reference(book, record, id, reference)
