"""`counterfoil disputes`."""

from counterfoil.cli.frame import (
    Actor,
    App,
    Failure,
    IdempotencyKey,
    LedgerName,
    Session,
    Time,
    group,
)
from counterfoil.cli.payments import GatewayReference, Splits, read_splits, step_command
from counterfoil.payment_values import DisputeState

_STEPS = {
    "review": "Record that a dispute is under review.",
    "win": "Record a dispute as won. The payment stands, and the hold is released.",
    "lose": "Record a dispute as lost, and return the money even if that overdraws an account.",
}


def register(app: App) -> None:
    steps = [step_command(verb, "dispute", summary) for verb, summary in _STEPS.items()]
    group(app, "disputes", "Open and decide payment disputes.", open_, *steps, show, list_)


def open_(
    payment_id: str,
    amount: str,
    /,
    *,
    ledger: LedgerName,
    reason: str,
    split: Splits = None,
    gateway_reference: GatewayReference = None,
    idempotency_key: IdempotencyKey = None,
    actor: Actor = None,
    session: Session,
) -> None:
    """Dispute all or part of a settled payment, and put a hold on the disputed amount."""
    result = session.client.payments.open_dispute(
        ledger,
        payment_id,
        amount,
        idempotency_key=session.key(idempotency_key),
        reason=reason,
        splits=read_splits(split),
        gateway_reference=gateway_reference,
        actor=actor,
    )
    session.show(result)


def show(
    dispute_id: str | None = None,
    /,
    *,
    ledger: LedgerName,
    gateway_reference: GatewayReference = None,
    session: Session,
) -> None:
    """Show a dispute with its history, by its id or by the gateway's reference."""
    payments = session.client.payments
    if dispute_id and not gateway_reference:
        session.show(payments.get_dispute(ledger, dispute_id))
    elif gateway_reference and not dispute_id:
        session.show(payments.get_dispute_by_reference(ledger, gateway_reference))
    else:
        raise Failure("Give either a dispute's id or --gateway-reference.")


def list_(
    *,
    ledger: LedgerName,
    state: DisputeState | None = None,
    payment: str | None = None,
    start_time: Time | None = None,
    end_time: Time | None = None,
    session: Session,
) -> None:
    """List disputes, oldest first.

    Parameters
    ----------
    payment
        Only disputes of the payment with this id.
    start_time
        Only disputes opened at or after this time.
    end_time
        Only disputes opened before this time.
    """
    found = session.client.payments.list_disputes(
        ledger, state=state, payment_id=payment, start_time=start_time, end_time=end_time
    )
    session.show(found, "id", "state", "payment=payment_id", "amount", "currency", "reason")
