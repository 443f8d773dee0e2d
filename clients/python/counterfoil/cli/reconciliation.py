"""`counterfoil reconcile` and `reconciliations`."""

from collections.abc import Iterable
from dataclasses import asdict
from itertools import groupby
from pathlib import Path
from typing import TYPE_CHECKING

from counterfoil.cli.file_options import DEFAULTS, FileOptions, report_file_problems
from counterfoil.cli.frame import Actor, App, IdempotencyKey, LedgerName, Session, group, printable

if TYPE_CHECKING:
    from counterfoil.reconciliation import Item, Summary

_OUTCOME_TITLES = {
    "amount_differs": "Amounts that differ",
    "only_on_statement": "Only on the statement",
    "only_in_books": "Only in the books",
    "duplicate": "Duplicates",
    "ambiguous": "Ambiguous, so left unmatched",
    "matched_by_reference": "Matched by reference",
    "matched_by_amount": "Matched by amount",
    "matched_earlier": "Matched by an earlier statement",
}


def register(app: App) -> None:
    app.command(reconcile)
    group(app, "reconciliations", "List and show the results of `reconcile`.", list_, show)


def reconcile(
    statement_file: Path,
    /,
    *,
    ledger: LedgerName,
    account: str,
    period: str | None = None,
    window_days: int | None = None,
    invert: bool = False,
    dry_run: bool = False,
    idempotency_key: IdempotencyKey = None,
    actor: Actor = None,
    file: FileOptions = DEFAULTS,
    session: Session,
) -> None:
    """Match a bank's or gateway's statement to an account, and record the result.

    Parameters
    ----------
    statement_file
        A CSV or .xlsx file with date and amount columns. Reference and description columns are
        optional.
    account
        The account that the statement is about.
    period
        The days that the statement covers, such as 2026-01. The default is from its earliest date
        to its latest.
    window_days
        How many days apart a statement line and an entry may be, and still match by amount. The
        default is 3.
    invert
        Treat the file's positive amounts as money out, as many card statements do.
    dry_run
        Show the result without recording it.
    """
    # Importing the gRPC stubs is slow, and offline commands do not need them.
    from counterfoil.statements import read_statement

    service = session.client.reconciliation
    book_account = session.client.get_account(ledger, account).account
    with report_file_problems():
        lines = read_statement(statement_file, book_account, file.for_table(), invert=invert)
    name = printable(statement_file.name)[:255]
    if dry_run:
        preview = service.preview(
            ledger, account, lines, statement=name, period=period, window_days=window_days
        )
        _report(session, preview.reconciliation, preview.items)
        if unlisted := sum(asdict(preview.reconciliation.counts).values()) - len(preview.items):
            session.note(f"The last {unlisted:,} items are counted but not listed in a dry run.")
        return
    summary = service.reconcile(
        ledger,
        account,
        lines,
        idempotency_key=session.key(idempotency_key),
        statement=name,
        period=period,
        window_days=window_days,
        actor=actor,
    ).reconciliation
    _report(session, summary, service.list_items(ledger, summary.id or "", page_size=1000))


def list_(*, ledger: LedgerName, account: str | None = None, session: Session) -> None:
    """List the recorded reconciliations, oldest first."""
    found = session.client.reconciliation.list(ledger, account=account)
    session.show(found, "id", "account", "first_date", "last_date", "statement", "record_time")


def show(reconciliation_id: str, /, *, ledger: LedgerName, session: Session) -> None:
    """Show a recorded reconciliation with all of its items."""
    service = session.client.reconciliation
    summary = service.get(ledger, reconciliation_id)
    _report(session, summary, service.list_items(ledger, reconciliation_id, page_size=1000))


def _report(session: Session, summary: "Summary", items: Iterable["Item"]) -> None:
    if session.options.json:
        session.show({"reconciliation": summary, "items": list(items)})
        return
    counts = asdict(summary.counts)
    for outcome, outcome_items in groupby(items, lambda item: item.outcome):
        session.say(f"{_OUTCOME_TITLES[outcome]}: {counts[outcome]:,}")
        rows = [_table_row(item) for item in outcome_items]
        session.show(rows, *(name for name in rows[0] if any(row[name] for row in rows)))
        session.say("")
    matched = sum(count for name, count in counts.items() if name.startswith("matched"))
    session.say(
        f"{summary.account}, {summary.first_date} to {summary.last_date}: {matched:,} matched, "
        f"{sum(counts.values()) - matched:,} to look into. "
        + (f"Recorded as {summary.id}." if summary.id else "Nothing was recorded.")
    )


def _table_row(item: "Item") -> dict[str, object]:
    line, entry = item.line, item.entry
    sides = [side for side in (line, entry) if side]
    return {
        "tie": item.tie,
        "line": line and line.line,
        "date": line and line.date,
        "amount": line and line.amount,
        "transaction": entry and entry.transaction_id,
        "book_date": entry and entry.date,
        "book_amount": entry and entry.amount,
        "reference": next((side.reference for side in sides if side.reference), ""),
        "description": next((side.description for side in sides if side.description), ""),
    }
