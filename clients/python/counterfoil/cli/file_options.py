"""The flags of the commands that read a table from a file."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Annotated

from cyclopts import Group, Parameter

from counterfoil import tables
from counterfoil.cli.frame import Failure, pairs, printable


@Parameter(name="*", group=Group("Reading the file", sort_key=5))
@dataclass(frozen=True, kw_only=True)
class FileOptions:
    column: Annotated[list[str] | None, Parameter(metavar="NAME=HEADING")] = None
    """The heading that the file uses for a column, such as date=Buchungstag. Can be repeated."""
    date_order: tables.DateOrder | None = None
    """How to read a date such as 01/02/2026, if no other date in the file makes it clear."""
    decimal_mark: tables.DecimalMark | None = None
    """How to read an amount such as 1,250, if no other amount in the file makes it clear."""
    encoding: str | None = None
    """The file's encoding, such as cp1251. UTF-8, UTF-16 and Windows-1252 are detected."""
    sheet: str | None = None
    """The worksheet to read, if more than one has the required columns."""

    def for_table(self) -> tables.Options:
        columns = {name.strip().lower(): heading for name, heading in pairs(self.column).items()}
        return tables.Options(
            columns, self.date_order, self.decimal_mark, self.encoding, self.sheet
        )


DEFAULTS = FileOptions()


@contextmanager
def report_file_problems() -> Iterator[None]:
    """Turns a `FileError` into a failure that lists the problems and says nothing was written."""
    try:
        yield
    except tables.FileError as error:
        problems = "1 problem" if error.count == 1 else f"{error.count:,} problems"
        heading = f"{printable(error.file)} has {problems}. Nothing was written."
        raise Failure(f"{heading}\n{error}") from None
