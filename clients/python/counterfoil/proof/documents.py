"""Parses evidence strictly, so that a person and a program see the same thing in a file."""

import codecs
import json
import re
from itertools import islice
from typing import Annotated, Any, NoReturn, TypeVar

import msgspec

from counterfoil.proof.errors import DoesNotHold

T = TypeVar("T")

MAX_DEPTH = 32
MAX_TOKENS = 5_000_000
"""The limit on strings, commas and opening brackets.

Once parsed, each of them can take a hundred times its size in memory.
"""

_TOKEN = re.compile(r'"(?:[^"\\]++|\\.)*+"?|[\[{,]', re.DOTALL)

HexHash = Annotated[str, msgspec.Meta(pattern=r"\A[0-9a-f]{64}\Z")]


def decode_text(data: bytes) -> str:
    """Decodes text that an editor or a shell may have saved again.

    It accepts a byte order mark, UTF-16, and any kind of line ending.
    """
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encoding = "utf-16"
    elif b"\0" in data[:2]:
        encoding = "utf-16-le" if data[0] else "utf-16-be"
    else:
        encoding = "utf-8-sig"
    try:
        return data.decode(encoding).replace("\r\n", "\n").replace("\r", "\n")
    except UnicodeError:
        raise DoesNotHold("the file is not text in UTF-8 or UTF-16, or it is cut off") from None


def parse_json(text: str, what: str = "the file") -> Any:
    """Parses JSON, but refuses repeated keys, fractions and deep nesting. No evidence has them."""
    _check_size(text, what)
    try:
        value = json.loads(
            text,
            object_pairs_hook=_object_without_repeats,
            parse_float=_refuse_fraction,
            parse_constant=_refuse_fraction,
        )
        _check_depth(value)
        msgspec.json.encode(value)  # This fails if a string has an unpaired surrogate.
    except json.JSONDecodeError as error:
        raise DoesNotHold(
            f"{what} is cut off or damaged: it stops being JSON at line {error.lineno}"
        ) from None
    except RecursionError:
        raise DoesNotHold(f"{what} is nested more than {MAX_DEPTH} levels deep") from None
    except ValueError:
        raise DoesNotHold(f"{what} contains a number or a character that cannot be read") from None
    return value


def convert(value: Any, kind: type[T], what: str) -> T:
    """Converts parsed JSON to a struct.

    The struct should set `forbid_unknown_fields`. Otherwise anyone could add text to the file
    without failing the check.
    """
    try:
        return msgspec.convert(value, kind)
    except msgspec.ValidationError as error:
        raise DoesNotHold(f"{what} is not well formed: {error!s:.200}") from None


def _object_without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    fields: dict[str, Any] = {}
    for name, value in pairs:
        if name in fields:
            raise DoesNotHold(f"the field {name[:80]!r} is given twice")
        fields[name] = value
    return fields


def _refuse_fraction(text: str) -> NoReturn:
    raise DoesNotHold(f"{text:.40} is not a whole number, and evidence contains only whole numbers")


def _check_size(text: str, what: str) -> None:
    upper_bound = sum(map(text.count, "[{,")) + text.count('"') // 2
    if upper_bound > MAX_TOKENS and any(islice(_TOKEN.finditer(text), MAX_TOKENS, None)):
        raise DoesNotHold(f"{what} has more values than any evidence does")


def _check_depth(value: Any) -> None:
    level = [value]
    for _ in range(MAX_DEPTH + 1):
        level = [
            child
            for parent in level
            if isinstance(parent, dict | list)
            for child in (parent.values() if isinstance(parent, dict) else parent)
        ]
    if level:
        raise RecursionError
