"""Formats any client value as text or as JSON. Text is never truncated or wrapped."""

import dataclasses
import json
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from datetime import UTC, date, datetime, timedelta
from decimal import Decimal
from itertools import islice
from pathlib import PurePath
from typing import Any

from rich.cells import cell_len

from counterfoil.proof.names import refused_characters

# Rich takes whatever follows a joiner for part of an emoji. The first emoji is after U+2000.
_JOINER_IN_A_WORD = re.compile("(?<![\u2000-\U0010ffff])\u200d")


def printable(text: str) -> str:
    """Escapes the characters that could control a terminal, reorder text or fake a new line."""
    refused = refused_characters(text)
    if not refused:
        return text
    return "".join(
        ascii(character)[1:-1] if index in refused else character
        for index, character in enumerate(text)
    )


def as_json(value: object) -> str:
    """Returns one line of ASCII JSON. Amounts are strings, and times are RFC 3339 in UTC."""
    return json.dumps(value, default=_to_json_value)


def _to_json_value(value: object) -> object:
    match value:
        case Decimal():
            return format(value, "f")
        case datetime():
            return value.astimezone(UTC).isoformat().replace("+00:00", "Z")
        case date() | PurePath():
            return str(value)
        case timedelta():
            return value.total_seconds()
        case bytes():
            return value.hex()
    if _is_record(value):
        return _fields(value)
    raise TypeError(f"cannot show a {type(value).__name__}")


def describe(value: object, indent: str = "") -> Iterator[str]:
    """Yields a line for each field that is set. Nested values are indented under their name."""
    if not _is_record(value):
        yield indent + _format_cell(value)
        return
    fields = {printable(name): item for name, item in _fields(value).items() if _format_cell(item)}
    width = max(map(_width, fields), default=0)
    for name, item in fields.items():
        if _is_record(item):
            yield indent + name
            yield from describe(item, indent + "  ")
        elif isinstance(item, list | tuple) and _is_record(item[0]):
            yield indent + name
            yield from (f"{indent}  {line}" for line in tabulate(item, (), len(item) + 1))
        else:
            yield f"{indent}{_pad(name, width, align_right=False)}  {_format_cell(item)}"


def tabulate(items: Iterable[object], columns: Sequence[str], look_ahead: int) -> Iterator[str]:
    """Yields a heading and a line for each item, keeping at most `look_ahead` items in memory.

    A column is a field's name, a path such as `balance.posted`, or `heading=path`. By default every
    field gets a column. If there are fewer than `look_ahead` items, default columns that are empty
    in every row are left out. So is a column that ends in "?", if it is empty, zero or false in
    every row.
    """
    rest = iter(items)
    block = list(islice(rest, look_ahead))
    if not block:
        return
    saw_every_item = len(block) < look_ahead
    if columns:
        columns = [
            column.removesuffix("?")
            for column in columns
            if not (saw_every_item and _is_unused(column, block))
        ]
    else:
        columns = [
            name
            for name in _fields(block[0])
            if not saw_every_item or any(_format_cell(_value_at(item, name)) for item in block)
        ]
    paths = [column.rpartition("=")[2] for column in columns]
    headings = [printable(column.partition("=")[0].rpartition(".")[2]) for column in columns]
    widths, align_right = [_width(heading) for heading in headings], [False] * len(columns)
    lines = [[heading.replace("_", " ").upper() for heading in headings]]
    while block:
        for item in block:
            values = [_value_at(item, path) for path in paths]
            lines.append([_format_cell(value) for value in values])
            widths = list(map(max, widths, map(_width, lines[-1])))
            align_right = [
                already or type(value) in (Decimal, int)
                for already, value in zip(align_right, values, strict=True)
            ]
        yield from ("  ".join(map(_pad, line, widths, align_right)).rstrip() for line in lines)
        lines, block = [], list(islice(rest, look_ahead))


def _is_unused(column: str, items: Sequence[object]) -> bool:
    path = column.rpartition("=")[2]
    return path.endswith("?") and not any(_value_at(item, path[:-1]) for item in items)


def _width(text: str) -> int:
    return cell_len(_JOINER_IN_A_WORD.sub("", text))


def _pad(text: str, width: int, align_right: bool) -> str:
    spaces = " " * (width - _width(text))
    return spaces + text if align_right else text + spaces


def _format_cell(value: object) -> str:
    match value:
        case None:
            return ""
        case bool():
            return "yes" if value else "no"
        case datetime():
            return f"{value.astimezone(UTC).replace(tzinfo=None).isoformat(' ', 'seconds')}Z"
        case Decimal() | bytes():
            return str(_to_json_value(value))
        case list() | tuple():
            return ", ".join(map(_format_cell, value))
    if _is_record(value):
        cells = {name: _format_cell(item) for name, item in _fields(value).items()}
        return " ".join(f"{printable(name)}={cell}" for name, cell in cells.items() if cell)
    return printable(str(value))


def _value_at(item: object, path: str) -> object:
    fields = _fields(item)
    if path in fields:
        return fields[path]
    name, _, rest = path.partition(".")
    value = fields[name] if name in fields else getattr(item, name)
    return _value_at(value, rest) if rest and value is not None else value


def _is_record(value: object) -> bool:
    return (
        dataclasses.is_dataclass(value)
        or isinstance(value, Mapping)
        or hasattr(value, "__struct_fields__")
    )


def _fields(value: Any) -> dict[str, object]:
    if isinstance(value, Mapping):
        return {str(key): item for key, item in value.items()}
    if dataclasses.is_dataclass(value):
        return {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
    if hasattr(value, "__struct_fields__"):
        return {name: getattr(value, name) for name in value.__struct_fields__}
    return {"value": value}
