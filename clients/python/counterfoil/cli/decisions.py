"""`counterfoil decisions`, and `accounts lift-exclusion`."""

from counterfoil.cli.frame import (
    Actor,
    App,
    Exit,
    Failure,
    IdempotencyKey,
    LedgerName,
    Reason,
    Session,
    Time,
    group,
)


def register(app: App) -> None:
    group(app, "decisions", "List and explain what the rules allowed and denied.", explain, list_)
    app["accounts"].command(lift_exclusion)


def explain(id: str, /, *, ledger: LedgerName, session: Session) -> None:
    """Show a decision, and run the rules again to check that they give the same result.

    Parameters
    ----------
    id
        The id of the decision, or of the transaction, payment or refund that it was about.
    """
    explanation = session.client.policies.explain(ledger, id)
    session.show(explanation)
    if not explanation.reproduced:
        message = "The rules do not reproduce the recorded decision. Run `counterfoil verify`."
        raise Failure(message, Exit.DOES_NOT_HOLD)


def list_(
    *,
    ledger: LedgerName,
    denied: bool = False,
    denied_key: str | None = None,
    start_time: Time | None = None,
    end_time: Time | None = None,
    session: Session,
) -> None:
    """List decisions, oldest first.

    Parameters
    ----------
    denied
        Only denials.
    denied_key
        Only the denials of requests with this idempotency key.
    start_time
        Only decisions recorded at or after this time.
    end_time
        Only decisions recorded before this time.
    """
    found = session.client.policies.list_decisions(
        ledger, denied=denied, denied_key=denied_key, start_time=start_time, end_time=end_time
    )
    columns = ("id", "record_time", "allowed", "subject=subject_id", "failed_rules", "denied_key")
    session.show(found, *columns)


def lift_exclusion(
    account: str,
    /,
    *,
    ledger: LedgerName,
    reason: Reason,
    idempotency_key: IdempotencyKey = None,
    actor: Actor = None,
    session: Session,
) -> None:
    """Lift a rule's exclusion of an account, so that it can pay and be paid again."""
    lift, key = session.client.policies.lift_exclusion, session.key(idempotency_key)
    session.show(lift(ledger, account, idempotency_key=key, reason=reason, actor=actor))
