"""The values of the packet API. proto/counterfoil/v1/packet.proto explains each field."""

from dataclasses import dataclass, field
from datetime import datetime
from decimal import Decimal
from enum import StrEnum

from counterfoil.values import AccountType


class PacketType(StrEnum):
    STATEMENT = "statement"
    MONTH_END = "month_end"


class PacketState(StrEnum):
    ISSUED = "issued"
    DELIVERED = "delivered"
    SUPERSEDED = "superseded"
    VOIDED = "voided"


class PacketEventType(StrEnum):
    CREATED = "created"
    DELIVERED = "delivered"
    SHARED = "shared"
    SHARE_REVOKED = "share_revoked"
    SUPERSEDED = "superseded"
    VOIDED = "voided"


@dataclass(frozen=True, slots=True)
class StatementAccount:
    account: str
    type: AccountType
    currency: str
    opening_balance: Decimal
    debits: Decimal
    credits: Decimal
    closing_balance: Decimal
    entries_in_period: int


@dataclass(frozen=True, slots=True)
class Packet:
    id: str
    reference: str
    type: PacketType
    state: PacketState
    start_time: datetime | None
    end_time: datetime | None
    at_position: int
    content_hash: str
    previous_hash: str
    record_time: datetime
    principal: str
    actor: str
    accounts: tuple[StatementAccount, ...]
    month: str
    reconciled: bool | None


@dataclass(frozen=True, slots=True)
class PacketResult:
    packet: Packet
    replayed: bool


@dataclass(frozen=True, slots=True)
class Revocation(PacketResult):
    pending: bool
    """If true, the share has ended, but the ledger is damaged and will record that later."""


@dataclass(frozen=True, slots=True)
class PacketEvent:
    type: PacketEventType
    position: int
    record_time: datetime
    principal: str
    actor: str
    recipient: str
    share_id: str
    expire_time: datetime | None
    successor_id: str
    note: str


@dataclass(frozen=True, slots=True)
class PacketHistory:
    packet: Packet
    history: tuple[PacketEvent, ...]


@dataclass(frozen=True, slots=True)
class Share:
    """A secret `token` that lets whoever holds it open one packet until `expire_time`."""

    share_id: str
    token: str = field(repr=False)
    expire_time: datetime
    replayed: bool


@dataclass(frozen=True, slots=True)
class PacketFile:
    name: str
    media_type: str
    size_bytes: int
    state: PacketState
    content_hash: str


@dataclass(frozen=True, slots=True)
class Piece:
    """Part of a packet's file. Only the first piece has `file`, which describes the whole."""

    file: PacketFile | None
    data: bytes = field(repr=False)
