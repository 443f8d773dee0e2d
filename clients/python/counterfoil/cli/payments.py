"""`counterfoil payments`, and the parameters that refunds and disputes share with it."""

import re
from collections.abc import Callable, Sequence
from datetime import timedelta
from decimal import Decimal
from typing import Annotated, Any

from cyclopts import Parameter, Token

from counterfoil.cli.frame import (
    Actor,
    App,
    Failure,
    IdempotencyKey,
    LedgerName,
    Metadata,
    Session,
    Time,
    group,
    pairs,
)
from counterfoil.payment_values import PaymentState, Split

_DURATION_UNITS = {"s": "seconds", "m": "minutes", "h": "hours", "d": "days"}


def _parse_duration(_: Any, tokens: Sequence[Token]) -> timedelta:
    match = re.fullmatch(r"([0-9]{1,9})([smhd])", tokens[0].value)
    if not match:
        raise ValueError("Write a length of time as 90s, 30m, 48h or 7d.")
    return timedelta(**{_DURATION_UNITS[match[2]]: int(match[1])})


Duration = Annotated[timedelta, Parameter(converter=_parse_duration, metavar="SPAN")]
Reason = Annotated[str | None, Parameter(help="Why you are doing this. The reason is recorded.")]
GatewayReference = Annotated[str | None, Parameter(help="The id that the payment gateway uses.")]
Splits = Annotated[
    list[str] | None,
    Parameter(
        help="One account's share of the amount. Repeat the flag for each account.",
        metavar="ACCOUNT=AMOUNT",
    ),
]


def register(app: App) -> None:
    summary = "Hold, settle and find payments."
    group(app, "payments", summary, create, process, settle, fail, show, list_)


def create(
    amount: str,
    /,
    *,
    ledger: LedgerName,
    debit: str,
    credit: str,
    currency: str | None = None,
    gateway_reference: GatewayReference = None,
    description: str | None = None,
    metadata: Metadata = None,
    ttl: Duration | None = None,
    expire_time: Time | None = None,
    settle: bool = False,
    split: Splits = None,
    idempotency_key: IdempotencyKey = None,
    actor: Actor = None,
    session: Session,
) -> None:
    """Create a payment and hold its funds.

    Parameters
    ----------
    debit
        The account that pays.
    credit
        The account that is paid.
    currency
        Refuse the payment unless the accounts are in this currency.
    ttl
        How long the hold lasts, such as 30m or 7d. By default it never expires.
    expire_time
        When the hold expires. Use this or --ttl.
    settle
        Settle the payment immediately. Use this if the gateway reports only the outcome.
    """
    if ttl is not None and expire_time:
        raise Failure("Give --ttl or --expire-time, not both.")
    result = session.client.payments.create(
        ledger,
        debit,
        credit,
        amount,
        idempotency_key=session.key(idempotency_key),
        currency=currency,
        gateway_reference=gateway_reference,
        description=description,
        metadata=pairs(metadata),
        ttl=ttl,
        expire_time=expire_time,
        settle=settle,
        splits=read_splits(split),
        actor=actor,
    )
    session.show(result)


def process(
    payment_id: str,
    /,
    *,
    ledger: LedgerName,
    gateway_reference: GatewayReference = None,
    reason: Reason = None,
    idempotency_key: IdempotencyKey = None,
    actor: Actor = None,
    session: Session,
) -> None:
    """Record that the gateway is processing a payment."""
    result = session.client.payments.process(
        ledger,
        payment_id,
        idempotency_key=session.key(idempotency_key),
        gateway_reference=gateway_reference,
        reason=reason,
        actor=actor,
    )
    session.show(result)


def settle(
    payment_id: str,
    /,
    *,
    ledger: LedgerName,
    amount: str | None = None,
    split: Splits = None,
    gateway_reference: GatewayReference = None,
    reason: Reason = None,
    idempotency_key: IdempotencyKey = None,
    actor: Actor = None,
    session: Session,
) -> None:
    """Post a payment that is being processed.

    The payment's credit account receives whatever is left after the splits.

    Parameters
    ----------
    amount
        How much to capture. The default is the whole amount on hold.
    """
    result = session.client.payments.settle(
        ledger,
        payment_id,
        idempotency_key=session.key(idempotency_key),
        amount=amount,
        splits=read_splits(split),
        gateway_reference=gateway_reference,
        reason=reason,
        actor=actor,
    )
    session.show(result)


def fail(
    payment_id: str,
    /,
    *,
    ledger: LedgerName,
    gateway_reference: GatewayReference = None,
    reason: Reason = None,
    idempotency_key: IdempotencyKey = None,
    actor: Actor = None,
    session: Session,
) -> None:
    """Mark an unsettled payment as failed, and release its hold."""
    result = session.client.payments.fail(
        ledger,
        payment_id,
        idempotency_key=session.key(idempotency_key),
        gateway_reference=gateway_reference,
        reason=reason,
        actor=actor,
    )
    session.show(result)


def show(
    payment_id: str | None = None,
    /,
    *,
    ledger: LedgerName,
    gateway_reference: GatewayReference = None,
    session: Session,
) -> None:
    """Show a payment with its history, by its id or by the gateway's reference."""
    payments = session.client.payments
    if payment_id and not gateway_reference:
        session.show(payments.get(ledger, payment_id))
    elif gateway_reference and not payment_id:
        session.show(payments.get_by_reference(ledger, gateway_reference))
    else:
        raise Failure("Give either a payment's id or --gateway-reference.")


def list_(
    *,
    ledger: LedgerName,
    state: PaymentState | None = None,
    account: str | None = None,
    start_time: Time | None = None,
    end_time: Time | None = None,
    session: Session,
) -> None:
    """List payments, oldest first.

    Parameters
    ----------
    account
        Only payments from or to this account.
    start_time
        Only payments created at or after this time.
    end_time
        Only payments created before this time.
    """
    found = session.client.payments.list(
        ledger, state=state, account=account, start_time=start_time, end_time=end_time
    )
    parties = ("debit=debit_account", "credit=credit_account")
    session.show(found, "id", "state", *parties, "amount", "captured", "refunded", "currency")


def step_command(verb: str, noun: str, summary: str) -> Callable[..., None]:
    """Builds the subcommand for a step that takes only a reason.

    It calls the client's method VERB_NOUN, such as `approve_refund`.
    """

    def command(
        id: str,
        /,
        *,
        ledger: LedgerName,
        reason: Reason = None,
        idempotency_key: IdempotencyKey = None,
        actor: Actor = None,
        session: Session,
    ) -> None:
        take_step = getattr(session.client.payments, f"{verb}_{noun}")
        key = session.key(idempotency_key)
        session.show(take_step(ledger, id, idempotency_key=key, reason=reason, actor=actor))

    command.__name__, command.__doc__ = verb, summary
    return command


def read_splits(texts: Sequence[str] | None) -> list[Split]:
    splits = []
    for text in texts or ():
        account, _, amount = text.rpartition("=")  # An account's name may itself contain "=".
        if not account or not re.fullmatch(r"[0-9]+(\.[0-9]+)?", amount):
            raise Failure(f"{text!r} is not in the form ACCOUNT=AMOUNT, such as fees=2.50.")
        splits.append(Split(account, Decimal(amount)))
    return splits
