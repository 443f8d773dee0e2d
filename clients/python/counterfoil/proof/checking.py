"""Checks any kind of evidence file without a server."""

import re
from collections.abc import Callable
from io import BufferedReader
from pathlib import Path
from typing import Any

from counterfoil.proof.checkpoints import open_checkpoint
from counterfoil.proof.documents import decode_text, parse_json
from counterfoil.proof.errors import DoesNotHold
from counterfoil.proof.notes import Keys
from counterfoil.proof.verdicts import Verdict

MAX_DOCUMENT_BYTES = 64 * 2**20

_DocumentCheck = Callable[[dict[str, Any], Keys], Verdict]
_StreamCheck = Callable[[BufferedReader, Keys], Verdict]


def check_file(path: Path, keys: Keys) -> Verdict:
    """Returns what a file proves to someone who trusts these keys, or raises `DoesNotHold`."""
    with path.open("rb") as file:
        return _check_stream(file, keys) or check_text(_read_text(file), keys)


def check_text(text: str, keys: Keys) -> Verdict:
    """Works like `check_file`, for the text of a JSON document or of a checkpoint."""
    start = re.search(r"\S", text)  # Stripping would copy what may be a very long text.
    if not start:
        raise DoesNotHold("the file is empty")
    if text.startswith("counterfoil/", start.start()):
        return _check_checkpoint(text.strip() + "\n", keys)
    document = parse_json(text) if start[0] in "{[" else None
    if not isinstance(document, dict) or not isinstance(format := document.get("format"), str):
        raise DoesNotHold("the file is not a receipt, statement, report, export or checkpoint")
    if check := _document_checks().get(format):
        return check(document, keys)
    raise DoesNotHold(f"this version of the program does not know the format {format[:80]!r}")


def _document_checks() -> dict[str, _DocumentCheck]:
    """The check for each kind of JSON file, by the value of its "format" field."""
    from counterfoil.proof.formats import packets, receipts  # Most commands never need them.

    return {packets.FORMAT: packets.check, receipts.FORMAT: receipts.check}


def _stream_checks() -> dict[bytes | tuple[bytes, ...], _StreamCheck]:
    """The check for each other kind of file, by the bytes that the file starts with."""
    from counterfoil.proof.formats import exports, pdf  # `pdf` imports this module.

    return {exports.MAGIC: exports.check_stream, pdf.MAGIC: pdf.check_stream}


def _check_stream(file: BufferedReader, keys: Keys) -> Verdict | None:
    for magic, check in _stream_checks().items():
        if file.peek().startswith(magic):
            return check(file, keys)
    return None


def _read_text(file: BufferedReader) -> str:
    data = file.read(MAX_DOCUMENT_BYTES + 1)
    if len(data) > MAX_DOCUMENT_BYTES:
        raise DoesNotHold(f"the file is over {MAX_DOCUMENT_BYTES >> 20} MiB, too large to check")
    return decode_text(data)


def _check_checkpoint(note: str, keys: Keys) -> Verdict:
    checkpoint = open_checkpoint(note, keys)
    origin, size = checkpoint.origin, checkpoint.size
    return Verdict(
        format="checkpoint",
        headline="The checkpoint is genuine.",
        proved=[
            f"Key {checkpoint.key.label} signed the first {size:,} records of ledger "
            f"{origin.ledger}, in epoch {origin.epoch}."
        ],
        not_shown=[
            "Whether the ledger still has those records. `counterfoil watch` asks the server."
        ],
        checkpoint=note,
        facts={"ledger": origin.ledger, "epoch": origin.epoch, "size": size},
    )
