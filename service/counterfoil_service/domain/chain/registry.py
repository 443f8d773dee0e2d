"""The kinds of event and row that this process knows, and reading a stored record as one of them.

The kernel may not import the features, so a process installs their kinds here when it starts.
"""

import operator
from collections.abc import Callable, Iterable
from functools import reduce
from typing import Any, NamedTuple

import msgspec

from counterfoil_service.domain.chain.errors import RecordUnreadable
from counterfoil_service.domain.chain.records import Content, Event, Record, RecordRow, Row


class _Kinds(NamedTuple):
    events: list[type[Event]]
    rows: list[type[Row]]
    decode_content: Callable[[bytes], Content[Event]]


_kinds: _Kinds | None = None


def install(events: Iterable[type[Event]], rows: Iterable[type[Row]]) -> None:
    global _kinds
    events = sorted(events, key=lambda kind: kind.__name__)
    rows = sorted(rows, key=lambda kind: kind.__name__)
    any_event: Any = reduce(operator.or_, events)
    _kinds = _Kinds(events, rows, msgspec.json.Decoder(Content[any_event]).decode)


def event_types() -> list[type[Event]]:
    return _installed().events


def row_types() -> list[type[Row]]:
    """Returns one class for each table of the `ledger` schema."""
    return _installed().rows


def content_decoder() -> Callable[[bytes], Content[Event]]:
    return _installed().decode_content


def open_record(row: RecordRow) -> Record[Event]:
    """Reads a stored record's content, without checking it."""
    try:
        return Record(row.position, row.time, row.hash, content_decoder()(row.content))
    except ValueError as error:
        raise RecordUnreadable(f"record {row.position} is damaged: {error!s:.200}") from None


def _installed() -> _Kinds:
    if _kinds is None:  # Empty lists would let Verify pass without comparing any table.
        raise RuntimeError("this process has not called feature_list.CATALOGUE.install()")
    return _kinds
