"""`counterfoil transfers`."""

from counterfoil.cli.frame import (
    Actor,
    App,
    Exit,
    Failure,
    IdempotencyKey,
    LedgerName,
    Session,
    Time,
    group,
    pairs,
)
from counterfoil.cli.posting import NO_LABELS, Labels
from counterfoil.transfer_values import TransferState


def register(app: App) -> None:
    group(app, "transfers", "Move money between two ledgers.", create, show, list_)


def create(
    amount: str,
    /,
    *,
    ledger: LedgerName,
    account: str,
    destination_ledger: str,
    destination_account: str,
    labels: Labels = NO_LABELS,
    idempotency_key: IdempotencyKey = None,
    actor: Actor = None,
    session: Session,
) -> None:
    """Debit an account of this ledger, and credit an account of another.

    The command exits with 4 if the other ledger refuses, and with 6 if the transfer is still
    pending.

    Parameters
    ----------
    account
        The account of this ledger that pays.
    destination_ledger
        The ledger that the money goes to.
    destination_account
        The account of that ledger that is paid.
    """
    result = session.client.transfers.create(
        ledger,
        account,
        destination_ledger,
        destination_account,
        amount,
        idempotency_key=session.key(idempotency_key),
        description=labels.description,
        reference_type=labels.reference_type,
        reference_id=labels.reference_id,
        metadata=pairs(labels.metadata),
        actor=actor,
    )
    session.show(result)
    transfer = result.transfer
    if transfer.state == TransferState.FAILED:
        refusal = f"{destination_ledger} refused the transfer ({transfer.failure_reason})"
        raise Failure(f"{refusal}, and no money moved.", Exit.REFUSED)
    if transfer.state == TransferState.PENDING:
        raise Failure(f"{transfer.id} is still pending. The server will finish it.", Exit.NO_ANSWER)


def show(transfer_id: str, /, *, ledger: LedgerName, session: Session) -> None:
    """Show a transfer as this ledger has it."""
    session.show(session.client.transfers.get(ledger, transfer_id))


def list_(
    *,
    ledger: LedgerName,
    state: TransferState | None = None,
    start_time: Time | None = None,
    end_time: Time | None = None,
    session: Session,
) -> None:
    """List the transfers from and to a ledger, oldest first.

    Parameters
    ----------
    start_time
        Only transfers that this ledger first recorded at or after this time.
    end_time
        Only transfers that this ledger first recorded before this time.
    """
    found = session.client.transfers.list(
        ledger, state=state, start_time=start_time, end_time=end_time
    )
    source = ("from=source_ledger", "debit=account")
    destination = ("to=destination_ledger", "credit=destination_account")
    outcome = ("amount", "currency", "failure=failure_reason?")
    session.show(found, "id", "state", *source, *destination, *outcome)
