"""`counterfoil payments`."""

from datetime import datetime, timedelta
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
from counterfoil.cli.parts import CaptureSplits, Sources, read_capture_splits, read_sources
from counterfoil.cli.payment_steps import Duration, GatewayReference, Reason
from counterfoil.cli.private_files import PrivateDataFile, read_private_data
from counterfoil.payment_values import PaymentState

_PaymentId = Annotated[
    str | None,
    Parameter(help="The payment's id. Without it, --gateway-reference names the payment."),
]
_OmitZeroSplits = Annotated[
    bool, Parameter(help="Leave out a split whose amount is zero, instead of refusing it.")
]


def register(app: App) -> None:
    summary = "Hold, settle and find payments."
    group(app, "payments", summary, create, process, adjust, settle, fail, return_, show, list_)


def create(
    amount: str,
    /,
    *,
    ledger: LedgerName,
    debit: str | None = None,
    source: Sources | None = None,
    credit: str,
    currency: str | None = None,
    gateway_reference: GatewayReference = None,
    description: str | None = None,
    metadata: Metadata = None,
    private_data_file: PrivateDataFile = None,
    ttl: Duration | None = None,
    expire_time: Time | None = None,
    capture_limit: str | None = None,
    settle: bool = False,
    split: CaptureSplits = None,
    omit_zero_splits: _OmitZeroSplits = False,
    effective_time: Time | None = None,
    override_min_balance: OverrideMinBalance = False,
    reason: Reason = None,
    idempotency_key: IdempotencyKey = None,
    actor: Actor = None,
    session: Session,
) -> None:
    """Create a payment and hold its funds.

    Parameters
    ----------
    amount
        The amount, or "all" for all that is available.
    debit
        The account that pays. Use this or --source.
    credit
        The account that is paid.
    currency
        Refuse the payment unless the accounts are in this currency.
    ttl
        How long the hold lasts, such as 30m or 7d. By default it never expires.
    expire_time
        When the hold expires. Use this or --ttl.
    capture_limit
        The most that may be captured in all. Set it above the amount to allow for a tip.
    settle
        Settle the payment immediately. Use this if the gateway reports only the outcome.
    effective_time
        With --settle, when the payment counts in the books. The default is now.
    """
    if bool(debit) == bool(source):
        raise Failure("Give either --debit or --source.")
    _require_one_expiry(ttl, expire_time)
    result = session.client.payments.create(
        ledger,
        debit,
        credit,
        None if amount == "all" else amount,
        all_available=amount == "all",
        idempotency_key=session.key(idempotency_key),
        currency=currency,
        gateway_reference=gateway_reference,
        description=description,
        metadata=pairs(metadata),
        private_data=read_private_data(private_data_file),
        ttl=ttl,
        expire_time=expire_time,
        settle=settle,
        splits=read_capture_splits(split),
        actor=actor,
        sources=read_sources(source),
        capture_limit=capture_limit,
        effective_time=effective_time,
        omit_zero_splits=omit_zero_splits,
        override_min_balance=override_min_balance,
        reason=reason,
    )
    session.show(result)


def process(
    payment_id: _PaymentId = None,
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
    _require_payment(payment_id, gateway_reference)
    result = session.client.payments.process(
        ledger,
        payment_id,
        idempotency_key=session.key(idempotency_key),
        gateway_reference=gateway_reference,
        reason=reason,
        actor=actor,
    )
    session.show(result)


def adjust(
    payment_id: _PaymentId = None,
    /,
    *,
    ledger: LedgerName,
    amount: str | None = None,
    ttl: Duration | None = None,
    expire_time: Time | None = None,
    gateway_reference: GatewayReference = None,
    override_min_balance: OverrideMinBalance = False,
    reason: Reason = None,
    idempotency_key: IdempotencyKey = None,
    actor: Actor = None,
    session: Session,
) -> None:
    """Raise or lower a payment's hold, or change when it expires.

    Parameters
    ----------
    amount
        The new total of the hold, including what has already been captured.
    ttl
        How much longer the hold lasts from now, such as 30m or 7d.
    expire_time
        When the hold now expires. Use this or --ttl.
    """
    _require_payment(payment_id, gateway_reference)
    _require_one_expiry(ttl, expire_time)
    result = session.client.payments.adjust(
        ledger,
        payment_id,
        idempotency_key=session.key(idempotency_key),
        amount=amount,
        ttl=ttl,
        expire_time=expire_time,
        gateway_reference=gateway_reference,
        override_min_balance=override_min_balance,
        reason=reason,
        actor=actor,
    )
    session.show(result)


def settle(
    payment_id: _PaymentId = None,
    /,
    *,
    ledger: LedgerName,
    amount: str | None = None,
    split: CaptureSplits = None,
    omit_zero_splits: _OmitZeroSplits = False,
    keep_open: bool = False,
    late: bool = False,
    effective_time: EffectiveTime = None,
    override_min_balance: OverrideMinBalance = False,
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
        How much to capture. The default is all that is still held.
    keep_open
        Keep the rest held for a later capture, instead of releasing it.
    late
        Settle the payment even if it has failed, has expired or was never processed.
    """
    _require_payment(payment_id, gateway_reference)
    result = session.client.payments.settle(
        ledger,
        payment_id,
        idempotency_key=session.key(idempotency_key),
        amount=amount,
        splits=read_capture_splits(split),
        gateway_reference=gateway_reference,
        reason=reason,
        actor=actor,
        keep_open=keep_open,
        effective_time=effective_time,
        omit_zero_splits=omit_zero_splits,
        late=late,
        override_min_balance=override_min_balance,
    )
    session.show(result)


def fail(
    payment_id: _PaymentId = None,
    /,
    *,
    ledger: LedgerName,
    gateway_reference: GatewayReference = None,
    reason: Reason = None,
    idempotency_key: IdempotencyKey = None,
    actor: Actor = None,
    session: Session,
) -> None:
    """Mark an unsettled payment as failed, and release its hold.

    If no payment has the gateway reference yet, the failure is kept for the one that comes later.
    """
    _require_payment(payment_id, gateway_reference)
    result = session.client.payments.fail(
        ledger,
        payment_id,
        idempotency_key=session.key(idempotency_key),
        gateway_reference=gateway_reference,
        reason=reason,
        actor=actor,
    )
    if result.payment.id:
        session.show(result)
    else:
        session.say(
            f"No payment has the reference {gateway_reference} yet. Its failure is recorded.",
            result,
        )


def return_(
    payment_id: _PaymentId = None,
    /,
    *,
    ledger: LedgerName,
    reason: str,
    gateway_reference: GatewayReference = None,
    effective_time: EffectiveTime = None,
    idempotency_key: IdempotencyKey = None,
    actor: Actor = None,
    session: Session,
) -> None:
    """Record that the bank has sent a settled payment back, and post the opposite of it.

    Parameters
    ----------
    reason
        Why the payment came back. The reason is recorded.
    """
    _require_payment(payment_id, gateway_reference)
    result = session.client.payments.return_payment(
        ledger,
        payment_id,
        idempotency_key=session.key(idempotency_key),
        reason=reason,
        gateway_reference=gateway_reference,
        effective_time=effective_time,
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
    gateway_reference: str | None = None,
    metadata: MetadataFilter = None,
    start_time: Time | None = None,
    end_time: Time | None = None,
    session: Session,
) -> None:
    """List the payments that match every filter, oldest first.

    Parameters
    ----------
    account
        Only payments from or to this account.
    gateway_reference
        Only payments that have had this reference, including those that failed or expired.
    start_time
        Only payments created at or after this time.
    end_time
        Only payments created before this time.
    """
    found = session.client.payments.list(
        ledger,
        state=state,
        account=account,
        gateway_reference=gateway_reference,
        metadata=pairs(metadata),
        start_time=start_time,
        end_time=end_time,
    )
    parties = ("debit=debit_account", "credit=credit_account")
    amounts = ("amount", "captured", "refunded", "currency")
    rare = ("gateway_reference?", "held?", "returned?", "metadata?")
    session.show(found, "id", "state", *parties, *amounts, *rare)


def _require_one_expiry(ttl: timedelta | None, expire_time: datetime | None) -> None:
    if ttl is not None and expire_time:
        raise Failure("Give --ttl or --expire-time, not both.")


def _require_payment(payment_id: str | None, gateway_reference: str | None) -> None:
    if not (payment_id or gateway_reference):
        raise Failure("Give a payment's id or --gateway-reference.")
