"""`counterfoil clock`."""

from typing import Annotated

from cyclopts import Parameter

from counterfoil.cli.frame import Actor, App, Reason, Session, group
from counterfoil.errors import ClockNotAheadError


def register(app: App) -> None:
    summary = "Recover after the server's clock has jumped or run ahead."
    group(app, "clock", summary, accept, correct)


def accept(*, reason: Reason, actor: Actor = None, session: Session) -> None:
    """Confirm that the servers' clock is right after a jump, so that they accept writes again."""
    result = session.client.integrity.accept_clock(reason, actor=actor)
    outcome = "had no jump to accept" if result.replayed else "is trusted again"
    session.say(f"The server's clock {outcome}. It reads {result.time:%Y-%m-%d %H:%M} UTC.", result)


def correct(
    *,
    reason: Reason,
    ledger: Annotated[
        str | None,
        Parameter(
            help="One ledger, or _audit. The default is every ledger that is ahead of the clock."
        ),
    ] = None,
    actor: Actor = None,
    session: Session,
) -> None:
    """Bring ledgers back to the true time after a clock that ran ahead gave them future dates.

    First make sure that the server's clock is right. Repeating the command is safe.
    """
    client, corrected = session.client, 0
    # The audit log is corrected first, so that it records the other corrections at the true time.
    names = [ledger] if ledger else ["_audit", *(each.name for each in client.list_ledgers())]
    for name in names:
        key = session.key(None)
        try:
            result = client.integrity.correct_clock(name, reason, idempotency_key=key, actor=actor)
        except ClockNotAheadError:
            continue
        corrected += 1
        session.say(
            f"{name} is back at {result.true_time:%Y-%m-%d %H:%M} UTC.",
            {"ledger": name, "position": result.position, "true_time": result.true_time},
        )
    if not corrected:
        session.note(
            f"{ledger} is not ahead of the clock." if ledger else "No ledger is ahead of the clock."
        )
