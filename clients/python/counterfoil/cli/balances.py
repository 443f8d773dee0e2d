"""`counterfoil balances`."""

from collections.abc import Iterator
from dataclasses import asdict
from typing import Annotated

from cyclopts import Parameter

from counterfoil.bulk_values import CurrencyTotal
from counterfoil.cli.frame import App, AsOf, LedgerName, Session, group

AtPosition = Annotated[
    int | None,
    Parameter(help="Count only entries that were recorded up to this position in the ledger."),
]
EffectiveBy = Annotated[
    AsOf | None,
    Parameter(
        help="Count only entries that are effective by this time. A date includes that whole day."
    ),
]


def register(app: App) -> None:
    group(
        app, "balances", "Show many balances: by name, as a total, or by day.", show, total, daily
    )


def show(
    accounts: list[str],
    /,
    *,
    ledger: LedgerName,
    as_of: EffectiveBy = None,
    at_position: AtPosition = None,
    session: Session,
) -> None:
    """Show the balances of up to 1,000 accounts, all at one position in the ledger."""
    found = session.client.get_balances(ledger, accounts, as_of=as_of, at_position=at_position)
    if not session.options.json:
        amounts = ("balance.posted", "balance.available", "balance.currency", "balance.scheduled?")
        session.show(found.balances, "account", *amounts)
    session.say(f"Read at position {found.position}.", found)


def total(
    prefix: str = "",
    /,
    *,
    ledger: LedgerName,
    as_of: EffectiveBy = None,
    at_position: AtPosition = None,
    session: Session,
) -> None:
    """Add up the balances of the accounts whose names start with a prefix.

    There is a line for each currency and type of account. A currency with several types also gets
    the line `net debit`, which is all their debits minus all their credits.

    Parameters
    ----------
    prefix
        Plain text such as wallets:, with no wildcards. Without it, every account counts.
    """
    found = session.client.get_balance_totals(
        ledger, prefix=prefix, as_of=as_of, at_position=at_position
    )
    if not session.options.json:
        lines = [line for total in found.totals for line in _total_lines(total)]
        session.show(lines, "currency", "type", "accounts", "posted", "available", "scheduled?")
    session.say(f"Read at position {found.position}.", found)


def daily(
    account: str,
    /,
    *,
    ledger: LedgerName,
    period: str,
    at_position: AtPosition = None,
    session: Session,
) -> None:
    """List an account's balance at the end of each day, in the ledger's time zone.

    Parameters
    ----------
    period
        A year, quarter, month, day or range: 2025, 2025-Q1, 2025-03 or 2025-04-06..2026-04-05.
    """
    days = session.client.list_daily_balances(
        ledger, account, period, at_position=at_position, page_size=1000
    )
    session.show(days, "date", "debits", "credits", "balance", "currency")


def _total_lines(total: CurrencyTotal) -> Iterator[dict[str, object]]:
    for of_type in total.types:
        yield {"currency": total.currency} | asdict(of_type)
    if len(total.types) > 1:
        yield {
            "currency": total.currency,
            "type": "net debit",
            "accounts": sum(of_type.accounts for of_type in total.types),
            "posted": total.net_debit,
            "available": None,
            "scheduled": None,
        }
