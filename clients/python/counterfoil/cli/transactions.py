"""`counterfoil transactions`."""

from collections.abc import Iterable, Iterator

from counterfoil.cli.frame import App, Failure, LedgerName, Session, Time, group
from counterfoil.values import Transaction


def register(app: App) -> None:
    group(app, "transactions", "List and show transactions.", list_, show)


def list_(
    *,
    ledger: LedgerName,
    account: str | None = None,
    reference_type: str | None = None,
    reference_id: str | None = None,
    start_time: Time | None = None,
    end_time: Time | None = None,
    session: Session,
) -> None:
    """List the transactions that match every filter, in the order they were recorded.

    Parameters
    ----------
    account
        Only transactions with an entry on this account.
    reference_type
        Only transactions with this reference type.
    reference_id
        Only transactions with this reference id.
    start_time
        Only transactions that are effective at or after this time.
    end_time
        Only transactions that are effective before this time.
    """
    transactions = session.client.list_transactions(
        ledger,
        account=account,
        reference_type=reference_type,
        reference_id=reference_id,
        start_time=start_time,
        end_time=end_time,
        page_size=1000,
    )
    if session.options.json:
        session.show(transactions)
    else:
        columns = "id", "effective", "account", "debit", "credit", "currency", "description"
        session.show(_entry_rows(transactions), *columns)


def show(
    transaction_id: str | None = None,
    /,
    *,
    ledger: LedgerName,
    idempotency_key: str | None = None,
    session: Session,
) -> None:
    """Show a transaction, by its id or by the idempotency key that it was posted with."""
    if transaction_id is not None:
        session.show(session.client.get_transaction(ledger, transaction_id))
    elif idempotency_key is not None:
        session.show(session.client.get_transaction_by_key(ledger, idempotency_key))
    else:
        raise Failure("Give a transaction's id, or --idempotency-key.")


def _entry_rows(transactions: Iterable[Transaction]) -> Iterator[dict[str, object]]:
    """Yields a row for each entry. Only a transaction's first row shows its id and time."""
    for transaction in transactions:
        for number, entry in enumerate(transaction.entries):
            yield {
                "id": None if number else transaction.id,
                "effective": None if number else transaction.effective_time,
                "account": entry.account,
                "debit": entry.debit,
                "credit": entry.credit,
                "currency": entry.currency,
                "description": entry.description
                if number
                else transaction.description or entry.description,
            }
