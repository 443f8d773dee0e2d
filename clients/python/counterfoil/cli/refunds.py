"""`counterfoil refunds`."""

import re
from decimal import Decimal
from typing import Annotated

from cyclopts import Parameter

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
from counterfoil.cli.payments import Duration, Reason, Splits, read_splits, step_command
from counterfoil.payment_values import RefundPolicy, RefundState, Threshold

_STEPS = {
    "approve": "Approve a refund that someone else requested.",
    "reject": "Turn down a refund that is not yet processing.",
    "cancel": "Withdraw a refund that is not yet processing.",
    "process": "Hold the funds of an approved refund, before asking the gateway to pay it.",
    "complete": "Post a refund that the gateway has paid.",
    "fail": "Record that the gateway did not pay a refund, and release its hold.",
    "retry": "Hold the funds of a failed refund again. It needs no new approvals.",
}


def register(app: App) -> None:
    steps = [step_command(verb, "refund", summary) for verb, summary in _STEPS.items()]
    summary = "Request, approve and pay refunds."
    group(app, "refunds", summary, request, *steps, show, list_, timeliness, policy, set_policy)


def request(
    payment_id: str,
    amount: str,
    /,
    *,
    ledger: LedgerName,
    reason: str,
    split: Splits = None,
    due_time: Time | None = None,
    idempotency_key: IdempotencyKey = None,
    actor: Actor = None,
    session: Session,
) -> None:
    """Request a refund of all or part of a payment.

    Each account gives back in proportion to what it received, unless you give --split.
    """
    result = session.client.payments.request_refund(
        ledger,
        payment_id,
        amount,
        idempotency_key=session.key(idempotency_key),
        reason=reason,
        splits=read_splits(split),
        due_time=due_time,
        actor=actor,
    )
    session.show(result)


def show(refund_id: str, /, *, ledger: LedgerName, session: Session) -> None:
    """Show a refund with its history and who approved it."""
    session.show(session.client.payments.get_refund(ledger, refund_id))


def list_(
    *,
    ledger: LedgerName,
    state: RefundState | None = None,
    payment: str | None = None,
    overdue: bool = False,
    start_time: Time | None = None,
    end_time: Time | None = None,
    session: Session,
) -> None:
    """List refunds, oldest first.

    Parameters
    ----------
    state
        Only refunds in this state. Those that await approval are `initiated`.
    payment
        Only refunds of the payment with this id.
    overdue
        Only refunds that are still in progress after their due time.
    start_time
        Only refunds requested at or after this time.
    end_time
        Only refunds requested before this time.
    """
    found = session.client.payments.list_refunds(
        ledger,
        state=state,
        payment_id=payment,
        overdue=overdue,
        start_time=start_time,
        end_time=end_time,
    )
    approvals = ("requester", "approvals", "needs=approvals_required")
    session.show(found, "id", "state", "amount", "currency", *approvals, "due=due_time")


def timeliness(
    *,
    ledger: LedgerName,
    start_time: Time | None = None,
    end_time: Time | None = None,
    session: Session,
) -> None:
    """Count the refunds requested in a period, and show what share was completed in time."""
    payments = session.client.payments
    session.show(payments.get_refund_timeliness(ledger, start_time=start_time, end_time=end_time))


def policy(*, ledger: LedgerName, session: Session) -> None:
    """Show how many approvals a refund needs, and when it is due."""
    session.show(session.client.payments.get_refund_policy(ledger))


def set_policy(
    *,
    ledger: LedgerName,
    threshold: Annotated[list[str] | None, Parameter(metavar="CURRENCY:AMOUNT=N")] = None,
    due_period: Duration | None = None,
    reason: Reason = None,
    idempotency_key: IdempotencyKey = None,
    actor: Actor = None,
    session: Session,
) -> None:
    """Replace the whole refund policy. The new policy applies to future refunds.

    Parameters
    ----------
    threshold
        For example, USD:500=2 requires two approvals for refunds above 500 USD. Can be repeated.
    due_period
        How long after its request a refund is due, such as 48h. The default is 24h.
    """
    new = RefundPolicy([_parse_threshold(text) for text in threshold or ()], due_period)
    result = session.client.payments.set_refund_policy(
        ledger, new, idempotency_key=session.key(idempotency_key), reason=reason, actor=actor
    )
    session.show(result)


def _parse_threshold(text: str) -> Threshold:
    match = re.fullmatch(r"(\w+):([0-9]+(?:\.[0-9]+)?)=([0-9]{1,4})", text)
    if not match:
        raise Failure(f"{text!r} is not in the form CURRENCY:AMOUNT=N, such as USD:500=2.")
    return Threshold(match[1], Decimal(match[2]), int(match[3]))
