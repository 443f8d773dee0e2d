"""`counterfoil audit`."""

from itertools import islice
from typing import Annotated

from cyclopts import Parameter, validators

from counterfoil.cli.frame import Actor, App, IdempotencyKey, Metadata, Session, Time, group, pairs

Count = Annotated[int | None, Parameter(validator=validators.Number(gte=1, lte=10**9))]


def register(app: App) -> None:
    group(app, "audit", "Read the audit log, and add to it.", list_, record)


def list_(
    *,
    ledger: str | None = None,
    category: str | None = None,
    event_type: str | None = None,
    principal: str | None = None,
    actor: str | None = None,
    start_time: Time | None = None,
    end_time: Time | None = None,
    last: Count = None,
    session: Session,
) -> None:
    """List the events that match every filter given, oldest first.

    Parameters
    ----------
    ledger
        Only the events about this ledger.
    category
        Only this category, such as access, evidence, integrity or keys.
    event_type
        Only this type of event, such as call_denied or token_created.
    principal
        Only this caller: an authenticated name, `anonymous`, or `counterfoil` for the server.
    actor
        Only what was done on behalf of this person.
    start_time
        Only events at or after this time.
    end_time
        Only events before this time.
    last
        Only this many of the newest events, listed newest first.
    """
    events = session.client.audit.list_events(
        ledger=ledger,
        category=category,
        event_type=event_type,
        principal=principal,
        actor=actor,
        start_time=start_time,
        end_time=end_time,
        newest_first=last is not None,
    )
    columns = ("position", "time=record_time", "category", "event_type", "principal", "peer")
    session.show(islice(events, last), *columns, "ledger", "message")


def record(
    category: str,
    event_type: str,
    /,
    *,
    ledger: str | None = None,
    message: str | None = None,
    metadata: Metadata = None,
    amount: str | None = None,
    currency: str | None = None,
    actor: Actor = None,
    idempotency_key: IdempotencyKey = None,
    session: Session,
) -> None:
    """Add an event of your own. It is marked as external.

    Parameters
    ----------
    category
        A category in lower case, such as billing. The server's own categories are refused.
    event_type
        The type of event in lower case, such as plan_changed.
    ledger
        The ledger that the event is about.
    message
        A description of what happened.
    amount
        An amount that the event is about. No money is moved.
    currency
        The currency of that amount.
    """
    result = session.client.audit.record_event(
        category,
        event_type,
        idempotency_key=session.key(idempotency_key),
        ledger=ledger,
        message=message,
        metadata=pairs(metadata),
        amount=amount,
        currency=currency,
        actor=actor,
    )
    session.show(result)
