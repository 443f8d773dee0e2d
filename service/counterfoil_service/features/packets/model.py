"""Evidence packets, which are numbered, hash-chained, signed and never changed.

A packet's record holds its subject and the hash of its body, but not the body. The body is built
again from the earlier records for each download.
"""

from collections.abc import Callable, Sequence
from datetime import datetime
from enum import StrEnum
from typing import Self, cast

import msgspec
from msgspec.structs import replace

from counterfoil.proof import packets as format
from counterfoil.proof.errors import DoesNotHold
from counterfoil_service.domain.chain.book import Book
from counterfoil_service.domain.chain.commands import Command, RecordWriter
from counterfoil_service.domain.chain.errors import BrokenRecord, Refusal, quoted
from counterfoil_service.domain.chain.records import Event, Record, Row, position_of
from counterfoil_service.domain.chain.settings import Setting
from counterfoil_service.features.packets.month_end.model import MonthEndOrder, MonthEndSubject
from counterfoil_service.features.packets.statements.model import StatementOrder, StatementSubject

ID_PREFIX = "pkt"
MAX_BODY_BYTES = 32 * 2**20

# An order is what the caller asks for. A subject is what the server worked out from it: the
# figures that the packet's record stores. The tag of each class is its `PacketType`.
Order = StatementOrder | MonthEndOrder
Subject = StatementSubject | MonthEndSubject

Attest = Callable[[str, Sequence[str]], str]
"""Takes a purpose and lines of text, and signs them with the checkpoint key."""

_LAST_PACKET = Setting[tuple[int, str | None]]("last_packet", tuple[int, str], default=(0, None))
"""The number and content hash of the ledger's newest packet."""


class PacketNotFound(Refusal):
    """The ledger has no packet with this id or reference."""

    code = "NOT_FOUND"


class PacketType(StrEnum):
    STATEMENT = "statement"
    MONTH_END = "month_end"


class PacketState(StrEnum):
    ISSUED = "issued"
    DELIVERED = "delivered"
    SUPERSEDED = "superseded"
    VOIDED = "voided"


class PacketRow(Row, frozen=True):
    """A packet's state after one record of its history."""

    table = "packets"
    key = "id"

    id: int
    """The position of the record that created it."""
    number: int
    type: PacketType
    state: PacketState
    handouts: int
    """How many times the packet has been delivered or shared."""

    @property
    def reference(self) -> str:
        return format.reference(self.number)


class PacketAccountRow(Row, frozen=True):
    """An account that a packet covers, so that packets can be listed by account."""

    table = "packet_accounts"
    order = ("position", "account")

    account: str


class PacketSnapshot(msgspec.Struct, frozen=True):
    """What a packet fixes for good: its figures, its checkpoint and the hash of its body."""

    subject: Subject
    checkpoint: str
    """The signed checkpoint. The packet describes the records that it covers, and no others."""
    body_hash: str

    @property
    def type(self) -> PacketType:
        return PacketType(str(self.subject.__struct_config__.tag))

    @property
    def tree(self) -> format.Tree:
        try:
            return format.Tree.of(self.checkpoint)
        except DoesNotHold as problem:
            raise BrokenRecord(f"in a packet, {problem}") from None

    def header(
        self, number: int, previous_hash: str | None, time: datetime, principal: str, actor: str
    ) -> format.Header:
        return format.Header(
            type=self.type.value,
            reference=format.reference(number),
            ledger=self.tree.origin.ledger,
            time=format.write_time(time),
            principal=principal,
            actor=actor,
            checkpoint=self.checkpoint,
            previous_hash=previous_hash,
            body_hash=self.body_hash,
        )


class PacketCreated(Event, frozen=True, tag="packet_created"):
    number: int
    snapshot: PacketSnapshot
    content_hash: str
    signature: str
    previous_hash: str | None = None

    def header(self, record: Record[Self]) -> format.Header:
        time_and_maker = record.time, record.content.principal, record.content.actor
        return self.snapshot.header(self.number, self.previous_hash, *time_and_maker)

    def apply(self, book: Book, record: Record[Self]) -> None:
        position, snapshot, tree = record.position, self.snapshot, self.snapshot.tree
        if _LAST_PACKET.get(book) != (self.number - 1, self.previous_hash):
            raise BrokenRecord(f"packet {self.number} does not follow the one before it")
        if tree.origin.uid != book.ledger.uid or tree.size >= position:
            raise BrokenRecord(f"packet {self.number} has a checkpoint of other records")
        if format.digest(self.header(record)) != self.content_hash:
            raise BrokenRecord(f"packet {self.number} has the wrong content hash")
        snapshot.subject.check(book, tree.size)
        _LAST_PACKET.put(book, position, (self.number, self.content_hash))
        book.put(PacketRow(position, position, self.number, snapshot.type, PacketState.ISSUED, 0))
        for account in sorted(snapshot.subject.account_names()):
            book.put(PacketAccountRow(position, account))


class SigningCommand(Command, frozen=True, kw_only=True):
    """A command whose event carries a signature that can be checked offline."""

    attest: Attest | None = None
    """The server fills this in, so the request's fingerprint leaves it out."""

    def sign(self, purpose: str, *lines: str) -> str:
        assert self.attest is not None
        return self.attest(purpose, lines)

    def fingerprint(self) -> str:
        return Command.fingerprint(replace(self, attest=None))


class CreatePacket(SigningCommand, frozen=True, tag="create_packet"):
    order: Order
    snapshot: PacketSnapshot | None = None
    """The server fills this in too. That is slow, so it is done before the ledger is locked."""

    def validate(self) -> None:
        self.order.validate()

    def fingerprint(self) -> str:
        return SigningCommand.fingerprint(replace(self, snapshot=None))

    def decide(self, book: Book, writer: RecordWriter) -> PacketCreated:
        assert self.snapshot is not None
        last_number, previous_hash = _LAST_PACKET.get(book)
        number = last_number + 1
        header = self.snapshot.header(
            number, previous_hash, writer.now, writer.principal, self.actor
        )
        content_hash = format.digest(header)
        signature = self.sign(format.PURPOSE, content_hash)
        return PacketCreated(number, self.snapshot, content_hash, signature, previous_hash)


def as_packet(record: Record[Event] | None, id: str) -> Record[PacketCreated]:
    """Returns the record if it created the packet `id`, and otherwise raises `PacketNotFound`."""
    if record and isinstance(record.event, PacketCreated) and record.id(ID_PREFIX) == id:
        return cast(Record[PacketCreated], record)
    raise PacketNotFound(f"there is no packet {quoted(id)}")


def find_packet(book: Book, id: str) -> tuple[PacketCreated, PacketRow]:
    record = as_packet(book.record_at(position_of(id)), id)
    row = book.get(PacketRow, record.position)
    if row is None:
        raise BrokenRecord(f"packet {id} has no row; run Verify")
    return record.event, row
