"""A book's cache of the newest row for each key, which also estimates its own size in memory."""

from collections.abc import Hashable
from functools import cache
from itertools import islice
from sys import getsizeof
from typing import Any

import msgspec

from counterfoil_service.domain.chain.records import Row

_ROW_BYTES = 100
"""The memory for a row's place in a dictionary, its key and its object header."""
_FIELD_BYTES = 32
"""The memory for a field that is a number, a time or a shared value. Text is counted apart."""


class RowCache(dict[type[Row], dict[Hashable, Any]]):
    """Holds rows by their kind and then by their key.

    A key that is known to have no row has None.
    """

    def __missing__(self, kind: type[Row]) -> dict[Hashable, Any]:
        rows = self[kind] = _RowsWithText() if _has_text(kind) else {}
        return rows

    def size_bytes(self) -> int:
        total = 0
        for kind, rows in self.items():
            total += len(rows) * (_ROW_BYTES + _FIELD_BYTES * len(kind.__struct_fields__))
            if isinstance(rows, _RowsWithText):
                total += rows.text_bytes
        return total

    def shrink_to(self, limit_bytes: int) -> int:
        """Forgets the older half of each kind until the rest fits, and returns its size.

        All rows must have been stored, so that they can be loaded again.
        """
        while (size := self.size_bytes()) > limit_bytes:
            for kind in list(self):
                rows = self.pop(kind)
                self[kind].update(islice(rows.items(), (len(rows) + 1) // 2, None))
        return size


class _RowsWithText(dict[Hashable, Any]):
    """The rows of a kind that has text, with a count of that text's bytes.

    Postings change only rows without text, so they never pay for the counting.
    """

    text_bytes = 0

    def __setitem__(self, key: Hashable, row: Row | None) -> None:
        if key in self:
            self.text_bytes -= _text_bytes(key, self[key])
        self.text_bytes += _text_bytes(key, row)
        super().__setitem__(key, row)

    def __delitem__(self, key: Hashable) -> None:
        self.text_bytes -= _text_bytes(key, self.pop(key))

    def update(self, rows: Any = (), /) -> None:  # type: ignore[override]
        for key, row in dict(rows).items():
            self[key] = row


@cache
def _has_text(kind: type[Row]) -> bool:
    return any(
        each in (str, bytes)
        for field in msgspec.structs.fields(kind)
        for each in (field.type, *getattr(field.type, "__args__", ()))
    )


def _text_bytes(key: Hashable, row: Row | None) -> int:
    """An empty text counts for nothing, since all rows share one."""
    values = (key, *msgspec.structs.astuple(row)) if row else (key,)
    return sum([getsizeof(value) for value in values if type(value) in (str, bytes) and value])
