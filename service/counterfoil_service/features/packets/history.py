"""The life of a packet after it is made: it can be delivered, shared, superseded and voided."""

from datetime import datetime, timedelta
from enum import StrEnum
from typing import Self

from msgspec.structs import replace

from counterfoil.proof import packets as format
from counterfoil_service.domain.chain import limits
from counterfoil_service.domain.chain.book import Book
from counterfoil_service.domain.chain.commands import Command, RecordWriter
from counterfoil_service.domain.chain.errors import (
    BrokenRecord,
    InvalidArgument,
    InvalidTransition,
    Refusal,
    quoted,
)
from counterfoil_service.domain.chain.records import Event, Record, Row, position_of
from counterfoil_service.features.packets.model import (
    PacketRow,
    PacketState,
    SigningCommand,
    find_packet,
)

SHARE_ID_PREFIX = "shr"
MAX_DELIVERIES_AND_SHARES = 200
DEFAULT_SHARE_LIFETIME = timedelta(days=30)
MAX_SHARE_LIFETIME = timedelta(days=366)


class ShareNotFound(Refusal):
    """The ledger has no share with this id."""

    code = "NOT_FOUND"


class InvalidShareToken(Refusal):
    """The share token is wrong, expired or revoked. The reply never says which."""

    code = "UNAUTHENTICATED"


class PacketAction(StrEnum):
    DELIVER = "deliver"
    SHARE = "share"
    SUPERSEDE = "supersede"
    VOID = "void"


TRANSITIONS = {
    (PacketState.ISSUED, PacketAction.DELIVER): PacketState.DELIVERED,
    (PacketState.ISSUED, PacketAction.SHARE): PacketState.ISSUED,
    (PacketState.ISSUED, PacketAction.SUPERSEDE): PacketState.SUPERSEDED,
    (PacketState.ISSUED, PacketAction.VOID): PacketState.VOIDED,
    (PacketState.DELIVERED, PacketAction.DELIVER): PacketState.DELIVERED,
    (PacketState.DELIVERED, PacketAction.SHARE): PacketState.DELIVERED,
    (PacketState.DELIVERED, PacketAction.SUPERSEDE): PacketState.SUPERSEDED,
    (PacketState.DELIVERED, PacketAction.VOID): PacketState.VOIDED,
}


class PacketShareRow(Row, frozen=True):
    """A share's state. One row is written when it is granted, and another if it is revoked."""

    table = "packet_shares"
    key = "token_hash"

    token_hash: bytes
    packet_id: str
    expire_time: datetime
    revoked: bool

    def is_valid_at(self, time: datetime) -> bool:
        return not self.revoked and time < self.expire_time


class PacketDelivered(Event, frozen=True, tag="packet_delivered"):
    packet_id: str
    recipient: str
    note: str = ""

    def apply(self, book: Book, record: Record[Self]) -> None:
        _transition(book, record.position, self.packet_id, PacketAction.DELIVER)


class PacketShared(Event, frozen=True, tag="packet_shared"):
    packet_id: str
    token_hash: str
    expire_time: datetime
    recipient: str = ""

    def apply(self, book: Book, record: Record[Self]) -> None:
        _transition(book, record.position, self.packet_id, PacketAction.SHARE)
        if not record.time < self.expire_time <= record.time + MAX_SHARE_LIFETIME:
            raise InvalidArgument(
                f"expire_time must be in the next {MAX_SHARE_LIFETIME.days} days",
                field="expire_time",
            )
        token_hash = bytes.fromhex(self.token_hash)
        if book.get(PacketShareRow, token_hash):
            raise BrokenRecord("one token is given out twice")
        book.put(
            PacketShareRow(record.position, token_hash, self.packet_id, self.expire_time, False)
        )


class PacketShareRevoked(Event, frozen=True, tag="packet_share_revoked"):
    packet_id: str
    share_id: str
    reason: str = ""

    def allowed_while_frozen(self) -> bool:
        return True

    def apply(self, book: Book, record: Record[Self]) -> None:
        share = _find_share(book, self.share_id)
        if share.packet_id != self.packet_id:
            raise BrokenRecord(f"share {self.share_id} is of another packet")
        if share.revoked:
            raise already_revoked(self.share_id)
        book.put(replace(share, position=record.position, revoked=True))
        # The packet's state stays the same. The new row puts the revocation in its history.
        book.put(replace(find_packet(book, self.packet_id)[1], position=record.position))


class PacketSuperseded(Event, frozen=True, tag="packet_superseded"):
    packet_id: str
    successor_id: str
    withdrawal: format.Withdrawal
    signature: str

    def apply(self, book: Book, record: Record[Self]) -> None:
        packet = _transition(book, record.position, self.packet_id, PacketAction.SUPERSEDE)
        _, successor = find_packet(book, self.successor_id)
        if successor.number <= packet.number or successor.type is not packet.type:
            raise InvalidArgument(
                f"the successor must be a {packet.type} made after {packet.reference}",
                field="successor_id",
            )
        if successor.state in (PacketState.SUPERSEDED, PacketState.VOIDED):
            raise InvalidTransition(
                f"{successor.reference} cannot be a successor: it is {successor.state.name}",
                state=successor.state.name,
            )


class PacketVoided(Event, frozen=True, tag="packet_voided"):
    packet_id: str
    withdrawal: format.Withdrawal
    signature: str

    def apply(self, book: Book, record: Record[Self]) -> None:
        _transition(book, record.position, self.packet_id, PacketAction.VOID)


class DeliverPacket(Command, frozen=True, tag="deliver_packet"):
    packet_id: str
    recipient: str
    note: str = ""

    def validate(self) -> None:
        limits.require_text("recipient", self.recipient)
        limits.check_text("note", self.note, limits.DESCRIPTION_CHARACTERS)

    def decide(self, book: Book, writer: RecordWriter) -> PacketDelivered:
        return PacketDelivered(self.packet_id, self.recipient, self.note)


class SharePacket(Command, frozen=True, tag="share_packet"):
    packet_id: str
    recipient: str = ""
    expire_time: datetime | None = None
    token_hash: str = ""
    """The server fills this in, so the request's fingerprint leaves it out."""

    def validate(self) -> None:
        limits.check_text("recipient", self.recipient)

    def fingerprint(self) -> str:
        return Command.fingerprint(replace(self, token_hash=""))

    def decide(self, book: Book, writer: RecordWriter) -> PacketShared:
        expire_time = self.expire_time or writer.now + DEFAULT_SHARE_LIFETIME
        return PacketShared(self.packet_id, self.token_hash, expire_time, self.recipient)


class RevokePacketShare(Command, frozen=True, tag="revoke_packet_share"):
    share_id: str
    reason: str = ""

    def validate(self) -> None:
        limits.check_reason(self.reason)

    def decide(self, book: Book, writer: RecordWriter) -> PacketShareRevoked:
        packet_id = _find_share(book, self.share_id).packet_id
        return PacketShareRevoked(packet_id, self.share_id, self.reason)


class SupersedePacket(SigningCommand, frozen=True, tag="supersede_packet"):
    packet_id: str
    successor_id: str
    reason: str = ""

    def validate(self) -> None:
        limits.check_reason(self.reason)

    def decide(self, book: Book, writer: RecordWriter) -> PacketSuperseded:
        withdrawal = format.Withdrawal(
            state="superseded",
            time=format.write_time(writer.now),
            reason=self.reason,
            superseded_by=find_packet(book, self.successor_id)[1].reference,
        )
        signature = _sign_withdrawal(self, book, withdrawal)
        return PacketSuperseded(self.packet_id, self.successor_id, withdrawal, signature)


class VoidPacket(SigningCommand, frozen=True, tag="void_packet"):
    packet_id: str
    reason: str

    def validate(self) -> None:
        limits.check_reason(self.reason, required=True)

    def decide(self, book: Book, writer: RecordWriter) -> PacketVoided:
        time = format.write_time(writer.now)
        withdrawal = format.Withdrawal(state="voided", time=time, reason=self.reason)
        return PacketVoided(self.packet_id, withdrawal, _sign_withdrawal(self, book, withdrawal))


def already_revoked(share_id: str) -> InvalidTransition:
    return InvalidTransition(f"share {share_id} is already revoked", state="REVOKED")


def _transition(book: Book, position: int, id: str, action: PacketAction) -> PacketRow:
    """Applies an action to a packet, and returns the packet's row from before the action."""
    _, packet = find_packet(book, id)
    state = TRANSITIONS.get((packet.state, action))
    if state is None:
        raise InvalidTransition(
            f"cannot {action} packet {packet.reference}: it is {packet.state.name}",
            state=packet.state.name,
        )
    handouts = packet.handouts + (action in (PacketAction.DELIVER, PacketAction.SHARE))
    limits.check_size("the packet", handouts, MAX_DELIVERIES_AND_SHARES, "deliveries and shares")
    book.put(replace(packet, position=position, state=state, handouts=handouts))
    return packet


def _find_share(book: Book, id: str) -> PacketShareRow:
    record = book.record_at(position_of(id))
    if record and isinstance(record.event, PacketShared) and record.id(SHARE_ID_PREFIX) == id:
        share = book.get(PacketShareRow, bytes.fromhex(record.event.token_hash))
        if share:
            return share
    raise ShareNotFound(f"there is no share {quoted(id)}")


def _sign_withdrawal(
    command: SupersedePacket | VoidPacket, book: Book, withdrawal: format.Withdrawal
) -> str:
    created, _ = find_packet(book, command.packet_id)
    return command.sign(format.WITHDRAWAL_PURPOSE, created.content_hash, format.digest(withdrawal))
