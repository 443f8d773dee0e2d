"""Checkpoints, as c2sp.org/tlog-checkpoint defines them, and the origin that names their ledger."""

import re
from collections.abc import Sequence
from contextlib import suppress

import msgspec

from counterfoil.proof.errors import DoesNotHold
from counterfoil.proof.merkle import check_inclusion, leaf_hash
from counterfoil.proof.notes import Keys, VerifierKey, from_base64, open_note, to_base64

FIRST_EPOCH = 1

_CHECKPOINT_TEXT = re.compile(
    r"([^\n]+)\n(0|[1-9][0-9]{0,18})\n([A-Za-z0-9+/]{43}=)\n(?:[^\n]+\n)*"
)
_ORIGIN = re.compile(r"counterfoil/([\w.-]{1,63})/([0-9a-f]{32})/epoch-([1-9]\d{0,8})", re.ASCII)


class Origin(msgspec.Struct, frozen=True):
    """Identifies one history of a ledger. All checkpoints with one origin must be consistent."""

    ledger: str
    uid: bytes
    epoch: int
    """The epoch increases each time an operator accepts that records were lost."""

    @classmethod
    def parse(cls, line: str) -> "Origin":
        if match := _ORIGIN.fullmatch(line):
            return cls(match[1], bytes.fromhex(match[2]), int(match[3]))
        raise DoesNotHold(f"the checkpoint is for {line[:80]!r}, which is not a Counterfoil ledger")

    def __str__(self) -> str:
        return f"counterfoil/{self.ledger}/{self.uid.hex()}/epoch-{self.epoch}"


class Checkpoint(msgspec.Struct, frozen=True):
    """The signed Merkle root of a ledger's first `size` records."""

    origin: Origin
    size: int
    root: bytes
    note: str
    """The fields above as signed text. This is the form that is handed out and stored."""
    key: VerifierKey

    def check_record(self, position: int, record_hash: bytes, proof: Sequence[bytes]) -> None:
        """Proves that the checkpoint covers a record."""
        check_inclusion(leaf_hash(record_hash), position - 1, self.size, proof, self.root)


def checkpoint_text(origin: Origin, size: int, root: bytes) -> str:
    return f"{origin}\n{size}\n{to_base64(root)}\n"


def parse_checkpoint_text(text: str) -> tuple[str, int, bytes]:
    """Returns the origin line, size and root of a checkpoint from any transparency log."""
    if match := _CHECKPOINT_TEXT.fullmatch(text):
        with suppress(ValueError):
            return match[1], int(match[2]), from_base64(match[3])
    raise DoesNotHold("the signed note is not a checkpoint")


def open_checkpoint(note: str, keys: Keys) -> Checkpoint:
    """Checks that a trusted key signed the checkpoint, and parses it."""
    text, key = open_note(note, keys, "the checkpoint")
    origin, size, root = parse_checkpoint_text(text)
    return Checkpoint(Origin.parse(origin), size, root, note, key)
