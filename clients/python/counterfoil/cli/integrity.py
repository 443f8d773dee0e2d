"""`counterfoil status`, `incidents`, `snapshots` and `alerts`."""

from collections.abc import Iterable
from typing import TYPE_CHECKING, Annotated

from cyclopts import Parameter

from counterfoil.cli.frame import Actor, App, Exit, Failure, Session, group

if TYPE_CHECKING:
    from counterfoil.integrity import TableProtection

AnyLedger = Annotated[
    str | None, Parameter(help="One ledger, or _audit. The default is all of them.")
]


def register(app: App) -> None:
    app.command(status)
    app.command(snapshots)
    app.command(alerts)
    group(app, "incidents", "List, show and resolve incidents.", list_, show, resolve)


def status(*, ledger: AnyLedger = None, session: Session) -> None:
    """Show how far each ledger is verified, and any problems. Exits with 1 unless healthy."""
    found = session.client.integrity.get_status(ledger)
    ledgers = session.client.integrity.list_ledgers(ledger)
    if session.options.json:
        fields = {name: getattr(found, name) for name in found.__slots__}
        session.show(fields | {"ledgers": list(ledgers)})
    else:
        protected = sum(table.protected for table in found.tables)
        guards = f"{protected} of {len(found.tables)} tables protected"
        session.say(f"{found.state.upper()}: {guards if found.tables else 'no table was checked'}")
        for problem in found.problems:
            session.say(f"problem: {problem}")
        for problem, tables in _tables_by_problem(found.tables).items():
            session.say(f"{problem} ({tables[0] if len(tables) == 1 else f'{len(tables)} tables'})")
        for incident_id in found.open_incident_ids:
            session.say(f"open incident: {incident_id}")
        verified = "verified=verified_position", "at=verify_time"
        swept = "swept=swept_position", "at=sweep_time"
        if found.tables:  # With no tables, the database did not answer and no ledger was read.
            session.show(ledgers, "ledger", "head=head_position", *verified, *swept, "incident_id")
        for warning in found.warnings:
            session.note(f"Note: {warning}.")
    if found.state != "healthy":
        raise Failure(code=Exit.DOES_NOT_HOLD)


def list_(*, ledger: AnyLedger = None, open: bool = False, session: Session) -> None:
    """List incidents, starting with the open ones.

    Parameters
    ----------
    open
        Only open incidents.
    """
    incidents = session.client.integrity.list_incidents(ledger, state="open" if open else None)
    session.show(incidents, "id", "ledger", "state", "opened=open_time", "summary")


def show(incident_id: str, /, *, ledger: AnyLedger = None, session: Session) -> None:
    """Show an incident and its findings."""
    session.show(session.client.integrity.get_incident(incident_id, ledger=ledger))


def resolve(
    incident_id: str,
    /,
    *,
    note: str,
    ledger: AnyLedger = None,
    actor: Actor = None,
    session: Session,
) -> None:
    """Close an incident so that its ledger accepts writes again. Exits with 1 if damage remains.

    Parameters
    ----------
    note
        What happened and what was done, for the audit log.
    """
    integrity = session.client.integrity
    result = integrity.resolve_incident(incident_id, note, ledger=ledger, actor=actor)
    session.say(f"{incident_id} {'was already' if result.replayed else 'is'} resolved.", result)
    if successor := result.successor:
        message = f"Damage remains, so incident {successor.id} is open: {successor.summary}"
        raise Failure(message, Exit.DOES_NOT_HOLD)


def snapshots(*, ledger: AnyLedger = None, session: Session) -> None:
    """List the results of the monitor's finished sweeps (its full checks), newest first."""
    found = session.client.integrity.list_snapshots(ledger)
    columns = "ledger", "ended=end_time", "records=head.position", "valid", "content_hash"
    session.show(found, "id", *columns)


def alerts(*, ledger: AnyLedger = None, subject: str | None = None, session: Session) -> None:
    """List the attempts to deliver alerts, newest first.

    Parameters
    ----------
    subject
        Only alerts about this id, such as the id of an incident.
    """
    attempts = session.client.integrity.list_alert_attempts(ledger, subject=subject)
    columns = "attempt=number", "delivered", "status", "error", "content_hash"
    session.show(attempts, "time", "type", "subject", *columns)


def _tables_by_problem(tables: Iterable["TableProtection"]) -> dict[str, list[str]]:
    problems: dict[str, list[str]] = {}
    for table in tables:
        for problem in table.problems:
            problems.setdefault(problem, []).append(table.table)
    return problems
