"""Measures a workbook before it is loaded, and refuses one that would take too much memory."""

import re
import zipfile
from collections import Counter
from functools import lru_cache
from io import BytesIO
from typing import IO, NoReturn
from xml.parsers import expat

from counterfoil.tables.problems import Unreadable, quoted

UNPACKED_BYTES = 512 * 2**20
COMPRESSION_RATIO = 200
"""The highest ratio that is accepted. Real worksheets compress about ten to one."""
SHEET_CELLS = 10_000_000
SHARED_CHARACTERS = 256_000_000
"""A shared string is stored once, but loading copies it into each cell that refers to it."""
PARTS = 2_000
DEPTH = 100

AS_CSV = "save it as CSV"

_ADDRESS = re.compile(r"([A-Za-z]{1,3})([0-9]{1,10})")


def measured_copy(file: IO[bytes]) -> BytesIO:
    """Checks the workbook's XML parts against the limits, and copies them to a new archive.

    Only the copy is loaded, so nothing is loaded that was not measured.
    """
    copy, counter = BytesIO(), _SizeCounter()
    with (
        zipfile.ZipFile(file) as archive,
        zipfile.ZipFile(copy, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as measured,
    ):
        _check_zip_directory(archive)
        for name in dict.fromkeys(archive.namelist()):
            if name.lower().endswith((".xml", ".rels")):
                parser = counter.parser()
                with archive.open(name) as source, measured.open(name, "w") as target:
                    while piece := source.read(2**20):
                        parser.Parse(piece)
                        target.write(piece)
                parser.Parse(b"", True)
    counter.check_shared_text()
    copy.seek(0)
    return copy


def _check_zip_directory(archive: zipfile.ZipFile) -> None:
    parts = archive.infolist()
    if "xl/workbook.xml" not in archive.namelist():
        raise Unreadable(f"this archive is not an .xlsx workbook; unpack it, or {AS_CSV}")
    unpacked = sum(part.file_size for part in parts)
    if unpacked > UNPACKED_BYTES or len(parts) > PARTS:
        _refuse(f"unpacks to over {UNPACKED_BYTES >> 20} MiB or {PARTS:,} parts")
    if unpacked > 2**20 + COMPRESSION_RATIO * sum(part.compress_size for part in parts):
        _refuse(f"is compressed over {COMPRESSION_RATIO} to 1")
    if any(part.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED) for part in parts):
        _refuse("is compressed in a way that no spreadsheet uses")
    if any(part.header_offset < 0 for part in parts):
        _refuse("is damaged")


class _SizeCounter:
    """Counts the cells that the sheets span, and the characters that shared strings expand to.

    A single value in a far corner makes a sheet span billions of cells.
    """

    def __init__(self) -> None:
        self._earlier_cells = self._height = self._width = 0
        self._shared_lengths: list[int] = []
        self._shared_uses: Counter[int] = Counter()

    def parser(self) -> expat.XMLParserType:
        """Returns a parser that adds the next XML part to the counts."""
        self._earlier_cells += self._height * self._width
        self._row = self._column = self._height = self._width = self._depth = 0
        self._cell_is_shared, self._text = False, list[str]()
        self._parser = parser = expat.ParserCreate()
        parser.buffer_text = True
        parser.StartElementHandler, parser.EndElementHandler = (
            self._start_element,
            self._end_element,
        )
        parser.StartDoctypeDeclHandler = lambda *_: _refuse("declares a document type")
        return parser

    def check_shared_text(self) -> None:
        lengths = enumerate(self._shared_lengths)
        if sum(length * self._shared_uses[index] for index, length in lengths) > SHARED_CHARACTERS:
            _refuse(f"has over {SHARED_CHARACTERS:,} characters in its cells")

    def _start_element(self, name: str, attributes: dict[str, str]) -> None:
        self._depth += 1
        if self._depth > DEPTH:
            _refuse(f"is nested over {DEPTH} levels deep")
        name = name.rpartition(":")[2]
        if name == "row":
            self._row, self._column = int(attributes.get("r", self._row + 1)), 0
        elif name == "c":
            self._move_to_cell(attributes.get("r"))
            self._cell_is_shared = attributes.get("t") == "s"
        elif name in ("v", "is"):
            self._height, self._width = max(self._height, self._row), max(self._width, self._column)
            if self._earlier_cells + self._height * self._width > SHEET_CELLS:
                _refuse(f"spans over {SHEET_CELLS:,} cells")
        if name == "si" or (name == "v" and self._cell_is_shared):
            self._parser.CharacterDataHandler = self._text.append

    def _end_element(self, name: str) -> None:
        self._depth -= 1
        if self._parser.CharacterDataHandler and (name := name.rpartition(":")[2]) in ("si", "v"):
            self._parser.CharacterDataHandler = None
            if name == "si":
                self._shared_lengths.append(sum(map(len, self._text)))
            elif self._text:
                self._shared_uses[int("".join(self._text))] += 1
            self._text.clear()

    def _move_to_cell(self, address: str | None) -> None:
        if address is None:
            self._column += 1
        elif match := _ADDRESS.fullmatch(address):
            self._row, self._column = int(match[2]), _column_number(match[1])
        else:
            _refuse(f"has a cell at {quoted(address)}, which is not a valid address")


@lru_cache(maxsize=256)
def _column_number(letters: str) -> int:
    return sum((ord(c) - 64) * 26**place for place, c in enumerate(reversed(letters.upper())))


def _refuse(problem: str) -> NoReturn:
    raise Unreadable(f"the workbook {problem}; {AS_CSV}")
