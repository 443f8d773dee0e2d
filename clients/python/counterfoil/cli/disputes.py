"""`counterfoil disputes`."""

from counterfoil.cli.frame import (
    Actor,
    App,
    EffectiveTime,
    Failure,
    IdempotencyKey,
    LedgerName,
    Session,
    Time,
    group,
)
from counterfoil.cli.parts import Splits, read_splits
from counterfoil.cli.payment_steps import DrawOn, GatewayReference, Reason, step_command
from counterfoil.payment_values import DisputeState


def register(app: App) -> None:
    review = step_command("review", "dispute", "Record that a dispute is under review.")
    summary = "Open and decide payment disputes."
    group(app, "disputes", summary, open_, review, win, lose, show, list_)


def open_(
    payment_id: str,
    amount: str,
    /,
    *,
    ledger: LedgerName,
    reason: str,
    split: Splits = None,
    gateway_reference: GatewayReference = None,
    draw_on: DrawOn = None,
    even_if_refunded: bool = False,
    idempotency_key: IdempotencyKey = None,
    actor: Actor = None,
    session: Session,
) -> None:
    """Dispute all or part of a settled payment, and put a hold on the disputed amount.

    Parameters
    ----------
    even_if_refunded
        Allow the dispute to cover money that refunds have already claimed.
    """
    result = session.client.payments.open_dispute(
        ledger,
        payment_id,
        amount,
        idempotency_key=session.key(idempotency_key),
        reason=reason,
        splits=read_splits(split),
        gateway_reference=gateway_reference,
        actor=actor,
        draw_on=draw_on,
        even_if_refunded=even_if_refunded,
    )
    session.show(result)


def win(
    id: str,
    /,
    *,
    ledger: LedgerName,
    after_loss: bool = False,
    effective_time: Time | None = None,
    reason: Reason = None,
    idempotency_key: IdempotencyKey = None,
    actor: Actor = None,
    session: Session,
) -> None:
    """Record a dispute as won. The payment stands, and the hold is released.

    Parameters
    ----------
    after_loss
        Allow the win even if the dispute was lost, and then take the money back.
    effective_time
        With --after-loss, when that money counts in the books. The default is now.
    """
    result = session.client.payments.win_dispute(
        ledger,
        id,
        idempotency_key=session.key(idempotency_key),
        reason=reason,
        actor=actor,
        after_loss=after_loss,
        effective_time=effective_time,
    )
    session.show(result)


def lose(
    id: str,
    /,
    *,
    ledger: LedgerName,
    effective_time: EffectiveTime = None,
    reason: Reason = None,
    idempotency_key: IdempotencyKey = None,
    actor: Actor = None,
    session: Session,
) -> None:
    """Record a dispute as lost, and return the money even if that overdraws an account."""
    result = session.client.payments.lose_dispute(
        ledger,
        id,
        idempotency_key=session.key(idempotency_key),
        reason=reason,
        actor=actor,
        effective_time=effective_time,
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
    columns = ("id", "state", "payment=payment_id", "amount", "currency", "reason")
    session.show(found, *columns, "draw_on?", "drawn?")
