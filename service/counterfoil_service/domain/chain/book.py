"""A ledger's state in memory. Commands and events read it, and events add their rows to it."""

from collections import defaultdict
from collections.abc import Hashable, Iterable, MutableMapping, Sequence
from datetime import datetime
from typing import Any, Generic, TypeVar, cast

import msgspec

from counterfoil.proof.records import EPOCH, NO_PREVIOUS_HASH
from counterfoil_service.domain.chain import tree
from counterfoil_service.domain.chain.errors import BrokenRecord
from counterfoil_service.domain.chain.records import Event, Record, Row
from counterfoil_service.domain.chain.row_cache import RowCache
from counterfoil_service.domain.chain.settings import check_not_frozen
from counterfoil_service.domain.chain.true_time import at_true_time

R = TypeVar("R", bound=Row)
T = TypeVar("T")

_UNKNOWN: Any = object()


class Ledger(msgspec.Struct, frozen=True):
    id: int
    """The ledger's number in this database. No hash covers it, so it may differ after a restore."""
    name: str
    uid: bytes


class Head(msgspec.Struct, frozen=True, gc=False):
    """The newest record of a chain. The default is that of an empty chain."""

    position: int = 0
    hash: bytes = NO_PREVIOUS_HASH
    time: datetime = EPOCH
    leaves: tuple[bytes, ...] = ()
    """The record hashes that no stored Merkle node covers yet."""


class Question(msgspec.Struct, Generic[T], frozen=True):
    """A query that a command or event needs answered, when `Book.get` cannot find what it needs.

    The store answers from the rows up to `Book.stored_position`. Whoever asks must add the newer
    rows, which `Book.pending` returns.
    """


class RecordAt(Question[Record[Event] | None], frozen=True):
    position: int


class NotLoaded(Exception):
    """The book lacks some state. The store loads it, and then runs the command or event again."""


class RowsNotLoaded(NotLoaded):
    def __init__(self, kind: type[Row], keys: Iterable[Hashable]) -> None:
        self.kind = kind
        self.keys = keys


class NotAnswered(NotLoaded):
    def __init__(self, question: Question[Any]) -> None:
        self.question = question


class SeveralNotLoaded(NotLoaded):
    """Names several missing things at once, so that one more run is enough for all of them."""

    def __init__(self, parts: Iterable[NotLoaded]) -> None:
        self.parts = parts


Savepoint = tuple[Head, int, int, int]


class Book:
    """The state of one ledger at its head: a cache of stored rows, and rows not yet stored."""

    def __init__(self, ledger: Ledger, head: Head) -> None:
        self.ledger = ledger
        self.head = head
        self.stored_position = head.position
        self.rows: list[Row] = []
        """The rows that were derived after `stored_position`, in order. They are not yet stored."""
        self.newest = RowCache()
        self.answers: dict[Question[Any], Any] = {}
        self._records: list[Record[Event]] = []
        self._undo: list[tuple[MutableMapping[Any, Any], Hashable, Any]] = []
        self._by_key: defaultdict[Hashable, list[Any]] = defaultdict(list)
        self._indexed: list[list[Any]] = []
        """For each row that is indexed so far, this has the list in `_by_key` that holds it."""

    def get(self, kind: type[R], key: Hashable) -> R | None:
        """Returns the newest row with this key, or None if there is none."""
        try:
            row: R | None = self.newest[kind][key]
        except KeyError:
            raise RowsNotLoaded(kind, [key]) from None
        return row

    def get_many(self, kind: type[R], keys: Sequence[Hashable]) -> list[R | None]:
        """Does `get` for each key. The keys that are not loaded cost only one query together."""
        if missing := [key for key in keys if key not in self.newest[kind]]:
            raise RowsNotLoaded(kind, missing)
        return [self.get(kind, key) for key in keys]

    def put(self, row: Row) -> None:
        self.rows.append(row)
        if row.key:
            self.remember(self.newest[type(row)], getattr(row, row.key), row)

    def remember(self, mapping: MutableMapping[Any, T], key: Hashable, value: T) -> None:
        """Sets an item in such a way that `roll_back` undoes it."""
        self._undo.append((mapping, key, mapping.get(key, _UNKNOWN)))
        mapping[key] = value

    def ask(self, question: Question[T]) -> T:
        if question not in self.answers:
            raise NotAnswered(question)
        return cast(T, self.answers[question])

    def pending(self, kind: type[R]) -> list[R]:
        """Returns one table's rows that are not yet stored.

        The answer to a question lacks these.
        """
        return [row for row in self.rows if type(row) is kind]

    def pending_with(self, kind: type[R], key: Hashable) -> list[R]:
        """Returns the pending rows that have one key. They are indexed only once someone asks."""
        for row in self.rows[len(self._indexed) :]:
            same = self._by_key[type(row), row.key and getattr(row, row.key)]
            same.append(row)
            self._indexed.append(same)
        return self._by_key[kind, key]

    def record_at(self, position: int) -> Record[Event] | None:
        if not 1 <= position <= self.head.position:
            return None
        if position > self.stored_position:
            return self._records[position - self.stored_position - 1]
        return self.ask(RecordAt(position))

    def apply(self, record: Record[Event]) -> None:
        """Derives all the rows of the next record. Both the writer and Verify call this."""
        event = record.content.event
        if not event.allowed_while_frozen():
            check_not_frozen(self)
        seen = at_true_time(self, record)
        if seen.time != record.time and event.with_effective_time(seen.time) is not event:
            raise BrokenRecord("the record lacks its date, and its record time is not the true one")
        event.apply(self, seen)
        leaves = (*self.head.leaves, record.hash)
        if record.position % tree.LEAVES_PER_NODE == 0:
            tree.put_nodes(self, record.position, leaves)
            leaves = ()
        self._records.append(record)
        self.head = Head(record.position, record.hash, record.time, leaves)

    def savepoint(self) -> Savepoint:
        return self.head, len(self.rows), len(self._records), len(self._undo)

    def roll_back(self, savepoint: Savepoint) -> None:
        self.head, rows, records, changes = savepoint
        del self.rows[rows:], self._records[records:]
        while len(self._indexed) > rows:
            self._indexed.pop().pop()
        while len(self._undo) > changes:
            mapping, key, previous = self._undo.pop()
            if previous is _UNKNOWN:
                del mapping[key]
            else:
                mapping[key] = previous

    def mark_stored(self) -> None:
        """Notes that the database now holds all of `rows`."""
        self.stored_position = self.head.position
        self.rows, self._records, self._undo, self.answers = [], [], [], {}
        self._by_key, self._indexed = defaultdict(list), []
