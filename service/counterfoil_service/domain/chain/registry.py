"""Every kind of event and row. Defining one in a module of this package is enough to list it."""

import importlib
import operator
import pkgutil
from collections.abc import Callable
from functools import cache, reduce
from types import ModuleType
from typing import Any, TypeVar

import msgspec

from counterfoil_service.domain.chain.errors import RecordUnreadable
from counterfoil_service.domain.chain.records import Content, Event, Record, RecordRow, Row

T = TypeVar("T")


def import_modules(package: ModuleType) -> list[ModuleType]:
    found = pkgutil.walk_packages(package.__path__, package.__name__ + ".")
    return [importlib.import_module(module.name) for module in found]


@cache
def event_types() -> list[type[Event]]:
    return _kinds_of(Event)


@cache
def row_types() -> list[type[Row]]:
    """One for each table of the `ledger` schema."""
    return _kinds_of(Row)


@cache
def content_decoder() -> Callable[[bytes], Content[Event]]:
    any_event: Any = reduce(operator.or_, event_types())
    return msgspec.json.Decoder(Content[any_event]).decode


def open_record(row: RecordRow) -> Record[Event]:
    """Reads a stored record's content, without checking it."""
    try:
        return Record(row.position, row.time, row.hash, content_decoder()(row.content))
    except ValueError as error:
        raise RecordUnreadable(f"record {row.position} is damaged: {error!s:.200}") from None


def _kinds_of(base: type[T]) -> list[type[T]]:
    for name in ("domain", "access", "integrity", "features"):
        import_modules(importlib.import_module(f"counterfoil_service.{name}"))
    return sorted(base.__subclasses__(), key=lambda kind: kind.__name__)
