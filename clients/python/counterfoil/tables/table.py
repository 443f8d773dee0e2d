"""Reads a file as rows of text, dates and amounts."""

import os
import re
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from datetime import datetime
from decimal import Decimal
from itertools import islice
from pathlib import Path
from tempfile import TemporaryFile
from typing import IO

from counterfoil.tables import dates, delimited, numbers, workbooks
from counterfoil.tables.dates import DateOrder
from counterfoil.tables.grids import Cell, Grid, tidy
from counterfoil.tables.headers import Header, Layout, find_header
from counterfoil.tables.numbers import DecimalMark, Money
from counterfoil.tables.problems import BadValue, Problems, Unreadable, quoted
from counterfoil.tables.styles import Style

FILE_BYTES = 2**30

_UNSUPPORTED_FORMATS = {
    b"\xd0\xcf\x11\xe0": "an .xls workbook, or one with a password",
    b"\x1f\x8b": "compressed with gzip",
    b"%PDF": "a PDF",
}
_SIDES = {
    **dict.fromkeys(["debit", "dr", "d", "db", "dbit", "soll", "s"], "debit"),
    **dict.fromkeys(["credit", "cr", "c", "crdt", "haben", "h"], "credit"),
}
_TYPE_HEADINGS = ("type", "transaction type", "entry type")
_LETTER_OR_DIGIT = re.compile(r"[^\W_]")
# Banks write ="007" to stop a spreadsheet from dropping the leading zeros.
_TEXT_FORMULA = re.compile(r'="([^"]*)"')
_NO_AMOUNT = ("", "-", "\N{EN DASH}", "\N{EM DASH}")


@dataclass(frozen=True)
class Options:
    """The user's choices for whatever cannot be detected from the file."""

    columns: Mapping[str, str] = field(default_factory=dict)
    date_order: DateOrder | None = None
    decimal_mark: DecimalMark | None = None
    encoding: str | None = None
    sheet: str | None = None


class Table:
    """Reads its file once to detect the date order and decimal mark, and again when iterated."""

    def __init__(self, header: Header, layout: Layout, options: Options, problems: Problems):
        self.problems = problems
        self.columns = header.places.keys()
        self.row_count = 0
        self.positive = layout.positive
        self.negative = "credit" if layout.positive == "debit" else "debit"
        self.dates: Style[DateOrder, datetime] = Style(
            "date", "--date-order", ("dmy", "mdy"), dates.readings, options.date_order
        )
        self.numbers: Style[DecimalMark, Money] = Style(
            "number", "--decimal-mark", ("point", "comma"), numbers.readings, options.decimal_mark
        )
        self.units = {
            column: numbers.heading_unit(header.cells[place])
            for column, place in header.places.items()
        }
        self._header = header
        self._places = dict(header.places)
        self._use_type_column_as_side()
        signs = self._detect_styles([column for column in layout.numbers if column in self.columns])
        self.signed_columns = signs - {(self.positive, True)} == {(self.negative, False)}
        """Whether every amount in the negative side's column already has a minus sign.

        Many banks write withdrawals that way. Such amounts must not be negated again.
        """

    def __iter__(self) -> Iterator["Row"]:
        width = len(self._header.cells)
        for row, has_extra_cells in self._rows():
            if has_extra_cells:
                self.problems.add(
                    row.line,
                    f"the row has more cells than the header's {width}; "
                    "put quotation marks around a value that contains the separator",
                )
            else:
                yield row

    def _use_type_column_as_side(self) -> None:
        """Treats a "Type" column as the side if it says debit or credit.

        Many banks use the column that way, but others fill it with words such as "Card" or
        "Transfer".
        """
        headings = [cell.casefold() for cell in self._header.cells]
        places = {place for place, text in enumerate(headings) if text in _TYPE_HEADINGS}
        places -= set(self._places.values())
        if places and "amount" in self._places and "side" not in self._places:
            self._places["side"] = min(places)
            if not self._type_column_gives_sides([row for row, _ in islice(self._rows(), 1000)]):
                del self._places["side"]

    def _type_column_gives_sides(self, rows: list["Row"]) -> bool:
        """Returns whether the "Type" column of these rows says debit or credit.

        If the amounts have no signs, the column counts even when it also has unknown words. Those
        rows are then reported as errors. Ignoring the column would turn every debit into a credit.
        """
        words = {_side_word(row.cells["side"]) for row in rows} - {""}
        if words <= _SIDES.keys():
            return bool(words)
        amounts = (
            money for row in rows for money in numbers.readings(row.cells["amount"]).values()
        )
        signed = any(money.value < 0 or money.side for money in amounts)
        return not signed and any(_SIDES.get(word) == self.negative for word in words if word[1:])

    def _detect_styles(self, number_columns: list[str]) -> set[tuple[str, bool]]:
        """Decides the date order and decimal mark.

        Returns a (column, is positive) pair for each sign that occurs in each number column.
        """
        signs = set()
        for row, has_extra_cells in self._rows():
            self.row_count += 1
            if has_extra_cells:
                continue
            if cell := row.cells.get("date"):
                self.dates.see(row.line, cell)
            for column in number_columns:
                cell = row.cells[column]
                if cell and (money := self.numbers.see(row.line, cell)) and money.value:
                    signs.add((column, money.value > 0))
        self.dates.decide()
        self.numbers.decide()
        return signs

    def _rows(self) -> Iterator[tuple["Row", bool]]:
        """Yields each row, and whether it has more cells than the header.

        Blank rows and repeats of the header are skipped.
        """
        header = self._header
        width, places = len(header.cells), list(self._places.items())
        header_row = {column: header.cells[place] for column, place in places}
        for line, cells in header.grid.below(header.line):
            if len(cells) < width:
                cells = [*cells, *[""] * (width - len(cells))]
            by_column = {column: _tidy(cells[place]) for column, place in places}
            if by_column != header_row and any(
                map(_LETTER_OR_DIGIT.search, map(str, by_column.values()))
            ):
                yield Row(self, line, by_column), any(map(_tidy, cells[width:]))


@dataclass(slots=True)
class Row:
    """One row. Its methods raise `BadValue`. A column that the file lacks is read as empty."""

    table: Table
    line: int
    cells: Mapping[str, Cell]

    def text(self, column: str, limit: int = 255) -> str:
        cell = self.cells.get(column, "")
        if not isinstance(cell, str):
            cell = f"{cell:f}" if isinstance(cell, Decimal) else str(cell).removesuffix(" 00:00:00")
        if len(cell) > limit:
            raise BadValue(f"{column} has {len(cell):,} characters; the limit is {limit:,}")
        if "\0" in cell:
            raise BadValue(f"{column} has a NUL character")
        return cell

    def date(self) -> datetime:
        """Returns the row's date and time, which is naive unless the cell gives a UTC offset."""
        if not (cell := self.cells["date"]):
            raise BadValue("the date is missing")
        if str(cell).isdigit() and len(str(cell)) == 5:
            raise BadValue(f"date {cell} is a spreadsheet's day number; format the column as dates")
        return self.table.dates.read("date", cell)

    def number(self, column: str) -> Money | None:
        cell = self.cells.get(column, "")
        if cell in _NO_AMOUNT:
            return None
        money, unit = self.table.numbers.read(column, cell), self.table.units[column]
        return money._replace(unit=unit) if unit and not money.unit else money

    def amount(self) -> Money:
        """Returns the signed amount, from an amount column or from debit and credit columns."""
        table = self.table
        side, money = (
            self._from_amount_column()
            if "amount" in self.cells
            else self._from_debit_and_credit_columns()
        )
        if side == table.negative and not table.signed_columns:
            return money._replace(value=money.value.copy_negate())
        return money

    def _from_amount_column(self) -> tuple[str, Money]:
        if (money := self.number("amount")) is None:
            raise BadValue("the amount is missing")
        if not money.side and "side" not in self.cells:
            return self.table.positive, money
        word = money.side or self.text("side")
        if not (side := _SIDES.get(_side_word(word))):
            raise BadValue(f"side {quoted(word)} is neither debit nor credit")
        if money.value < 0 and side == self.table.positive:
            raise BadValue(f"the amount is negative, but marked as a {side}")
        return side, money._replace(value=money.value.copy_abs())

    def _from_debit_and_credit_columns(self) -> tuple[str, Money]:
        filled = [(side, money) for side in ("debit", "credit") if (money := self.number(side))]
        if not filled:
            raise BadValue("the row has neither a debit nor a credit")
        if sum(bool(money.value) for _, money in filled) > 1:
            raise BadValue("the row has both a debit and a credit")
        side, money = max(filled, key=lambda pair: bool(pair[1].value))
        if money.side and _SIDES[money.side] != side:
            raise BadValue(f"the {side} is marked {money.side.upper()}")
        return side, money


@contextmanager
def open_table(path: Path, layout: Layout, options: Options) -> Iterator[Table]:
    """Opens a file as a table.

    Raises `FileError` immediately if the file is unreadable. Problems in single rows are collected,
    and raised as one `FileError` when the `with` block ends.
    """
    problems = Problems(str(path))
    # The file is read several times. It is copied first, because it could change in between, and
    # because a pipe can be read only once.
    with TemporaryFile(buffering=0) as copy:
        try:
            _copy(path, copy)
            header = find_header(_grids(copy, options), layout, options.columns)
            yield Table(header, layout, options, problems)
        except Unreadable as error:
            problems.stop(error.problem.line, error.problem.message)
    problems.check()


def _tidy(cell: Cell) -> Cell:
    if not (cell and isinstance(cell, str)):
        return cell
    return tidy(formula[1] if (formula := _TEXT_FORMULA.fullmatch(cell)) else cell)


def _side_word(cell: Cell) -> str:
    return str(cell).lower().rstrip(".")


def _copy(path: Path, copy: IO[bytes]) -> None:
    try:
        with path.open("rb") as file:
            size = os.fstat(file.fileno()).st_size
            while max(size, copy.tell()) <= FILE_BYTES:
                if not copy.write(file.read(2**20)):
                    return
    except OSError as error:
        raise Unreadable(f"cannot read the file: {error.strerror}") from None
    raise Unreadable(f"the file is over {FILE_BYTES >> 30} GiB; split it")


def _grids(file: IO[bytes], options: Options) -> Iterable[Grid]:
    file.seek(0)
    start = file.read(4)
    if start == b"PK\3\4":
        return workbooks.sheets(file, options.sheet)
    for mark, name in _UNSUPPORTED_FORMATS.items():
        if start.startswith(mark):
            raise Unreadable(f"the file is {name}; save it as CSV or .xlsx")
    return delimited.readings(file, options.encoding)
