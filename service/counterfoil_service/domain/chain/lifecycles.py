"""What the state machines have in common: a table of transitions, and a row for each step."""

from collections.abc import Collection, Mapping
from enum import StrEnum
from typing import Any, TypeVar

from counterfoil_service.domain.chain import limits
from counterfoil_service.domain.chain.book import Book
from counterfoil_service.domain.chain.errors import (
    InvalidArgument,
    InvalidTransition,
    Refusal,
    quoted,
)
from counterfoil_service.domain.chain.records import Record, Row

S = TypeVar("S", bound=StrEnum)
A = TypeVar("A", bound=StrEnum)


class GatewayReferenceUsed(Refusal):
    """The gateway reference belongs to the payment, refund or dispute in the metadata's `id`."""

    code = "ALREADY_EXISTS"


class GatewayReferenceRow(Row, frozen=True):
    table = "gateway_references"
    key = "name"

    name: str
    id: str
    """The id of the payment, refund or dispute that took the reference."""


def next_state(transitions: Mapping[tuple[S, A], S], id: str, state: S, action: A) -> S:
    check_state(id, state, action, [source for source, other in transitions if other is action])
    return transitions[state, action]


def check_state(id: str, state: S, action: StrEnum, allowed: Collection[S]) -> None:
    if state not in allowed:
        names = ", ".join(each.name for each in allowed)
        raise InvalidTransition(
            f"{id} is {state.name}, and {quoted(action.value)} is allowed only from {names}",
            state=state.name,
        )


def step_columns(
    record: Record[Any], action: StrEnum, state: StrEnum, reason: str
) -> dict[str, Any]:
    """Returns the columns of a step's row that say what happened, when, by whom and why."""
    return {
        "position": record.position,
        "action": action,
        "state": state,
        "time": record.time,
        "principal": record.content.principal,
        "actor": record.content.actor,
        "reason": reason,
    }


def check_step(id_field: str, id: str, reason: str, *, needs_reason: bool = False) -> None:
    """Checks the id and the reason, which the command for every step has."""
    limits.require_text(id_field, id)
    limits.check_reason(reason, required=needs_reason)


def reference_holder(book: Book, prefix: str, reference: str) -> str:
    """Returns the id with this prefix that last took a gateway reference, or an empty string."""
    row = book.get(GatewayReferenceRow, f"{prefix}:{reference}")
    return row.id if row else ""


def take_reference(book: Book, record: Record[Any], id: str, reference: str) -> None:
    prefix, _, _ = id.partition("_")
    book.put(GatewayReferenceRow(record.position, f"{prefix}:{reference}", id))


def take_unused_reference(book: Book, record: Record[Any], id: str, reference: str) -> None:
    """Takes the reference of a refund or dispute, which is never free again."""
    check_reference_unused(book, id.partition("_")[0], reference)
    take_reference(book, record, id, reference)


def check_reference_unused(book: Book, prefix: str, reference: str) -> None:
    if reference and (holder := reference_holder(book, prefix, reference)):
        raise reference_used(reference, holder)


def check_no_reference_yet(id: str, current: str) -> None:
    if current:
        raise InvalidArgument(
            f"{id} already has the gateway reference {quoted(current)}", field="gateway_reference"
        )


def reference_used(reference: str, id: str) -> GatewayReferenceUsed:
    return GatewayReferenceUsed(f"gateway reference {quoted(reference)} belongs to {id}", id=id)
