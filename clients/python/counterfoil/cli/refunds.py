"""`counterfoil refunds`."""

import re
from decimal import Decimal
from typing import Annotated

from cyclopts import Parameter

from counterfoil.cli.filters import MetadataFilter
from counterfoil.cli.frame import (
    Actor,
    App,
    EffectiveTime,
    Failure,
    IdempotencyKey,
    LedgerName,
    Metadata,
    OverrideMinBalance,
    Session,
    Time,
    group,
    pairs,
)
from counterfoil.cli.parts import Splits, read_splits
from counterfoil.cli.payment_steps import DrawOn, Duration, GatewayReference, Reason, step_command
from counterfoil.payment_values import AutomaticRefundLimit, RefundPolicy, RefundState, Threshold

_STEPS = {
    "approve": "Approve a refund that someone else requested.",
    "reject": "Turn down a refund that is not yet processing.",
    "cancel": "Withdraw a refund that is not yet processing.",
    "fail": "Record that the gateway did not pay a refund, and release its hold.",
}


def register(app: App) -> None:
    steps = [step_command(verb, "refund", summary) for verb, summary in _STEPS.items()]
    summary = "Request, approve and pay refunds."
    group(app, "refunds", summary, create, request, process, complete, retry, *steps)
    group(app, "refunds", summary, show, list_, timeliness, policy, set_policy)


def create(
    payment_id: str,
    amount: str,
    /,
    *,
    ledger: LedgerName,
    reason: str,
    split: Splits = None,
    gateway_reference: GatewayReference = None,
    metadata: Metadata = None,
    draw_on: DrawOn = None,
    effective_time: EffectiveTime = None,
    override_min_balance: OverrideMinBalance = False,
    idempotency_key: IdempotencyKey = None,
    actor: Actor = None,
    session: Session,
) -> None:
    """Make a completed refund in one step, with no approval.

    The refund must be within the policy's automatic limit. For a larger one, use `request`.
    """
    result = session.client.payments.refund(
        ledger,
        payment_id,
        amount,
        idempotency_key=session.key(idempotency_key),
        reason=reason,
        splits=read_splits(split),
        gateway_reference=gateway_reference,
        metadata=pairs(metadata),
        draw_on=draw_on,
        effective_time=effective_time,
        override_min_balance=override_min_balance,
        actor=actor,
    )
    session.show(result)


def request(
    payment_id: str,
    amount: str,
    /,
    *,
    ledger: LedgerName,
    reason: str,
    split: Splits = None,
    due_time: Time | None = None,
    concurrent: bool = False,
    gateway_reference: GatewayReference = None,
    metadata: Metadata = None,
    draw_on: DrawOn = None,
    idempotency_key: IdempotencyKey = None,
    actor: Actor = None,
    session: Session,
) -> None:
    """Request a refund of all or part of a payment.

    Each account gives back in proportion to what it received, unless you give --split.

    Parameters
    ----------
    concurrent
        Allow this refund while others of the payment are in progress.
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
        concurrent=concurrent,
        gateway_reference=gateway_reference,
        metadata=pairs(metadata),
        draw_on=draw_on,
    )
    session.show(result)


def process(
    id: str,
    /,
    *,
    ledger: LedgerName,
    gateway_reference: GatewayReference = None,
    draw_on: DrawOn = None,
    reason: Reason = None,
    idempotency_key: IdempotencyKey = None,
    actor: Actor = None,
    session: Session,
) -> None:
    """Hold the funds of an approved refund, before asking the gateway to pay it."""
    result = session.client.payments.process_refund(
        ledger,
        id,
        idempotency_key=session.key(idempotency_key),
        reason=reason,
        actor=actor,
        gateway_reference=gateway_reference,
        draw_on=draw_on,
    )
    session.show(result)


def retry(
    id: str,
    /,
    *,
    ledger: LedgerName,
    draw_on: DrawOn = None,
    reason: Reason = None,
    idempotency_key: IdempotencyKey = None,
    actor: Actor = None,
    session: Session,
) -> None:
    """Hold the funds of a failed refund again. It needs no new approvals."""
    result = session.client.payments.retry_refund(
        ledger,
        id,
        idempotency_key=session.key(idempotency_key),
        reason=reason,
        actor=actor,
        draw_on=draw_on,
    )
    session.show(result)


def complete(
    id: str,
    /,
    *,
    ledger: LedgerName,
    gateway_reference: GatewayReference = None,
    effective_time: EffectiveTime = None,
    reason: Reason = None,
    idempotency_key: IdempotencyKey = None,
    actor: Actor = None,
    session: Session,
) -> None:
    """Post a refund that the gateway has paid."""
    result = session.client.payments.complete_refund(
        ledger,
        id,
        idempotency_key=session.key(idempotency_key),
        reason=reason,
        actor=actor,
        gateway_reference=gateway_reference,
        effective_time=effective_time,
    )
    session.show(result)


def show(
    refund_id: str | None = None,
    /,
    *,
    ledger: LedgerName,
    gateway_reference: GatewayReference = None,
    session: Session,
) -> None:
    """Show a refund with its history and who approved it, by its id or the gateway's reference."""
    payments = session.client.payments
    if refund_id and not gateway_reference:
        session.show(payments.get_refund(ledger, refund_id))
    elif gateway_reference and not refund_id:
        session.show(payments.get_refund_by_reference(ledger, gateway_reference))
    else:
        raise Failure("Give either a refund's id or --gateway-reference.")


def list_(
    *,
    ledger: LedgerName,
    state: RefundState | None = None,
    payment: str | None = None,
    gateway_reference: str | None = None,
    metadata: MetadataFilter = None,
    overdue: bool = False,
    start_time: Time | None = None,
    end_time: Time | None = None,
    session: Session,
) -> None:
    """List the refunds that match every filter, oldest first.

    Parameters
    ----------
    state
        Only refunds in this state. Those that await approval are `initiated`.
    payment
        Only refunds of the payment with this id.
    gateway_reference
        Only refunds that have this reference.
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
        gateway_reference=gateway_reference,
        metadata=pairs(metadata),
        overdue=overdue,
        start_time=start_time,
        end_time=end_time,
    )
    approvals = ("requester", "approvals", "needs=approvals_required")
    rare = ("gateway_reference?", "automatic?", "draw_on?", "drawn?", "metadata?")
    session.show(found, "id", "state", "amount", "currency", *approvals, "due=due_time", *rare)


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
    """Show how many approvals a refund needs, how much needs none, and when a refund is due."""
    session.show(session.client.payments.get_refund_policy(ledger))


def set_policy(
    *,
    ledger: LedgerName,
    threshold: Annotated[list[str] | None, Parameter(metavar="CURRENCY:AMOUNT=N")] = None,
    automatic: Annotated[list[str] | None, Parameter(metavar="CURRENCY:AMOUNT")] = None,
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
    automatic
        For example, USD:50 lets `create` refund up to 50 USD of each payment. Can be repeated.
    due_period
        How long after its request a refund is due, such as 48h. The default is 24h.
    """
    new = RefundPolicy(
        [_parse_threshold(text) for text in threshold or ()],
        due_period,
        automatic=[_parse_automatic_limit(text) for text in automatic or ()],
    )
    result = session.client.payments.set_refund_policy(
        ledger, new, idempotency_key=session.key(idempotency_key), reason=reason, actor=actor
    )
    session.show(result)


def _parse_automatic_limit(text: str) -> AutomaticRefundLimit:
    match = re.fullmatch(r"(\w+):([0-9]+(?:\.[0-9]+)?)", text)
    if not match:
        raise Failure(f"{text!r} is not in the form CURRENCY:AMOUNT, such as USD:50.")
    return AutomaticRefundLimit(match[1], Decimal(match[2]))


def _parse_threshold(text: str) -> Threshold:
    match = re.fullmatch(r"(\w+):([0-9]+(?:\.[0-9]+)?)=([0-9]{1,4})", text)
    if not match:
        raise Failure(f"{text!r} is not in the form CURRENCY:AMOUNT=N, such as USD:500=2.")
    return Threshold(match[1], Decimal(match[2]), int(match[3]))
