"""Generates the SQL that all of a ledger's tables share, from their `Row` classes."""

import types
import typing
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Sequence
from datetime import date, datetime
from enum import Enum
from functools import cache
from typing import Annotated, Any, Generic, TypeVar

import msgspec
from msgspec.structs import astuple

from counterfoil_service.domain.chain.book import Ledger
from counterfoil_service.domain.chain.records import Row
from counterfoil_service.store.postgres.database import Connection

R = TypeVar("R", bound=Row)
Grouped = dict[type[Row], list[tuple[Any, ...]]]
"""The values of rows, grouped by their row class."""

END_OF_CHAIN = 2**63 - 1
"""A position that is greater than that of any record."""

_SQL_TYPES: dict[type, str] = {
    bool: "boolean",
    int: "bigint",
    str: "text",
    bytes: "bytea",
    date: "date",
    datetime: "timestamptz",
}


class Table(Generic[R]):
    """The columns of one table, and the queries that work on any table."""

    def __init__(self, kind: type[R]) -> None:
        self.kind = kind
        self.name = f"{kind.schema}.{kind.table}"
        self.sql_types: dict[str, str] = {}
        self._converters: list[tuple[int, Callable[[Any], Any]]] = []
        hints = typing.get_type_hints(kind, include_extras=True)
        for index, column in enumerate(kind.__struct_fields__):
            self.sql_types[column], convert = _column_type(hints[column])
            if convert:
                self._converters.append((index, convert))
        self.columns = ", ".join(f'"{column}"' for column in self.sql_types)

    def row(self, values: Iterable[Any]) -> R:
        """Builds a row from the values of a query that selected `columns`."""
        fields = list(values)
        for index, convert in self._converters:
            if fields[index] is not None:
                fields[index] = convert(fields[index])
        return self.kind(*fields)

    async def select(self, connection: Connection, clauses: str, *arguments: object) -> list[R]:
        """Returns the rows that `clauses`, the SQL after the table's name, selects.

        Pass values in `arguments`, never in the text of the clauses.
        """
        query = f"SELECT {self.columns} FROM {self.name} {clauses}"
        return [self.row(values) for values in await connection.fetch(query, *arguments)]

    def newest_query(self, key: str, position: str) -> str:
        """Returns a subquery for the newest row with a key, at or before a position, in ledger $1.

        `key` and `position` are SQL expressions. The key is compared with BETWEEN instead of `=`,
        so that the planner keeps it in the sort order. Otherwise the planner could choose to scan
        the whole ledger backwards by its primary key.
        """
        column = f'"{self.kind.key}"'
        newest_first = ", ".join(f'"{name}" DESC' for name in (self.kind.key, *self.kind.order))
        return (
            f"SELECT {self.columns} FROM {self.name} WHERE ledger_id = $1 "
            f"AND {column} BETWEEN {key} AND {key} AND position <= {position} "
            f"ORDER BY {newest_first} LIMIT 1"
        )

    async def newest(
        self,
        connection: Connection,
        ledger: Ledger,
        keys: Iterable[Hashable],
        position: int = END_OF_CHAIN,
    ) -> dict[Hashable, R]:
        """Returns each key's newest row at or before a position. Keys with no row are omitted."""
        query = (
            f"SELECT found.* FROM unnest($2::{self.sql_types[self.kind.key]}[]) AS wanted (value), "
            f"LATERAL ({self.newest_query('wanted.value', '$3')}) AS found"
        )
        rows = map(self.row, await connection.fetch(query, ledger.id, list(keys), position))
        return {getattr(row, self.kind.key): row for row in rows}

    async def stored_between(
        self, connection: Connection, ledger: Ledger, after: int, through: int
    ) -> Sequence[Iterable[Any]]:
        """Returns the rows in a range of positions as raw values, so no conversion hides damage."""
        return await connection.fetch(
            f"SELECT {self.columns} FROM {self.name} WHERE ledger_id = $1 "
            f"AND position > $2 AND position <= $3 ORDER BY {', '.join(self.kind.order)}",
            ledger.id,
            after,
            through,
        )


def table(kind: type[R]) -> Table[R]:
    return _table(kind)


@cache
def _table(kind: type[Row]) -> Table[Any]:
    return Table(kind)


def by_table(rows: Iterable[Row]) -> Grouped:
    """Returns the values of the rows, grouped by their table."""
    grouped: Grouped = defaultdict(list)
    for row in rows:
        grouped[type(row)].append(astuple(row))
    return grouped


def _column_type(hint: Any) -> tuple[str, Callable[[Any], Any] | None]:
    """Returns a field's SQL type, and the function, if any, that converts a value read from it."""
    if typing.get_origin(hint) in (typing.Union, types.UnionType):
        hint = typing.get_args(hint)[0]
    if typing.get_origin(hint) is Annotated:
        convert, sql_type = typing.get_args(hint)
        return sql_type, convert
    if issubclass(hint, Enum):
        return "text", hint
    return _SQL_TYPES[hint], None


class Filter(msgspec.Struct):
    """Builds a WHERE clause from the conditions that apply. $1 is always the ledger id."""

    arguments: list[object]
    conditions: list[str]

    @classmethod
    def of(cls, ledger: Ledger) -> "Filter":
        return cls([ledger.id], ["ledger_id = $1"])

    def copy(self) -> "Filter":
        return Filter([*self.arguments], [*self.conditions])

    def add(self, condition: str, *values: object) -> None:
        """Adds a condition. Each `{}` in it becomes a parameter for one of the values."""
        self.conditions.append(condition.format(*map(self.parameter, values)))

    def add_if(self, condition: str, value: object) -> None:
        """Adds a condition unless its value is empty."""
        if value:
            self.add(condition, value)

    def parameter(self, value: object) -> str:
        """Adds an argument, and returns its placeholder, such as `$3`."""
        self.arguments.append(value)
        return f"${len(self.arguments)}"

    def __str__(self) -> str:
        return "WHERE " + " AND ".join(self.conditions)
