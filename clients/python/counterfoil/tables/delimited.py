"""Detects the encoding of a text file such as CSV, and splits its lines into cells."""

import codecs
import csv
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import islice
from typing import IO

from counterfoil.tables.grids import HEADER_LINES, Cell, Grid
from counterfoil.tables.problems import Unreadable, quoted

LINE_CHARACTERS = 100_000
SEPARATORS = ",;\t|"

_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
_SEPARATOR_LINE = re.compile(r'"?sep=(.)"?[,;\t]*\s*', re.IGNORECASE)
_UNDECODABLE_BYTE = re.compile("[\udc80-\udcff]")
_NON_ASCII_CHARACTER = re.compile("[^\0-\x7f\udc80-\udcff]")
# Western European text rarely has more than two accented letters in a row. Four or more such bytes
# suggest the code page of another script, such as Cyrillic.
_OTHER_CODE_PAGE = re.compile("[\udc80-\udc9f\udca1-\udcff]{4}")


class Delimited:
    """A text file read as a `Grid`, with one particular separator."""

    def __init__(self, file: IO[bytes], encoding: str, separator: str) -> None:
        self.name = separator
        self._file, self._encoding = file, encoding

    def top(self) -> Iterator[tuple[int, Sequence[Cell]]]:
        lines = list(islice(_lines(self._file, self._encoding), HEADER_LINES))
        reader = csv.reader(lines, delimiter=self.name, skipinitialspace=True)
        with suppress(csv.Error):
            for cells in reader:
                yield reader.line_num, cells

    def below(self, line: int) -> Iterator[tuple[int, Sequence[Cell]]]:
        lines = islice(_lines(self._file, self._encoding), line, None)
        reader = csv.reader(lines, delimiter=self.name, skipinitialspace=True, strict=True)
        start = line + 1
        try:
            for cells in reader:
                yield start, cells
                start = line + reader.line_num + 1
        except csv.Error as error:
            raise Unreadable(
                f"a quotation mark is unclosed or misplaced ({error})", start
            ) from None


def readings(file: IO[bytes], encoding: str | None) -> list[Grid]:
    """Returns a grid for each separator that the file may use. The header decides among them."""
    encoding = _encoding_from_bom(file) or encoding or _detect_encoding(file)
    declared = _SEPARATOR_LINE.fullmatch(next(_lines(file, encoding), ""))
    separators = declared[1] if declared and declared[1] not in '" \r' else SEPARATORS
    return [Delimited(file, encoding, separator) for separator in separators]


def _encoding_from_bom(file: IO[bytes]) -> str | None:
    file.seek(0)
    start = file.read(4)
    return next((name for mark, name in _BYTE_ORDER_MARKS.items() if start.startswith(mark)), None)


def _detect_encoding(file: IO[bytes]) -> str:
    file.seek(0)
    start = file.read(512)
    for offset, name in enumerate(["utf-16-be", "utf-16-le"]):
        if start[offset::2].count(0) > len(start) / 4:
            return name
    first_utf8_line = first_cp1252_line = 0
    for number, line in enumerate(_lines(file, "utf-8", lenient=True), 1):
        if line.isascii():
            continue
        first_utf8_line = first_utf8_line or (number if _NON_ASCII_CHARACTER.search(line) else 0)
        first_cp1252_line = first_cp1252_line or (number if _UNDECODABLE_BYTE.search(line) else 0)
        if _OTHER_CODE_PAGE.search(line):
            raise _wrong_encoding("UTF-8 or Windows-1252", number)
        if first_utf8_line and first_cp1252_line:
            raise _wrong_encoding(
                f"UTF-8, though line {first_utf8_line} seems to be", first_cp1252_line
            )
    return "cp1252" if first_cp1252_line else "utf-8"


def _lines(file: IO[bytes], encoding: str, *, lenient: bool = False) -> Iterator[str]:
    file.seek(0)
    try:
        # `closefd=False` leaves the file open, so that it can be read again.
        with open(
            file.fileno(), encoding=encoding, errors="surrogateescape", newline="", closefd=False
        ) as text:
            for number, line in enumerate(iter(lambda: text.readline(LINE_CHARACTERS), ""), 1):
                if len(line) == LINE_CHARACTERS:
                    raise Unreadable(
                        f"the line is too long: it reaches {LINE_CHARACTERS:,} characters", number
                    )
                if not (lenient or line.isascii()) and _UNDECODABLE_BYTE.search(line):
                    raise _wrong_encoding(encoding, number)
                yield line
    except UnicodeError:
        raise _wrong_encoding(encoding, 0) from None
    except LookupError:
        raise Unreadable(f"there is no encoding called {quoted(encoding)}") from None


def _wrong_encoding(tried: str, line: int) -> Unreadable:
    return Unreadable(
        f"the text is not {tried}; save the file as UTF-8, or name its encoding with --encoding",
        line,
    )
