"""What the state machines have in common: a table of transitions, and a row for each step."""

from collections.abc import Mapping
from enum import StrEnum
from typing import Any, TypeVar

from counterfoil_service.domain.chain import limits
from counterfoil_service.domain.chain.book import Book
from counterfoil_service.domain.chain.errors import InvalidTransition, Refusal, quoted
from counterfoil_service.domain.chain.records import Record, Row

S = TypeVar("S", bound=StrEnum)
A = TypeVar("A", bound=StrEnum)


class GatewayReferenceUsed(Refusal):
    """The gateway reference belongs to the payment or dispute in the metadata's `id`."""

    code = "ALREADY_EXISTS"


class GatewayReferenceRow(Row, frozen=True):
    table = "gateway_references"
    key = "name"

    name: str
    id: str
    """The id of the payment or dispute that took the reference."""


def next_state(transitions: Mapping[tuple[S, A], S], id: str, state: S, action: A) -> S:
    if (state, action) not in transitions:
        allowed = ", ".join(source.name for source, other in transitions if other is action)
        raise InvalidTransition(
            f"{id} is {state.name}, and {quoted(action.value)} is allowed only from {allowed}",
            state=state.name,
        )
    return transitions[state, action]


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
    check = limits.require_text if needs_reason else limits.check_text
    check("reason", reason, limits.DESCRIPTION_CHARACTERS)


def reference_holder(book: Book, prefix: str, reference: str) -> str:
    """Returns the id with this prefix that last took a gateway reference, or an empty string."""
    row = book.get(GatewayReferenceRow, f"{prefix}:{reference}")
    return row.id if row else ""


def take_reference(book: Book, record: Record[Any], id: str, reference: str) -> None:
    prefix, _, _ = id.partition("_")
    book.put(GatewayReferenceRow(record.position, f"{prefix}:{reference}", id))


def reference_used(reference: str, id: str) -> GatewayReferenceUsed:
    return GatewayReferenceUsed(f"gateway reference {quoted(reference)} belongs to {id}", id=id)
