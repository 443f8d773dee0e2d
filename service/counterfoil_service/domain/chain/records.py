"""Records, the events that they hold, and the rows that are derived from them."""

import re
from datetime import datetime
from functools import lru_cache
from typing import TYPE_CHECKING, Any, ClassVar, Generic, Self, TypeVar

import msgspec
from cryptography.hazmat.primitives.hashes import SHA256
from cryptography.hazmat.primitives.hmac import HMAC

from counterfoil.proof.records import NO_ENTRIES_DIGEST

if TYPE_CHECKING:
    from counterfoil_service.domain.chain.book import Book

_ID = re.compile(r"[a-z]{2,8}_([1-9][0-9]{0,17})_[0-9a-f]{8}")


class Row(msgspec.Struct, frozen=True, gc=False):
    """A line of a table in the `ledger` schema. Its fields are the table's columns."""

    table: ClassVar[str]
    key: ClassVar[str] = ""
    """The column by which `Book.get` finds the newest row, if the rules ever look one up."""
    order: ClassVar[tuple[str, ...]] = ("position",)
    """The primary key after the ledger id."""

    position: int
    """Of the record that the row comes from."""


class Event(msgspec.Struct, frozen=True, omit_defaults=True, tag_field="kind", gc=False):
    """What a record says happened. Its tag and field names are part of the stored format."""

    despite_freeze: ClassVar[bool] = False

    def apply(self, book: "Book", record: "Record[Any]") -> None:
        """Checks the rules and puts the event's rows in the book, or raises a `Refusal`.

        The writer and the verifier both run this, so it must give the same rows for ever.
        """
        raise NotImplementedError

    def account_names(self) -> list[str]:
        """The accounts that `apply` will read: a hint, so that many load in one query."""
        return []

    def decision_to_record(self, book: "Book", time: datetime) -> "Decision | None":
        """The decision that the event's record must carry, if the ledger's rules judge it."""
        return None

    def entries_digest(self, salt: str, record_time: datetime) -> bytes:
        return NO_ENTRIES_DIGEST

    def dated(self, time: datetime) -> Self:
        """The event with its date spelled out, if readers would take the record time for it."""
        return self


E_co = TypeVar("E_co", bound=Event, covariant=True)


class Decision(msgspec.Struct, frozen=True, gc=False):
    """What the rules said of a movement. It names no rule and no total, as receipts show it."""

    snapshot_id: str
    snapshot_hash: str
    results: tuple[str, ...]
    """One for each rule of the snapshot, in its order."""


class Content(msgspec.Struct, Generic[E_co], frozen=True, omit_defaults=True, gc=False):
    """All that is hashed into a record's content hash."""

    version: int
    salt: str
    event: E_co
    principal: str
    actor: str = ""
    idempotency_key: str = ""
    fingerprint: str = ""
    decision: Decision | None = None
    """The decision that allowed this posting or hold, if any rule was active."""


class Record(msgspec.Struct, Generic[E_co], frozen=True, gc=False):
    """A record as the rules and the replies see it."""

    position: int
    time: datetime
    hash: bytes
    content: Content[E_co]

    @property
    def event(self) -> E_co:
        return self.content.event

    def id(self, prefix: str) -> str:
        """The id of the thing that this record created, such as `txn_42_9f3a1c7b`.

        The position makes it one look-up. The piece of the hash stops it from naming something
        else in another ledger, or at the same position after a restore.
        """
        return f"{prefix}_{self.position}_{self.hash[:4].hex()}"


class RecordRow(Row, frozen=True):
    """A record as it is stored, with the very bytes that were hashed."""

    table = "records"

    time: datetime
    previous_hash: bytes
    content_hash: bytes
    hash: bytes
    signature: bytes
    key_id: str
    idempotency_key: str | None
    content: bytes


class RecordKey(msgspec.Struct, frozen=True):
    """A secret that signs record hashes. It never enters the database."""

    id: str
    secret: bytes

    def sign(self, record_hash: bytes) -> bytes:
        signer = _keyed(self.secret).copy()
        signer.update(record_hash)
        return signer.finalize()

    def __repr__(self) -> str:
        return f"RecordKey({self.id})"


@lru_cache(maxsize=16)
def _keyed(secret: bytes) -> HMAC:
    """Copying this takes a third of the time of keying a new one."""
    return HMAC(secret, SHA256())


canonical_json = msgspec.json.Encoder(order="sorted").encode


def position_of(id: str) -> int:
    """The position that an id points to. For a malformed id it is 0, where no record is."""
    match = _ID.fullmatch(id)
    return int(match[1]) if match else 0
