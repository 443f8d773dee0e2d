"""The parts that all evidence packets share. docs/reference/packet-format.md specifies them."""

from collections.abc import Sequence
from datetime import UTC, datetime
from hashlib import sha256
from typing import Annotated, Any, Literal

import msgspec

from counterfoil.proof.checkpoints import Origin, parse_checkpoint_text
from counterfoil.proof.documents import HexHash
from counterfoil.proof.errors import DoesNotHold
from counterfoil.proof.merkle import check_inclusion, leaf_hash
from counterfoil.proof.notes import split_note

FORMAT = "counterfoil-packet/1"
PURPOSE = "packet/1"
WITHDRAWAL_PURPOSE = "packet-withdrawal/1"

Time = Annotated[str, msgspec.Meta(pattern=r"(?a)\A\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d(\.\d{6})?Z\Z")]
Count = Annotated[int, msgspec.Meta(ge=0, lt=2**53)]

canonical_json = msgspec.json.Encoder(order="sorted").encode


class Part(
    msgspec.Struct, frozen=True, kw_only=True, omit_defaults=True, forbid_unknown_fields=True
):
    """The base of every object in a packet. It omits default values and refuses unknown fields."""


class Header(Part, frozen=True, kw_only=True):
    type: str
    reference: str
    ledger: str
    time: Time
    principal: str
    actor: str = ""
    checkpoint: str
    previous_hash: HexHash | None = None
    body_hash: HexHash

    @property
    def maker(self) -> str:
        return f"{self.principal}, for {self.actor}" if self.actor else self.principal


class Withdrawal(Part, frozen=True, kw_only=True):
    """A notice that a packet should no longer be relied on."""

    state: Literal["superseded", "voided"]
    time: Time
    reason: str = ""
    superseded_by: str = ""

    @property
    def warning(self) -> str:
        by = f" by {self.superseded_by}" if self.superseded_by else ""
        why = f": {self.reason}" if self.reason else "."
        return f"This packet was {self.state}{by} on {self.time[:10]}{why}"


class PacketFile(Part, frozen=True, kw_only=True):
    format: str
    withdrawal: Withdrawal | None = None
    header: Header
    content_hash: HexHash
    body: Any
    signature: str
    withdrawal_signature: str = ""
    handovers: tuple[str, ...] = ()


class Tree(msgspec.Struct, frozen=True):
    """The Merkle tree that a packet's checkpoint describes. Its signature is not checked here."""

    origin: Origin
    size: int
    root: bytes

    @classmethod
    def of(cls, checkpoint: str) -> "Tree":
        origin, size, root = parse_checkpoint_text(split_note(checkpoint, "the checkpoint")[0])
        return cls(Origin.parse(origin), size, root)

    def check_record(self, position: int, record_hash: bytes, proof: Sequence[str]) -> None:
        path = [bytes.fromhex(node) for node in proof]
        check_inclusion(leaf_hash(record_hash), position - 1, self.size, path, self.root)


class Reading(msgspec.Struct, frozen=True, kw_only=True):
    """The content of a packet's body after it was checked. Most fields are as in `Verdict`."""

    caution: str = ""
    """A warning to add to the headline even though the packet is genuine."""
    shown: list[str]
    proved: list[str]
    only_signed: list[str]
    not_shown: list[str]
    for_auditors: list[str] = []
    facts: dict[str, Any]
    """The content as data. The server also renders the packet's PDF from it."""


def digest(value: object) -> str:
    """Hashes a header, body or withdrawal. The file's spacing and key order do not matter."""
    return sha256(canonical_json(value)).hexdigest()


def reference(number: int) -> str:
    return f"PKT-{number:06}"


def write_time(time: datetime) -> str:
    return time.astimezone(UTC).isoformat().replace("+00:00", "Z")


def read_time(text: str) -> datetime:
    try:
        return datetime.fromisoformat(text)
    except ValueError:
        raise DoesNotHold(f"{text} is not a valid time") from None
