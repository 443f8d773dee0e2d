"""Formats a report as a table, JSON or CSV, while its parts arrive from the server."""

import csv
import io
import re
import sys
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from decimal import Decimal
from functools import partial
from itertools import chain, groupby, pairwise
from operator import attrgetter
from pathlib import Path
from typing import Any

from counterfoil.cli.frame import display, printable
from counterfoil.report_values import (
    AccountStatementLine,
    ReportHeading,
    ReportKind,
    ReportLine,
    ReportLineKind,
)

_LOOK_AHEAD_ROWS = 5_000
_TRIAL_BALANCE_FIGURES = ("opening", "debits", "credits", "debit_balance", "credit_balance")

# Matches where a spreadsheet could see a formula: at the start of the text, or after a character
# that it may treat as the end of a cell.
_FORMULA_START = re.compile(r'(?:^|(?<=[;\t\r\n]))(?=[\s"]*[-+=@\uff0d\uff0b\uff1d\uff20])')


@dataclass(frozen=True)
class View:
    """How one kind of report is laid out in each format."""

    name: str
    title: str
    csv_columns: tuple[str, ...]
    table_row: Callable[[Any], dict[str, object]]


def report_view(kind: ReportKind) -> View:
    figures = _TRIAL_BALANCE_FIGURES if kind is ReportKind.TRIAL_BALANCE else ()
    return View(
        kind,
        kind.replace("_", " ").capitalize(),
        ("currency", "converted", "kind", "type", "name", *figures, "amount"),
        partial(_report_row, figures=figures or ("amount",)),
    )


def statement_view(account: str) -> View:
    texts = "currency", "kind", "date", "transaction_id", "account", "reference_id", "description"
    columns = (*texts, "debit", "credit", "balance")
    return View("account_statement", f"Statement of {account}", columns, _statement_row)


def encode(view: View, parts: Iterator[Any], format: str, path: Path | None) -> Iterator[Any]:
    """Returns the report as pieces of text, or a PDF's pieces unchanged.

    It produces no output until the server has answered, so a refusal prints no heading.
    """
    if format == "pdf":
        return parts
    first = next(parts)
    lines = chain(first.lines, (line for part in parts for line in part.lines))
    if format == "json":
        return _as_json(view, first.heading, lines)
    if format == "table":
        return (line + "\n" for line in _as_table(view, first.heading, lines))
    return for_destination(_as_csv(view, first.heading, lines), path)


def for_destination(rows: Iterator[str], path: Path | None) -> Iterator[str]:
    """Adapts CSV lines: a file gets a byte order mark, and a terminal gets escaped text."""
    if path:
        return chain(["\N{BOM}"], rows)  # Excel needs the mark to read the file as UTF-8.
    return (printable(row[:-2]) + "\n" for row in rows) if sys.stdout.isatty() else rows


def spreadsheet_cell(value: object) -> str:
    """Formats a CSV cell. An apostrophe goes before any text that could run as a formula."""
    if isinstance(value, Decimal):
        return format(value, "f")
    if isinstance(value, bool):
        return str(value).lower()
    return "" if value is None else _FORMULA_START.sub("'", str(value))


def _as_csv(view: View, heading: ReportHeading, lines: Iterable[object]) -> Iterator[str]:
    """Every row repeats the ledger, position and dates, so the file is one flat table."""
    period, buffer = heading.period, io.StringIO()
    source = {
        "ledger": heading.ledger,
        "position": heading.head.position,
        "first_date": period.first_date,
        "last_date": period.last_date,
    }
    cells, writer = attrgetter(*view.csv_columns), csv.writer(buffer)
    rows = ((*source.values(), *cells(line)) for line in lines)
    for row in chain([(*source, *view.csv_columns)], rows):
        writer.writerow(map(spreadsheet_cell, row))
        yield buffer.getvalue()
        buffer.seek(0)
        buffer.truncate()


def _as_json(view: View, heading: ReportHeading, lines: Iterable[object]) -> Iterator[str]:
    """Yields a single JSON object, so that an incomplete report fails to parse."""
    yield f'{{"report": "{view.name}", "heading": {display.as_json(heading)}, "lines": ['
    for index, line in enumerate(lines):
        yield (", " if index else "") + display.as_json(line)
    yield "]}\n"


def _as_table(view: View, heading: ReportHeading, lines: Iterable[Any]) -> Iterator[str]:
    yield printable(f"{view.title}, {heading.period} ({heading.period.time_zone})")
    yield printable(f"Ledger {heading.ledger} at position {heading.head.position}")
    caption = ""
    for caption, section in groupby(_without_repeated_totals(lines), _caption):
        first = view.table_row(next(section))
        yield from ("", caption)
        rows = chain([first], map(view.table_row, section))  # noqa: B031
        yield from display.tabulate(rows, list(first), _LOOK_AHEAD_ROWS)
    if heading.rates:
        yield from ("", *(printable(f"At {rate}") for rate in heading.rates))
    if not caption:
        yield from ("", "There is nothing to show for this period.")


def _without_repeated_totals(lines: Iterable[Any]) -> Iterator[Any]:
    """Leaves out "Total Assets" where "Total assets" follows with the same figures."""
    pairs: Iterable[tuple[Any, Any]] = pairwise(chain(lines, [None]))
    for line, following in pairs:
        if not (
            line.kind is ReportLineKind.SUBTOTAL
            and following.kind is ReportLineKind.SECTION_TOTAL
            and f"total {line.name}".lower() == following.name.lower()
            and replace(line, kind=following.kind, name=following.name) == following
        ):
            yield line


def _caption(line: ReportLine | AccountStatementLine) -> str:
    converted = isinstance(line, ReportLine) and line.converted
    return printable(f"All currencies in {line.currency}" if converted else line.currency)


def _report_row(line: ReportLine, figures: tuple[str, ...]) -> dict[str, object]:
    name, depth = line.name, line.name.count(":") + 1
    if line.kind is ReportLineKind.SUBTOTAL:
        name = f"Total {name}"
    elif line.kind in (ReportLineKind.SECTION_TOTAL, ReportLineKind.TOTAL):
        depth = 0
    amounts = {figure: getattr(line, figure) for figure in figures}
    if depth and len(figures) > 1:
        amounts = {figure: amount or None for figure, amount in amounts.items()}
    return {"account": "  " * depth + name, **amounts}


def _statement_row(line: AccountStatementLine) -> dict[str, object]:
    return {
        "date": line.date,
        "transaction": line.transaction_id,
        "account": line.account,
        "debit": line.debit,
        "credit": line.credit,
        "balance": line.balance,
        "description": line.description if line.date else f"{line.kind.capitalize()} balance",
    }
