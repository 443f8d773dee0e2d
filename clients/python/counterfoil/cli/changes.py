"""`counterfoil subscribe`."""

from contextlib import closing
from itertools import islice
from typing import TYPE_CHECKING, Annotated

from cyclopts import Parameter, validators

from counterfoil.cli.frame import App, LedgerName, Session

if TYPE_CHECKING:
    from counterfoil.changes import ChangedAccount, Event

Count = Annotated[int | None, Parameter(validator=validators.Number(gte=1, lte=10**9))]


def register(app: App) -> None:
    app.command(subscribe)


def subscribe(
    *,
    ledger: LedgerName,
    after_position: int | None = None,
    after_hash: str | None = None,
    from_head: bool = False,
    count: Count = None,
    session: Session,
) -> None:
    """Print a ledger's records in order, and then each new record as it is written.

    Parameters
    ----------
    after_position
        Start after the record at this position. The default is to start with the first record.
    after_hash
        Fail unless the record at --after-position has this hash.
    from_head
        Start after the newest record.
    count
        Stop after this many events. By default the command runs until it is interrupted.
    """
    stream = session.client.changes.subscribe(
        ledger, after_position=after_position, after_hash=after_hash, from_head=from_head
    )
    with closing(stream):
        events = islice(stream, count)
        session.follow(events if session.options.json else map(_table_row, events))


def _table_row(event: "Event") -> dict[str, object]:
    return {
        "position": event.position,
        "time": event.record_time,
        "kind": event.kind,
        "change": _summary(event),
    }


def _summary(event: "Event") -> str:
    if event.annotation:
        keys = ", ".join(event.annotation.metadata)
        return f"{event.annotation.transaction_id} is annotated: {keys}"
    if event.erased_positions:
        return f"records whose private data is erased: {len(event.erased_positions):,}"
    if event.payment and not event.payment.id:
        return f"{event.payment.gateway_reference} has failed, and is not yet a payment"
    if step := event.transfer or event.refund or event.dispute or event.payment:
        return f"{step.id} of {step.amount:f} {step.currency} is {step.state}"
    if event.invoices:
        invoice = event.invoices[0]
        return f"{invoice.id} is {invoice.state}, with {invoice.owed:f} {invoice.currency} owed"
    if event.rule:
        return f"version {event.rule.version} of {event.rule.rule} is {event.rule.state}"
    if event.account:
        return _account_summary(event.account, event.action)
    if event.transaction:
        return f"{event.transaction.id} {event.transaction.description}"
    if event.epoch:
        return f"epoch {event.epoch.number} follows a rollback: {event.epoch.reason}"
    return event.decision_id or ""


def _account_summary(account: "ChangedAccount", action: str) -> str:
    if action == "update":
        minimum = "no minimum balance"
        if account.min_balance is not None:
            minimum = f"a minimum balance of {account.min_balance:f} {account.currency}"
        metadata = " ".join(f"{key}={value}" for key, value in account.metadata.items())
        return f"{account.name} has {minimum}{metadata and f', and the metadata {metadata}'}"
    freeze = ", with its debits frozen" if account.debits_frozen else ""
    return f"{account.name} is {account.state}{freeze}"
