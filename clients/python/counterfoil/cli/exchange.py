"""`counterfoil rates` and `exchange`."""

from counterfoil.cli.frame import (
    Actor,
    App,
    AsOf,
    IdempotencyKey,
    LedgerName,
    Metadata,
    Session,
    Time,
    group,
    pairs,
)
from counterfoil.exchange_values import CurrencyExchange, Rounding


def register(app: App) -> None:
    rates = group(app, "rates", "Record and look up exchange rates.", record, list_)
    rates.command(show_rate, name="show")
    group(app, "exchange", "Post and show exchanges between currencies.", post, show)


def record(
    base: str,
    quote: str,
    rate: str,
    /,
    *,
    ledger: LedgerName,
    source: str,
    effective_time: Time | None = None,
    idempotency_key: IdempotencyKey = None,
    actor: Actor = None,
    session: Session,
) -> None:
    """Record that one unit of BASE is worth RATE units of QUOTE, as in EUR USD 1.08.

    Parameters
    ----------
    source
        Where the rate comes from.
    effective_time
        When the rate takes effect. The default is now.
    """
    result = session.client.exchange.record_rate(
        ledger,
        base,
        quote,
        rate,
        source=source,
        effective_time=effective_time,
        idempotency_key=session.key(idempotency_key),
        actor=actor,
    )
    session.show(result)


def show_rate(
    base: str, quote: str, /, *, ledger: LedgerName, as_of: AsOf | None = None, session: Session
) -> None:
    """Show the rate in effect between two currencies, now or at another time."""
    applied = session.client.exchange.get_rate(ledger, base, quote, as_of=as_of)
    session.say(str(applied), applied)


def list_(
    *, ledger: LedgerName, base: str | None = None, quote: str | None = None, session: Session
) -> None:
    """List rates in the order they were recorded."""
    session.show(session.client.exchange.list_rates(ledger, base=base, quote=quote))


def post(
    *,
    ledger: LedgerName,
    debit: str,
    credit: str,
    debit_amount: str | None = None,
    credit_amount: str | None = None,
    rate: str | None = None,
    rate_source: str | None = None,
    rounding: Rounding = Rounding.HALF_EVEN,
    effective_time: Time | None = None,
    description: str | None = None,
    reference_type: str | None = None,
    reference_id: str | None = None,
    metadata: Metadata = None,
    idempotency_key: IdempotencyKey = None,
    actor: Actor = None,
    session: Session,
) -> None:
    """Post between accounts in two currencies. Give one amount, and the other is calculated.

    Parameters
    ----------
    debit
        The account to debit, such as the bank account that receives or the wallet that pays.
    credit
        The account to credit, such as the bank account that pays or the wallet that receives.
    rate
        A rate to use instead of the recorded one: what one unit of the amount that you gave is
        worth in the other currency.
    rate_source
        Where that rate comes from.
    """
    result = session.client.exchange.post(
        ledger,
        debit_account=debit,
        credit_account=credit,
        debit_amount=debit_amount,
        credit_amount=credit_amount,
        rate=rate,
        rate_source=rate_source,
        rounding=rounding,
        effective_time=effective_time,
        description=description,
        reference_type=reference_type,
        reference_id=reference_id,
        metadata=pairs(metadata),
        idempotency_key=session.key(idempotency_key),
        actor=actor,
    )
    summary = _summary(result.exchange) | {"replayed": result.replayed}
    session.show(result if session.options.json else summary)


def show(transaction_id: str, /, *, ledger: LedgerName, session: Session) -> None:
    """Show the rate and the rounding of an exchange."""
    exchange = session.client.exchange.get(ledger, transaction_id)
    session.show(exchange if session.options.json else _summary(exchange))


def _summary(exchange: CurrencyExchange) -> dict[str, object]:
    debited = f"{exchange.debit_amount:f} {exchange.debit_currency}"
    credited = f"{exchange.credit_amount:f} {exchange.credit_currency}"
    return {
        "transaction": exchange.transaction.id,
        "debit": f"{debited}  {exchange.debit_account}",
        "credit": f"{credited}  {exchange.credit_account}",
        "rate": str(exchange.applied),
        "rounding": exchange.rounding,
        "remainder": exchange.remainder,
        "reversed_by": exchange.transaction.reversed_by,
    }
