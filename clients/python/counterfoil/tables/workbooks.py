"""Reads Excel workbooks. A whole sheet is loaded into memory, so its size is checked first."""

import zipfile
import zlib
from collections.abc import Iterator, Sequence
from datetime import date, datetime, time
from decimal import Decimal
from itertools import islice
from typing import IO, TYPE_CHECKING
from xml.parsers import expat

from counterfoil.tables.grids import HEADER_LINES, Cell, Grid
from counterfoil.tables.problems import Unreadable, quoted
from counterfoil.tables.workbook_limits import AS_CSV, measured_copy

if TYPE_CHECKING:
    from python_calamine import CalamineSheet


class Sheet:
    def __init__(self, sheet: "CalamineSheet") -> None:
        self.name = sheet.name
        self._sheet = sheet

    def top(self) -> Iterator[tuple[int, Sequence[Cell]]]:
        return islice(self.below(0), HEADER_LINES)

    def below(self, line: int) -> Iterator[tuple[int, Sequence[Cell]]]:
        if self._sheet.start is not None:
            for number, values in islice(enumerate(self._sheet.iter_rows(), 1), line, None):
                yield number, [_cell(value) for value in values]


def sheets(file: IO[bytes], wanted: str | None) -> Iterator[Grid]:
    """Yields the sheet named `wanted`, or every visible sheet if no name is given."""
    try:
        import python_calamine as calamine
    except ImportError:
        raise Unreadable(f"reading .xlsx needs python-calamine; install it, or {AS_CSV}") from None
    try:
        workbook = calamine.CalamineWorkbook.from_filelike(measured_copy(file))
        if wanted and wanted not in workbook.sheet_names:
            names = ", ".join(map(quoted, workbook.sheet_names[:20]))
            raise Unreadable(f"there is no sheet {quoted(wanted)}, only {names}")
        for sheet in workbook.sheets_metadata:
            visible = sheet.visible == calamine.SheetVisibleEnum.Visible
            if sheet.name == wanted or (visible and not wanted):
                yield Sheet(workbook.get_sheet_by_name(sheet.name))
    except (
        calamine.CalamineError,
        zipfile.BadZipFile,
        zlib.error,
        expat.ExpatError,
        EOFError,
        RuntimeError,
        ValueError,
    ) as error:
        raise Unreadable(f"the workbook is damaged: {quoted(error)}") from None


def _cell(value: object) -> Cell:
    if isinstance(value, str | datetime):
        return value
    if isinstance(value, date):
        return datetime.combine(value, time())
    if isinstance(value, int | float) and not isinstance(value, bool):
        # A spreadsheet shows 15 significant digits. Any further digits are floating-point error.
        if abs(value) < 1e13:
            return Decimal(f"{value:.15g}")
        return f"{value:.15g} (too long for a number cell; store it as text)"
    return str(value)
