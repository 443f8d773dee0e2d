"""Records, the events that they hold, and the rows that are derived from them."""

import re
from collections.abc import Sequence
from datetime import datetime
from functools import lru_cache
from typing import TYPE_CHECKING, Any, ClassVar, Final, Generic, Literal, Self, TypeVar

import msgspec
from cryptography.hazmat.primitives.hashes import SHA256
from cryptography.hazmat.primitives.hmac import HMAC

from counterfoil.proof.records import NO_ENTRIES_DIGEST

if TYPE_CHECKING:
    from counterfoil_service.domain.chain.book import Book

REVISION: Final = 2
"""The revision of the ledger's own checks that new records are held to.

Revision 1 counted money that is dated in the future as if it were there today. Revision 2 does not,
and it lists each override of a minimum balance. A record is always replayed under its own revision.
"""

_ID = re.compile(r"[a-z]{2,8}_([1-9][0-9]{0,17})_[0-9a-f]{8}")


class Row(msgspec.Struct, frozen=True, gc=False):
    """A row of one of a ledger's tables. Its fields are the table's columns."""

    schema: ClassVar[str] = "ledger"
    table: ClassVar[str]
    key: ClassVar[str] = ""
    """The column by which `Book.get` finds the newest row. It is empty if nothing looks rows up."""
    order: ClassVar[tuple[str, ...]] = ("position",)
    """The columns of the primary key that follow the ledger's id."""

    position: int
    """The position of the record that the row is derived from."""


class Event(msgspec.Struct, frozen=True, omit_defaults=True, tag_field="kind", gc=False):
    """What a record says happened. Its tag and field names are part of the stored format."""

    id_prefix: ClassVar[str] = ""
    """The prefix of the id of what the event creates, if that id is its record's."""

    def allowed_while_frozen(self) -> bool:
        """Returns whether the event is recorded even while an admin has frozen the ledger."""
        return False

    def apply(self, book: "Book", record: "Record[Any]") -> None:
        """Checks that the event is allowed and puts its rows in the book, or raises a `Refusal`.

        Verify runs this again on records of any age, so it must give the same rows for ever.
        """
        raise NotImplementedError

    def account_names(self) -> list[str]:
        """Names the accounts that `apply` will read, so that one query can load them all."""
        return []

    def decision_to_record(self, book: "Book", time: datetime) -> "Decision | None":
        """Returns the decision that the event's record must carry, if any rule judges it."""
        return None

    def check_was_judged(self, rows: Sequence["Row"]) -> None:
        """Checks that `apply`, which derived these rows, reached the decision in the record."""

    def entries_digest(self, salt: str, record_time: datetime) -> bytes:
        return NO_ENTRIES_DIGEST

    def with_effective_time(self, time: datetime) -> Self:
        """Returns the event with an explicit date, if its date would default to the record time."""
        return self


E_co = TypeVar("E_co", bound=Event, covariant=True)


class Decision(msgspec.Struct, frozen=True, gc=False):
    """What the ledger's rules said about a movement of money.

    Receipts show the decision, so it names no rule and no total.
    """

    snapshot_id: str
    snapshot_hash: str
    results: tuple[str, ...]
    """The outcome of each rule of the policy snapshot, in the snapshot's order."""


class Content(msgspec.Struct, Generic[E_co], frozen=True, omit_defaults=True, gc=False):
    """Everything that a record's content hash covers."""

    version: int
    salt: str
    event: E_co
    principal: str
    actor: str = ""
    idempotency_key: str = ""
    fingerprint: str = ""
    decision: Decision | None = None
    """The decision that allowed this posting or hold, if any rule was active."""
    revision: Literal[1, 2] = 1
    private_data_hash: str = ""
    """The salted hash of the private data that is stored beside the record, if it carries any."""


class Record(msgspec.Struct, Generic[E_co], frozen=True, gc=False):
    """A record with its content decoded, as events and handlers see it."""

    position: int
    time: datetime
    hash: bytes
    content: Content[E_co]

    @property
    def event(self) -> E_co:
        return self.content.event

    def id(self, prefix: str) -> str:
        """Returns the id of the thing that this record created, such as `txn_42_9f3a1c7b`.

        The position lets one look-up find it. The start of the hash keeps the id from naming
        something else in another ledger, or at the same position after a restore.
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
    """Returns an HMAC to copy, which takes a third of the time of making one from the secret."""
    return HMAC(secret, SHA256())


canonical_json = msgspec.json.Encoder(order="sorted").encode


def position_of(id: str) -> int:
    """Returns the position in an id. A malformed id gives 0, where there is no record."""
    match = _ID.fullmatch(id)
    return int(match[1]) if match else 0
