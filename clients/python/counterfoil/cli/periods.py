"""`counterfoil periods`."""

from typing import Annotated

from cyclopts import Parameter

from counterfoil.cli.frame import Actor, App, IdempotencyKey, LedgerName, Reason, Session, group

PeriodText = Annotated[
    str,
    Parameter(
        help="A period such as 2025, 2025-Q1, 2025-03, 2025-03-31, 2025-04..2026-03, or ..2025."
    ),
]


def register(app: App) -> None:
    summary = "Close and reopen periods, and set their time zone."
    group(app, "periods", summary, close, reopen, list_, history, set_time_zone)


def close(
    period: PeriodText,
    /,
    *,
    ledger: LedgerName,
    reason: Reason = "",
    idempotency_key: IdempotencyKey = None,
    actor: Actor = None,
    session: Session,
) -> None:
    """Close a period, so that postings dated in it are refused."""
    result = session.client.reports.close_period(
        ledger, period, idempotency_key=session.key(idempotency_key), reason=reason, actor=actor
    )
    days = result.change.period
    session.say(f"Closed {days} ({days.time_zone}) at position {result.change.position}.", result)


def reopen(
    period: PeriodText,
    /,
    *,
    ledger: LedgerName,
    reason: Reason,
    idempotency_key: IdempotencyKey = None,
    actor: Actor = None,
    session: Session,
) -> None:
    """Reopen all or part of a closed period."""
    result = session.client.reports.reopen_period(
        ledger, period, idempotency_key=session.key(idempotency_key), reason=reason, actor=actor
    )
    days = result.change.period
    session.say(f"Reopened {days} ({days.time_zone}) at position {result.change.position}.", result)


def list_(*, ledger: LedgerName, session: Session) -> None:
    """Show the time zone and the closed periods."""
    periods = session.client.reports.get_periods(ledger)
    session.say(f"The time zone is {periods.time_zone}.", periods)
    for period in periods.closed:
        session.say(f"Closed: {period}")
    if not periods.closed:
        session.say("No period is closed.")


def history(*, ledger: LedgerName, session: Session) -> None:
    """List each closing and reopening, oldest first."""
    changes = session.client.reports.list_period_changes(ledger)
    columns = "closed", "period.first_date", "period.last_date", "principal", "actor", "reason"
    session.show(changes, "position", "recorded=record_time", *columns)


def set_time_zone(
    time_zone: str,
    /,
    *,
    ledger: LedgerName,
    idempotency_key: IdempotencyKey = None,
    actor: Actor = None,
    session: Session,
) -> None:
    """Set the time zone, such as Europe/Paris, in which the ledger's days begin and end."""
    result = session.client.reports.set_time_zone(
        ledger, time_zone, idempotency_key=session.key(idempotency_key), actor=actor
    )
    session.say(f"The time zone is {result.time_zone}.", result)
