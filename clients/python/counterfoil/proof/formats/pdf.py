"""Checks the evidence that Counterfoil attached to a PDF."""

import re
import zlib
from typing import BinaryIO

from msgspec.structs import replace

from counterfoil.proof.checking import MAX_DOCUMENT_BYTES, check_text
from counterfoil.proof.documents import decode_text
from counterfoil.proof.errors import DoesNotHold
from counterfoil.proof.notes import Keys
from counterfoil.proof.verdicts import Verdict

MAGIC = b"%PDF-"

_MAX_EMBEDDED_FILE_MARKERS = 1_000
_ATTACHMENT = re.compile(rb"/Type\s{0,9}/EmbeddedFile\b(.{0,500}?)stream\r?\n", re.DOTALL)
_PAGES_NOT_CHECKED = (
    "Whether the PDF's pages match the evidence attached to it. "
    "Compare the pages with the figures shown here."
)


def check_stream(file: BinaryIO, keys: Keys) -> Verdict:
    verdict = check_text(decode_text(attachment(file.read(MAX_DOCUMENT_BYTES))), keys)
    return replace(
        verdict,
        headline=f"{verdict.headline} That applies to the copy attached to this PDF. The PDF's "
        "pages were not checked.",
        not_shown=[_PAGES_NOT_CHECKED, *verdict.not_shown],
    )


def attachment(pdf: bytes) -> bytes:
    """Returns the content of the PDF's only attachment."""
    if b"%%EOF" not in pdf[-1024:]:
        raise DoesNotHold("the PDF is cut off, or too large to check")
    if b"/EmbeddedFile" not in pdf:
        raise DoesNotHold("the PDF has no evidence attached; a printed or scanned copy loses it")
    # Every marker starts a search for its stream, so limiting the markers limits the work.
    found = (
        _ATTACHMENT.search(pdf)
        if pdf.count(b"/EmbeddedFile") <= _MAX_EMBEDDED_FILE_MARKERS
        else None
    )
    if not found or _ATTACHMENT.search(pdf, found.end()):
        raise DoesNotHold("the PDF does not have exactly one attachment; ask for the original")
    if b"/FlateDecode" not in found[1]:
        return pdf[found.end() :].partition(b"endstream")[0]
    inflater = zlib.decompressobj()
    try:
        content = inflater.decompress(pdf[found.end() :], MAX_DOCUMENT_BYTES)
    except zlib.error:
        content = b""
    if not inflater.eof:
        raise DoesNotHold("the PDF's attachment is damaged, or too large to check")
    return content
