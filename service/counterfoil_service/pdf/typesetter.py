"""The process that turns one document, on standard input, into a PDF on standard output.

Its input is a `TypesetRequest` as one line of JSON, and then the content of the attachment.

Typst keeps about 100 kB for each row of a table until its process ends. So a long document is
typeset in parts, each in a child process, and the parts are joined.
"""

import gc
import multiprocessing
import signal
import sys
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, BinaryIO, TypeVar

import msgspec
import typst

from counterfoil_service.pdf import (
    MAX_BYTES,
    MAX_PAGES,
    PIECE_BYTES,
    TOO_LONG_EXIT_CODE,
    TypesetRequest,
    parts,
    tables,
)
from counterfoil_service.pdf.fonts import Font, basic_fonts, find_fonts
from counterfoil_service.pdf.glyphs import Glyphs
from counterfoil_service.pdf.tables import Row

T = TypeVar("T")

TEMPLATES = Path(__file__).with_name("templates")
PAGES_PER_FRAME = 250
WHOLE_ATTACHMENT_BYTES = 8 * 2**20
"""Typst makes several copies of an attachment, so a larger one is added afterwards."""

_PLACES = """query(<row>).map(row => {
  let (page, y, ..) = row.location().position()
  (page: page, points_from_top: y.pt())
})"""


class Typesetter:
    def __init__(self, request: TypesetRequest) -> None:
        self._template, self._time = request.template, int(request.time.timestamp())
        fonts = find_fonts()
        glyphs = Glyphs(fonts)
        data = glyphs.printable(request.data)
        if not glyphs.needs_fallback:  # Most documents, which need not wait for the other fonts.
            fonts = basic_fonts(fonts)
        self._fonts = _load(fonts)
        self.rows = tables.find_rows(request.template, data)
        self._inputs = {
            "data": data,
            "glyphs_missing": glyphs.missing,
            "fonts": [font.family for font in fonts],
            "attachment": request.attachment,
        }

    def whole(self, attachment: bytes) -> bytes:
        part = {"kind": "whole", "first": True, "last": True}
        return self._compile(self._files(self.rows, part, attachment))

    def part(self, start: int) -> tuple[bytes, int]:
        """Typesets rows from `start` on, without footers. Returns the PDF and the next start."""
        rows = parts.rows_that_fit(self.rows[start:], parts.PART_KILOBYTES)
        if start + len(rows) < len(self.rows):
            draft = typst.Compiler(self._part_files(start, rows), font_paths=self._fonts)
            places = msgspec.json.decode(draft.eval(_PLACES), type=list[parts.Place])
            rows = parts.rows_that_fill_pages(rows, places)
        return self._compile(self._part_files(start, rows)), start + len(rows)

    def frame(self, before: int, total: int) -> bytes:
        """Typesets only the footers, for the pages that follow the first `before` pages."""
        pages = {"before": before, "pages": min(PAGES_PER_FRAME, total - before), "total": total}
        part = {"kind": "frame", "first": False, "last": False, **pages}
        return self._compile(self._files([], part))

    def _part_files(self, start: int, rows: list[Row]) -> Any:
        is_last = start + len(rows) == len(self.rows)
        return self._files(rows, {"kind": "part", "first": start == 0, "last": is_last})

    def _files(self, rows: list[Row], part: dict[str, Any], attachment: bytes = b"") -> Any:
        files = {path.name: path.read_bytes() for path in TEMPLATES.glob("*.typ")}
        return files | {
            "main.typ": files[f"{self._template}.typ"],
            "inputs.json": tables.encode(self._inputs | {"part": part}, rows),
            "attachment.json": attachment,
        }

    def _compile(self, files: Any) -> bytes:
        pdf: bytes = typst.compile(
            files,
            font_paths=self._fonts,
            pdf_standards="a-3b",  # For archives. It also makes a missing glyph an error.
            pdf_tags=False,
            timestamp=self._time,
        )
        return pdf


def typeset(source: BinaryIO) -> bytes:
    request = msgspec.json.decode(source.readline(), type=TypesetRequest)
    typesetter, attachment = Typesetter(request), request.attachment
    del request
    rows = typesetter.rows
    is_small = attachment is None or attachment.size_bytes <= WHOLE_ATTACHMENT_BYTES
    if is_small and len(parts.rows_that_fit(rows, parts.WHOLE_KILOBYTES)) == len(rows):
        return typesetter.whole(source.read())

    from counterfoil_service.pdf import joining  # A short document does not wait for pypdf.

    pdfs, done, pages = [], 0, 0
    while done < len(rows):
        pdf, done = _in_child(partial(typesetter.part, done))
        pdfs.append(pdf)
        pages += joining.count_pages(pdf)
        _check_length(pages, sum(map(len, pdfs)))
    frames = [
        _in_child(partial(typesetter.frame, before, pages))
        for before in range(0, pages, PAGES_PER_FRAME)
    ]
    del typesetter, rows
    pdf = joining.join(frames, pdfs, iter(partial(source.read, PIECE_BYTES), b""))
    _check_length(pages, len(pdf))
    return pdf


def _load(fonts: list[Font]) -> typst.Fonts:
    """Shows Typst these fonts and its own, and no others.

    Typst takes only folders, so each file is linked into a folder of its own, which also fixes the
    order. Typst remembers where a link leads, so the links need not last.
    """
    with tempfile.TemporaryDirectory(prefix="counterfoil-fonts-") as links:
        folders = []
        for file in (file for font in fonts for file in font.files):
            folders.append(folder := Path(links, file.name))
            folder.mkdir()
            (folder / file.name).symlink_to(file)
        return typst.Fonts(include_system_fonts=False, font_paths=folders)


def _check_length(pages: int, size_bytes: int) -> None:
    if pages > MAX_PAGES or size_bytes > MAX_BYTES:
        sys.exit(TOO_LONG_EXIT_CODE)


def _in_child(work: Callable[[], T]) -> T:
    """Forking is safe here, because this process has no threads: only its children run Typst."""
    context = multiprocessing.get_context("fork")
    receiver, sender = context.Pipe(duplex=False)
    child = context.Process(target=lambda: sender.send(work()))
    gc.freeze()  # Otherwise the child's garbage collector would copy every shared page.
    child.start()
    gc.unfreeze()
    sender.close()
    try:
        result: T = receiver.recv()
    except (EOFError, OSError):
        child.join()
        if child.exitcode == -signal.SIGKILL:
            signal.raise_signal(signal.SIGKILL)  # The server takes this to mean a lack of memory.
        sys.exit(f"a part's process exited with {child.exitcode}")
    receiver.close()
    child.join()
    return result


if __name__ == "__main__":
    sys.stdout.buffer.write(typeset(sys.stdin.buffer))
