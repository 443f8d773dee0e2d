"""`counterfoil transactions`."""

from collections.abc import Iterable, Iterator
from datetime import UTC, datetime, timedelta
from itertools import islice
from typing import Annotated

from cyclopts import Parameter, validators

from counterfoil.cli.filters import ANY_AMOUNT, AmountFilter, MetadataFilter
from counterfoil.cli.frame import (
    Actor,
    App,
    Failure,
    IdempotencyKey,
    LedgerName,
    Session,
    Time,
    group,
    pairs,
)
from counterfoil.cli.payment_steps import Duration
from counterfoil.values import Annotation, Transaction

_LARGEST_PAGE = 1000

_Limit = Annotated[int | None, Parameter(validator=validators.Number(gte=1, lte=10**9))]


def register(app: App) -> None:
    summary = "Find, show and annotate transactions."
    group(app, "transactions", summary, list_, show, annotate, annotations)


def list_(
    *,
    ledger: LedgerName,
    account: str | None = None,
    reference_type: str | None = None,
    reference_id: str | None = None,
    metadata: MetadataFilter = None,
    text: Annotated[str | None, Parameter(metavar="WORDS")] = None,
    amounts: AmountFilter = ANY_AMOUNT,
    start_time: Time | None = None,
    end_time: Time | None = None,
    within: Duration | None = None,
    newest_first: bool = False,
    limit: _Limit = None,
    session: Session,
) -> None:
    """Find the transactions that match every filter, in the order they were recorded.

    For an order number, use --reference-id, --metadata or --text, depending on where you keep it.
    For "about 40 euros last week", use `--about €40 --within 14d --newest-first`.

    Parameters
    ----------
    account
        Only transactions with an entry on this account. Amounts are then that account's.
    reference_type
        Only transactions with this reference type.
    reference_id
        Only transactions with this reference id.
    metadata
        Only transactions with exactly this metadata or annotation. Repeat the flag for each key.
    text
        Only transactions whose descriptions have all of these words, in any case and order.
    start_time
        Only transactions that are effective at or after this time.
    end_time
        Only transactions that are effective before this time.
    within
        Only transactions that are effective at most this long ago, such as 48h or 7d.
    newest_first
        Start with the transaction that was recorded last.
    limit
        Stop after this many transactions.
    """
    if within is not None and start_time:
        raise Failure("Give --within or --start-time, not both.")
    lowest, highest, currency = amounts.range()
    found = session.client.list_transactions(
        ledger,
        account=account,
        reference_type=reference_type,
        reference_id=reference_id,
        metadata=pairs(metadata),
        text=text,
        min_amount=lowest,
        max_amount=highest,
        currency=currency,
        start_time=start_time if within is None else _ago(within),
        end_time=end_time,
        newest_first=newest_first,
        page_size=min(limit or _LARGEST_PAGE, _LARGEST_PAGE),
    )
    transactions = islice(found, limit)
    if session.options.json:
        session.show(transactions)
    else:
        columns = "id", "effective", "account", "debit", "credit", "currency", "description"
        labels = "reference?", "metadata?", "annotations?"
        session.show(_entry_rows(transactions), *columns, *labels)


def show(
    transaction_id: str | None = None,
    /,
    *,
    ledger: LedgerName,
    idempotency_key: str | None = None,
    at_position: int | None = None,
    session: Session,
) -> None:
    """Show a transaction, by its id or by the idempotency key that it was posted with.

    Parameters
    ----------
    at_position
        Show the annotations and the reversal that were known at this position in the ledger.
    """
    client = session.client
    if transaction_id is not None:
        session.show(client.get_transaction(ledger, transaction_id, at_position=at_position))
    elif idempotency_key is not None:
        session.show(
            client.get_transaction_by_key(ledger, idempotency_key, at_position=at_position)
        )
    else:
        raise Failure("Give a transaction's id, or --idempotency-key.")


def annotate(
    transaction_id: str,
    /,
    *,
    ledger: LedgerName,
    metadata: Annotated[list[str], Parameter(metavar="KEY=VALUE")],
    idempotency_key: IdempotencyKey = None,
    actor: Actor = None,
    session: Session,
) -> None:
    """Add what was learned about a transaction after it was posted.

    The transaction and its receipts do not change. Annotations are permanent, so keep personal
    data out of them.

    Parameters
    ----------
    metadata
        A key to set, such as ticket=4711. KEY= removes the key. Repeat the flag for each key.
    """
    key = session.key(idempotency_key)
    result = session.client.annotate_transaction(
        ledger, transaction_id, pairs(metadata), idempotency_key=key, actor=actor
    )
    session.show(result if session.options.json else result.transaction)


def annotations(transaction_id: str, /, *, ledger: LedgerName, session: Session) -> None:
    """List every change to a transaction's annotations, newest first."""
    history = session.client.list_annotations(ledger, transaction_id)
    if session.options.json:
        session.show(history)
    else:
        columns = "position", "time", "principal", "actor?", "change", "key", "value"
        session.show(_key_rows(history), *columns)


def _ago(span: timedelta) -> datetime:
    try:
        return datetime.now(UTC) - span
    except OverflowError:
        raise Failure("--within is too long. Leave it out to search all time.") from None


def _entry_rows(transactions: Iterable[Transaction]) -> Iterator[dict[str, object]]:
    """Yields a row for each entry. Only a transaction's first row has its id, time and labels."""
    for transaction in transactions:
        whole: dict[str, object] = {
            "id": transaction.id,
            "effective": transaction.effective_time,
            "description": transaction.description,
            "reference": f"{transaction.reference_type} {transaction.reference_id}".strip(),
            "metadata": transaction.metadata,
            "annotations": transaction.annotations,
        }
        for entry in transaction.entries:
            yield whole | {
                "account": entry.account,
                "debit": entry.debit,
                "credit": entry.credit,
                "currency": entry.currency,
                "description": whole["description"] or entry.description,
            }
            whole = dict.fromkeys(whole)


def _key_rows(history: Iterable[Annotation]) -> Iterator[dict[str, object]]:
    for annotation in history:
        for key, value in annotation.metadata.items():
            yield {
                "position": annotation.position,
                "time": annotation.record_time,
                "principal": annotation.principal,
                "actor": annotation.actor,
                "change": "set" if value else "removed",
                "key": key,
                "value": value,
            }
