"""Reads private data from a file or standard input, which keeps it out of a command's flags.

No error quotes the file, not even one of its keys.
"""

import json
import sys
from pathlib import Path
from typing import Annotated

from cyclopts import Parameter

from counterfoil.cli.frame import Failure
from counterfoil.values import PrivateData

# The server takes 16 KiB. This leaves room for escapes, indentation and UTF-32.
MAX_FILE_BYTES = 2**20
_FORM = '{"subject": "customer-7", "fields": {"name": "Ada"}}'

PrivateDataFile = Annotated[
    str | None,
    Parameter(
        help=f"Personal data that can be erased later, as JSON: `{_FORM}`. Give - to read it from "
        "standard input.",
        metavar="FILE",
        allow_leading_hyphen=True,
    ),
]


class _BadContent(Exception):
    """Its message completes a sentence that begins with the file's name."""


def read_private_data(file: str | None) -> PrivateData | None:
    if file is None:
        return None
    if not file or file.lstrip().startswith("{"):
        raise Failure("--private-data-file takes the name of a file, or - for standard input.")
    try:
        return _private_data(_parse(_read_text(file)))
    except _BadContent as problem:
        name = "Standard input" if file == "-" else file
        raise Failure(f"{name} {problem}. Nothing was written.\nThe form is {_FORM}") from None


def read_subject(argument: str) -> str:
    """Returns the argument, or for "-" the one line of standard input."""
    if argument != "-":
        return argument
    try:
        subject = _read_text("-").rstrip("\r\n")
    except _BadContent as problem:
        raise Failure(f"Standard input {problem}.") from None
    if "\n" in subject or "\r" in subject:
        raise Failure("Standard input has several lines. Give one subject.")
    return subject


def _read_text(file: str) -> str:
    if file != "-":
        with Path(file).open("rb") as opened:
            content = opened.read(MAX_FILE_BYTES + 1)
    else:
        content = sys.stdin.buffer.read(MAX_FILE_BYTES + 1) if sys.stdin else b""
    if len(content) > MAX_FILE_BYTES:
        raise _BadContent(f"is longer than {MAX_FILE_BYTES:,} bytes")
    try:
        text = content.decode(json.detect_encoding(content))
    except UnicodeDecodeError:
        raise _BadContent("is not UTF-8 or UTF-16 text. Save it as UTF-8") from None
    if not text.strip():
        raise _BadContent("is empty")
    return text


def _parse(text: str) -> object:
    """A number is kept as the text that was written, so that no digit is lost."""
    try:
        return json.loads(text, object_pairs_hook=_unique_keys, parse_int=str, parse_float=str)
    except json.JSONDecodeError as error:
        place = f"line {error.lineno}, column {error.colno}"
        raise _BadContent(f"is not JSON, at {place}: {error.msg.removesuffix(' at')}") from None
    except RecursionError:
        raise _BadContent("is nested too deeply") from None


def _unique_keys(pairs: list[tuple[str, object]]) -> dict[str, object]:
    if len(members := dict(pairs)) < len(pairs):
        raise _BadContent("has the same key twice")
    return members


def _private_data(document: object) -> PrivateData:
    if not isinstance(document, dict) or document.keys() != {"subject", "fields"}:
        raise _BadContent('must be one object with the keys "subject" and "fields", and no others')
    subject, fields = document["subject"], document["fields"]
    if not (subject and isinstance(subject, str)):
        raise _BadContent('needs text as its "subject"')
    if not (fields and isinstance(fields, dict)):
        raise _BadContent('needs an object with at least one key as its "fields"')
    for number, value in enumerate(fields.values(), 1):
        if not isinstance(value, str):
            raise _BadContent(f"needs text or a number as the value of field {number}")
    return PrivateData(subject, fields)
