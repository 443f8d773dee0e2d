"""Renders documents as PDF. A new kind of document is a new template in templates/.

A template imports `style.typ`, which gives it the shared look and `data`: the document's values,
read as JSON. They are never parsed as markup. A table that can be long is named in tables.py.
"""

import asyncio
import os
import signal
import sys
from contextlib import closing, nullcontext, suppress
from datetime import datetime
from functools import cache
from typing import Any

import msgspec

from counterfoil.proof.checking import MAX_DOCUMENT_BYTES
from counterfoil_service.domain.chain.errors import Refusal
from counterfoil_service.pdf import fonts
from counterfoil_service.pdf.work_limit import WorkLimiter

TIMEOUT_SECONDS = 120
LONG_DATA_BYTES = 300_000
"""About 2,000 rows. Longer documents render one at a time, which leaves room for short ones."""
MAX_PAGES = 10_000
MAX_BYTES = MAX_DOCUMENT_BYTES
"""The largest file that `counterfoil check` reads. With MAX_PAGES, it bounds joining's memory."""
TOO_LONG_EXIT_CODE = 3
PIECE_BYTES = 2**20

_limiter = WorkLimiter(at_once=2, waiting=32)
_long_limiter = WorkLimiter(at_once=1, waiting=32)


class DocumentTooLong(Refusal):
    """Setting the PDF took too much time or memory. Make it shorter, or retry later."""

    code = "RESOURCE_EXHAUSTED"


class Attachment(msgspec.Struct, frozen=True):
    name: str
    description: str
    content: bytes
    """The file itself, which must be JSON."""


class Document(msgspec.Struct, frozen=True):
    template: str
    """Such as `statement`, for templates/statement.typ."""
    data: Any
    """Dicts, lists, structs and strings, and `msgspec.Raw` for JSON that has no line breaks."""
    time: datetime
    """The PDF's date. It is not the clock's, so that one document always gives the same bytes."""
    attachment: Attachment | None = None


class AttachmentLabel(msgspec.Struct, frozen=True):
    name: str
    description: str
    size_bytes: int


class TypesetRequest(msgspec.Struct, frozen=True):
    """A document as the typesetter gets it. The attachment's content is sent after it."""

    template: str
    data: Any
    time: datetime
    attachment: AttachmentLabel | None


async def render(document: Document) -> bytes:
    """Typesets the document in a separate process, so that all its memory is freed afterwards."""
    _warn_once_of_missing_fonts()
    is_long = len(msgspec.json.encode(document.data)) > LONG_DATA_BYTES
    long_slot = _long_limiter.take() if is_long else nullcontext()
    try:
        async with long_slot, _limiter.take(), asyncio.timeout(TIMEOUT_SECONDS):
            return await _typeset(document)
    except TimeoutError:
        raise DocumentTooLong(
            f"the PDF was not rendered within {TIMEOUT_SECONDS} seconds"
        ) from None


@cache
def _warn_once_of_missing_fonts() -> None:
    import structlog  # Here, so that each typesetter process does not pay for importing it.

    if missing := fonts.missing_families():
        structlog.get_logger().warning(
            "fonts are missing, so PDFs print some characters as codes",
            missing=", ".join(missing),
            remedy=f"Install the Noto fonts (on Debian: {' '.join(fonts.DEBIAN_PACKAGES)}), "
            f"or name a folder that holds them in {fonts.DIRECTORY_VARIABLE}.",
        )


async def _typeset(document: Document) -> bytes:
    pipe = asyncio.subprocess.PIPE
    process = await asyncio.create_subprocess_exec(
        *(sys.executable, "-P", "-m", f"{__name__}.typesetter"),
        stdin=pipe,
        stdout=pipe,
        stderr=pipe,
        start_new_session=True,  # Ctrl-C is for the server, which lets calls finish first.
    )
    assert process.stdin and process.stdout and process.stderr
    try:
        _, pdf, stderr = await asyncio.gather(
            _send(document, process.stdin), process.stdout.read(), process.stderr.read()
        )
        await process.wait()
    except BaseException:
        with suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)  # This kills its child too.
        await process.wait()
        raise
    if process.returncode == -signal.SIGKILL:
        raise DocumentTooLong("the PDF's renderer was killed, probably for using too much memory")
    if process.returncode == TOO_LONG_EXIT_CODE:
        raise DocumentTooLong(
            f"the PDF would have over {MAX_PAGES:,} pages or {MAX_BYTES // 2**20} MiB; "
            "make the document shorter"
        )
    if process.returncode:
        stderr_tail = stderr[-2000:].decode(errors="replace")
        raise RuntimeError(f"the typesetter exited with {process.returncode}: {stderr_tail}")
    return pdf


async def _send(document: Document, stdin: asyncio.StreamWriter) -> None:
    """Ignores a closed pipe: if the typesetter has stopped reading, its exit code says why."""
    file = document.attachment
    label = AttachmentLabel(file.name, file.description, len(file.content)) if file else None
    request = TypesetRequest(document.template, document.data, document.time, label)
    with closing(stdin), suppress(ConnectionError):
        await _write(msgspec.json.encode(request), stdin)
        await _write(b"\n", stdin)
        await _write(file.content if file else b"", stdin)


async def _write(content: bytes, stdin: asyncio.StreamWriter) -> None:
    """Writes in pieces, so that the pipe's buffer never holds a second copy."""
    for start in range(0, len(content), PIECE_BYTES):
        if stdin.is_closing():
            return
        stdin.write(content[start : start + PIECE_BYTES])
        await stdin.drain()
