"""`counterfoil private-data`."""

from collections.abc import Iterable, Iterator
from typing import Annotated

from cyclopts import Parameter

from counterfoil.cli.frame import (
    Actor,
    App,
    Exit,
    Failure,
    IdempotencyKey,
    LedgerName,
    Session,
    group,
)
from counterfoil.cli.private_files import read_subject
from counterfoil.values import Erasure, PrivateDataItem

# Each round is a record, so the command gives up on a program that keeps adding to the subject.
MAX_ERASURE_ROUNDS = 100

_Subject = Annotated[
    str,
    Parameter(
        help="Your own id for the person. Give - to read it from standard input, which keeps it "
        "out of the shell's history.",
        allow_leading_hyphen=True,
    ),
]


def register(app: App) -> None:
    group(app, "private-data", "List and erase what a ledger holds about a person.", list_, erase)


def list_(subject: _Subject, /, *, ledger: LedgerName, session: Session) -> None:
    """List all the private data about a subject, oldest first."""
    items = session.client.list_private_data(ledger, read_subject(subject))
    session.show(items if session.options.json else _field_rows(items))


def erase(
    subject: _Subject,
    /,
    *,
    ledger: LedgerName,
    reason: str,
    idempotency_key: IdempotencyKey = None,
    actor: Actor = None,
    session: Session,
) -> None:
    """Delete all the private data about a subject. This cannot be undone.

    `private-data list` shows what would be deleted. Receipts and exports still verify afterwards.
    Repeating the command, even with the same key, also erases whatever has been stored since.

    Parameters
    ----------
    reason
        Why you are doing this. The reason is permanent, so keep the person's name out of it.
    """
    subject, key, erased_count = read_subject(subject), session.key(idempotency_key), 0
    for _ in range(MAX_ERASURE_ROUNDS):
        erasure = session.client.erase_subject(
            ledger, subject, idempotency_key=key, reason=reason, actor=actor
        )
        # An earlier erasure under the same key may have been that of another subject.
        if not (erasure.replayed and erasure.remaining_count):
            erased_count += erasure.erased_count
        if not erasure.remaining_count:
            total = Erasure(erased_count, erasure.position, erasure.replayed, remaining_count=0)
            session.say(_outcome(total), total)
            return
        # A repeated command derives the same keys, and so continues where this one stopped.
        key = f"erasure-after-{erasure.position}"
    raise Failure(
        f"The private data of {_records(erased_count)} is erased, but more remains. Stop whatever "
        "is still storing data about the subject, and run the command again with a new key.",
        Exit.REFUSED,
    )


def _outcome(total: Erasure) -> str:
    if total.replayed:
        return (
            f"This key was already used, for the erasure of {_records(total.erased_count)} at "
            f"position {total.position}. The ledger does not record whose they were. It holds no "
            "private data under exactly this subject now."
        )
    recorded = f"is recorded at position {total.position}"
    if total.erased_count:
        return f"Erased the private data of {_records(total.erased_count)}. The erasure {recorded}."
    return (
        "Nothing was erased: the ledger holds no private data under exactly this subject. "
        f"The request {recorded}."
    )


def _records(count: int) -> str:
    return "1 record" if count == 1 else f"{count:,} records"


def _field_rows(items: Iterable[PrivateDataItem]) -> Iterator[dict[str, object]]:
    """Yields a row for each field. Only an item's first row says which record carries it."""
    for item in items:
        record: dict[str, object] = {
            "position": item.position,
            "time": item.record_time,
            "kind": item.kind,
            "id": item.id,
            "state": item.private_data_state,
        }
        fields = item.private_data.fields if item.private_data else {"": ""}
        for name, value in fields.items():
            yield record | {"field": name, "value": value}
            record = dict.fromkeys(record)
