"""`counterfoil ledgers` and `currencies`."""

from counterfoil.cli.frame import Actor, App, IdempotencyKey, LedgerName, Reason, Session, group


def register(app: App) -> None:
    group(app, "ledgers", "Create, list and freeze ledgers.", create, list_, show, freeze, unfreeze)
    group(
        app, "currencies", "Declare currencies and other assets that are not in ISO 4217.", declare
    )


def create(ledger: LedgerName, *, actor: Actor = None, session: Session) -> None:
    """Create a ledger. Repeating the command is safe."""
    session.show(session.client.create_ledger(ledger, actor=actor))


def list_(*, session: Session) -> None:
    """List the ledgers by name."""
    ledgers = session.client.list_ledgers()
    session.show(ledgers, "name", "records=head.position", "frozen", "created=create_time")


def show(ledger: LedgerName, *, session: Session) -> None:
    """Show a ledger and its head (its newest record), which `verify --expected` takes."""
    session.show(session.client.get_ledger(ledger))


def freeze(
    ledger: LedgerName,
    *,
    reason: Reason,
    idempotency_key: IdempotencyKey = None,
    actor: Actor = None,
    session: Session,
) -> None:
    """Make a ledger refuse every write. It can still be read and verified."""
    change, key = session.client.freeze_ledger, session.key(idempotency_key)
    session.show(change(ledger, idempotency_key=key, reason=reason, actor=actor))


def unfreeze(
    ledger: LedgerName,
    *,
    reason: Reason,
    idempotency_key: IdempotencyKey = None,
    actor: Actor = None,
    session: Session,
) -> None:
    """Let a frozen ledger accept writes again."""
    change, key = session.client.unfreeze_ledger, session.key(idempotency_key)
    session.show(change(ledger, idempotency_key=key, reason=reason, actor=actor))


def declare(
    currency: str, /, *, ledger: LedgerName, scale: int, actor: Actor = None, session: Session
) -> None:
    """Add an asset such as BTC or loyalty points to a ledger. Repeating the command is safe.

    Parameters
    ----------
    currency
        The asset's code, made of 2 to 16 letters, digits and underscores.
    scale
        The number of decimal places, from 0 to 18.
    """
    session.show(session.client.declare_currency(ledger, currency, scale, actor=actor))
