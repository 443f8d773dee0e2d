"""Names the tables that can be long in each kind of document, and gives a part its rows."""

from collections.abc import Callable, Iterable, Iterator
from itertools import groupby, pairwise
from operator import itemgetter
from typing import Any

import msgspec

Values = dict[str, Any]


class Table:
    """Replaces a list of rows in a document's data, so that each part can show some of them."""

    def __init__(self, rows: list[Values], totals: Values | None = None) -> None:
        self.rows = rows
        self.totals = totals
        self.longest: dict[str, int] = {}
        """The length of each field's longest value, so that all parts have the same columns."""
        for row in [*rows, totals or {}]:
            for name, value in row.items():
                self.longest[name] = max(self.longest.get(name, 0), len(str(value)))


class Row(msgspec.Struct, frozen=True):
    table: Table
    index: int
    """An empty table has a row 0 too, so that the text around it belongs to one part."""

    @property
    def values(self) -> Values | None:
        return self.table.rows[self.index] if self.table.rows else None


def find_rows(template: str, data: Values) -> list[Row]:
    """Puts `Table`s into the data, and returns all their rows in the order of printing."""
    tables = _TABLES[template](data) if template in _TABLES else ()
    return [Row(table, index) for table in tables for index in range(len(table.rows) or 1)]


def encode(inputs: Values, rows: Iterable[Row]) -> bytes:
    """Returns the inputs as JSON, with only these rows in their tables."""
    indexes: dict[Table, list[int]] = {}
    for row in rows:
        indexes.setdefault(row.table, []).append(row.index)

    def shown(table: Table) -> Values:
        here = indexes.get(table, [])
        return {
            "rows": table.rows[here[0] : here[-1] + 1] if here else [],
            "count": len(table.rows),
            "starts": 0 in here,
            "ends": max(len(table.rows) - 1, 0) in here,
            "totals": table.totals,
            "longest": table.longest,
        }

    return msgspec.json.encode(inputs, enc_hook=shown)


def _replace_with_table(holder: Values, name: str) -> Table:
    table = holder[name] = Table(holder[name])
    return table


def _statement(data: Values) -> Iterator[Table]:
    for account in data["body"]["accounts"]:
        del account["outside_period"]  # These are not printed, and there may be thousands.
        yield _replace_with_table(account, "lines")


def _month_end(data: Values) -> Iterator[Table]:
    report = data["body"]
    lines = report.pop("lines")
    report["balances"] = [
        Table([line for line in lines if line["currency"] == total["currency"]], total)
        for total in report.pop("totals")
    ]
    report["tied"] = sum(total["count"] - total["differences"] for total in report["tie_totals"])
    yield from report["balances"]
    for name in ("tie_totals", "differences", "ties"):
        yield _replace_with_table(report, name)


def _invoice(data: Values) -> Iterator[Table]:
    lines = data["invoice"]["lines"]
    data["used"] = [
        name
        for name in ("discount_percent", "tax_percent")
        if any(line[name].strip("0.") for line in lines)
    ]
    yield _replace_with_table(data["invoice"], "lines")


def _account_statement(data: Values) -> Iterator[Table]:
    runs = _consecutive_groups(data.pop("lines"), "currency")
    data["tables"] = [Table(lines[:-1], totals=lines[-1]) for lines in runs]
    yield from data["tables"]


def _report(data: Values) -> Iterator[Table]:
    data["tables"] = [
        Table(
            [line for line, after in pairwise(lines) if not _repeats_next_line(line, after)],
            lines[-1],
        )
        for lines in _consecutive_groups(data.pop("lines"), "currency", "converted")
    ]
    yield from data["tables"]
    yield _replace_with_table(data["heading"], "rates")


def _consecutive_groups(lines: list[Values], *names: str) -> list[list[Values]]:
    return [list(run) for _, run in groupby(lines, itemgetter(*names))]


def _repeats_next_line(line: Values, following: Values) -> bool:
    """A line "Total Assets" is left out where "Total assets" follows with the same figures."""
    figures = itemgetter(
        "amount", "opening", "debits", "credits", "debit_balance", "credit_balance"
    )
    return bool(
        line["kind"].endswith("_KIND_SUBTOTAL")
        and following["kind"].endswith("_KIND_SECTION_TOTAL")
        and f"Total {line['name']}".lower() == following["name"].lower()
        and figures(line) == figures(following)
    )


_TABLES: dict[str, Callable[[Values], Iterator[Table]]] = {
    "statement": _statement,
    "month_end": _month_end,
    "invoice": _invoice,
    "account_statement": _account_statement,
    "report": _report,
}
