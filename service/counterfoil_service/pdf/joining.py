"""Joins the parts of a long document into one PDF.

A part has no footers, because the number of pages is not known until all parts are typeset. The
footers are typeset afterwards, on pages that are otherwise empty, in PDFs called frames. The first
frame also gives the document its identifier, its PDF/A metadata, and an empty attachment if it
needs one.
"""

import re
import zlib
from collections.abc import Iterable, Iterator
from io import BytesIO
from typing import Any

from pypdf import PdfReader, PdfWriter
from pypdf.generic import DictionaryObject, Fit, NameObject, NumberObject


def count_pages(pdf: bytes) -> int:
    with PdfReader(BytesIO(pdf)) as reader:
        return len(reader.pages)


def join(frames: list[bytes], parts: list[bytes], attachment: Iterable[bytes]) -> bytes:
    writer = PdfWriter(clone_from=BytesIO(frames[0]), keep_initial_header=True)
    for reader in _readers(frames[1:], writer):
        for page in reader.pages:
            writer.add_page(page)
    pages_done = 0
    for reader in _readers(parts, writer):
        for number, page in enumerate(reader.pages, pages_done):
            _draw(page, writer.pages[number], writer)
        _copy_bookmarks(reader, writer, pages_done)
        pages_done += len(reader.pages)
    _state_page_count(writer.root_object, pages_done)
    if "/AF" in writer.root_object:
        _fill_attachment(writer.root_object, attachment)
    output = BytesIO()
    writer.write(output)
    return output.getvalue()


def _readers(pdfs: list[bytes], writer: PdfWriter) -> Iterator[PdfReader]:
    for pdf in pdfs:
        with PdfReader(BytesIO(pdf)) as reader:
            yield reader
            writer.reset_translation(reader)  # Otherwise the writer keeps every reader in memory.


def _draw(page: Any, frame_page: Any, writer: PdfWriter) -> None:
    """The page becomes a form that the frame's page draws, so its content is never parsed."""
    form = page["/Contents"].clone(writer)
    form[NameObject("/Type")] = NameObject("/XObject")
    form[NameObject("/Subtype")] = NameObject("/Form")
    form[NameObject("/BBox")] = page.mediabox
    form[NameObject("/Resources")] = page.raw_get("/Resources").clone(writer)

    resources = DictionaryObject(frame_page["/Resources"])
    forms = DictionaryObject({NameObject("/Body"): form.indirect_reference})
    resources[NameObject("/XObject")] = forms
    frame_page[NameObject("/Resources")] = resources
    footer = frame_page["/Contents"]
    footer.set_data(b"/Body Do\n" + footer.get_data())


def _copy_bookmarks(reader: PdfReader, writer: PdfWriter, pages_before: int) -> None:
    bookmark: Any
    for bookmark in reader.outline:
        page = pages_before + (reader.get_destination_page_number(bookmark) or 0)
        fit = Fit.xyz(bookmark.left, bookmark.top)
        writer.add_outline_item(title=bookmark.title, page_number=page, fit=fit)


def _state_page_count(catalog: Any, pages: int) -> None:
    metadata = catalog["/Metadata"]
    metadata.set_data(re.sub(rb"(?<=<xmpTPg:NPages>)\d+", b"%d" % pages, metadata.get_data()))


def _fill_attachment(catalog: Any, pieces: Iterable[bytes]) -> None:
    compressor, compressed, size = zlib.compressobj(), BytesIO(), 0
    for piece in pieces:
        compressed.write(compressor.compress(piece))
        size += len(piece)
    compressed.write(compressor.flush())

    stream = catalog["/AF"][0]["/EF"]["/F"]
    stream.set_data(compressed.getvalue())
    # The checker looks for the filter after the stream's type, so it is added last.
    stream[NameObject("/Filter")] = NameObject("/FlateDecode")
    stream["/Params"][NameObject("/Size")] = NumberObject(size)
