"""Private data: personal values that are kept beside the chain, so that they can be erased.

A record holds only their salted hash. The values are in the `private` schema, which is the one part
of a ledger that cannot be derived from its records.
"""

import hmac
import os
from collections.abc import Mapping
from enum import StrEnum
from typing import Any, Self

import msgspec

from counterfoil.proof.private_data import private_data_hash
from counterfoil_service.domain.chain import limits
from counterfoil_service.domain.chain.book import Book, Question
from counterfoil_service.domain.chain.errors import InvalidArgument
from counterfoil_service.domain.chain.records import Record, RecordKey, Row, canonical_json

_RECORDS_PER_QUESTION = 64
_DROPPED_TAG = b"counterfoil/dropped-private-data/1\0"


class PrivateDataState(StrEnum):
    PRESENT = "present"
    ERASED = "erased"
    DROPPED = "dropped"
    MISSING = "missing"
    CHANGED = "changed"


class PrivateData(msgspec.Struct, frozen=True, gc=False):
    subject: str
    fields: dict[str, str]

    def __post_init__(self) -> None:
        limits.require_text("private_data.subject", self.subject)
        limits.check_metadata("private_data.fields", self.fields)
        if not self.fields:
            raise InvalidArgument("private_data.fields is empty", field="private_data.fields")

    def __repr__(self) -> str:
        return "PrivateData(...)"


class PrivateRow(Row, frozen=True):
    """One record's private data, with the very text that was hashed."""

    schema = "private"
    table = "data"

    subject: str
    content: str

    @classmethod
    def salted(cls, position: int, data: PrivateData) -> Self:
        content = {"subject": data.subject, "fields": data.fields, "salt": os.urandom(16).hex()}
        return cls(position, data.subject, canonical_json(content).decode())

    @classmethod
    def of_content(cls, position: int, content: bytes) -> Self:
        return cls(position, _decode(content).subject, content.decode())

    def hash(self) -> str:
        return private_data_hash(self.content.encode())

    def data(self) -> PrivateData:
        return _decode(self.content)

    def belongs_to(self, record: Record[Any]) -> bool:
        """Returns whether this is, unchanged, the private data that a record commits to."""
        is_committed = self.hash() == record.content.private_data_hash
        return is_committed and self.data().subject == self.subject

    def __repr__(self) -> str:
        return f"PrivateRow({self.position})"


class DroppedRow(Row, frozen=True):
    """A signed note that an operator restored or repaired a record without its private data."""

    schema = "private"
    table = "dropped"

    key_id: str
    signature: bytes

    @classmethod
    def signed(cls, record: Record[Any], key: RecordKey) -> Self:
        return cls(record.position, key.id, key.sign(_DROPPED_TAG + record.hash))

    def is_valid(self, record: Record[Any], keys: Mapping[str, RecordKey]) -> bool:
        key = keys.get(self.key_id)
        return key is not None and hmac.compare_digest(
            self.signed(record, key).signature, self.signature
        )


class ErasureRow(Row, frozen=True):
    """Says that a record's private data is erased. Storing this row deletes that data."""

    table = "erasures"
    key = "erased"
    order = ("position", "erased")

    erased: int


PRIVATE_ROWS: tuple[type[Row], ...] = (PrivateRow, DroppedRow)


class StoredPrivateRows(Question[dict[int, PrivateRow]], frozen=True):
    """Asks for the private data of some records. `Book.get` would cache it beyond its erasure."""

    positions: range

    @classmethod
    def around(cls, position: int) -> Self:
        """Asks for a record's neighbours too, so that the retry of a batch needs few queries."""
        start = position - position % _RECORDS_PER_QUESTION
        return cls(range(start, start + _RECORDS_PER_QUESTION))


class Remains(msgspec.Struct, frozen=True, gc=False):
    """What the database holds of one record's private data."""

    row: PrivateRow | None = None
    dropped: DroppedRow | None = None
    erasure: ErasureRow | None = None

    def state(self, record: Record[Any], keys: Mapping[str, RecordKey]) -> PrivateDataState:
        if self.erasure:
            return PrivateDataState.ERASED
        if self.row:
            is_intact = self.row.belongs_to(record)
            return PrivateDataState.PRESENT if is_intact else PrivateDataState.CHANGED
        if self.dropped and self.dropped.is_valid(record, keys):
            return PrivateDataState.DROPPED
        return PrivateDataState.MISSING


def repeats_private_data(
    book: Book, record: Record[Any], given: PrivateData | None, principal: str
) -> bool:
    """Returns whether a repeated request has the private data of the record that it first wrote.

    Once that is gone there is nothing to compare with, and any will do. Any will also do from
    another principal than the one who gave it, who could otherwise test guesses at it.
    """
    if not record.content.private_data_hash:
        return given is None
    if principal != record.content.principal or book.pending_with(ErasureRow, record.position):
        return True
    if record.position > book.stored_position:
        rows = {row.position: row for row in book.pending(PrivateRow)}
    else:
        rows = book.ask(StoredPrivateRows.around(record.position))
    row = rows.get(record.position)
    return row is None or not row.belongs_to(record) or row.data() == given


_decode = msgspec.json.Decoder(PrivateData).decode
