"""How a record is hashed. docs/reference/record-format.md is the specification."""

import struct
from collections.abc import Sequence
from datetime import UTC, datetime, timedelta
from functools import lru_cache
from hashlib import sha256

import msgspec

FORMAT_VERSION = 1
NO_PREVIOUS_HASH = bytes(32)
NO_ENTRIES_DIGEST = sha256(b"").digest()

EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_MICROSECOND = timedelta(microseconds=1)
_RECORD_TAG = b"counterfoil/record/1\0"
_position_and_time = struct.Struct(">qq").pack


class Entry(msgspec.Struct, frozen=True, omit_defaults=True, gc=False):
    """One line of a transaction, in the form that is stored in a record's content."""

    account: str
    number: int
    """An account's entries are numbered from 1, so a statement can show that none is missing."""
    currency: str
    debit: str = ""
    credit: str = ""
    description: str = ""
    metadata: dict[str, str] | None = None

    @property
    def amount(self) -> str:
        """The debit, or the credit with a minus sign."""
        return self.debit or "-" + self.credit


@lru_cache(maxsize=64)  # The records of one commit share a time.
def microseconds(time: datetime) -> int:
    """Microseconds since 1970, the form in which a time is hashed."""
    return (time - EPOCH) // _MICROSECOND


@lru_cache(maxsize=16)
def time_text(time: datetime) -> str:
    """Formats a time in the only way that receipts and exports allow."""
    return time.astimezone(UTC).isoformat(timespec="microseconds").replace("+00:00", "Z")


def content_hash(content: bytes) -> bytes:
    return sha256(content).digest()


def entry_salt(record_salt: str, line: int) -> str:
    """Derives one entry's salt. Disclosing it reveals nothing about the record's other entries."""
    return sha256(f"counterfoil/entry-salt/1\0{record_salt}\0{line}".encode()).hexdigest()


def commitment(
    salt: str,
    account: str,
    number: int,
    effective_microseconds: int,
    amount: str,
    currency: str,
    description: str,
) -> bytes:
    """Returns a salted hash of the fields that a statement shows for one entry.

    The fields cannot be changed without changing the hash, or guessed from it without the salt.
    """
    opening = (
        f"counterfoil/entry/1\0{salt}\0{account}\0{number}\0{effective_microseconds}"
        f"\0{amount}\0{currency}\0{description}"
    )
    if opening.count("\0") != 7:
        raise ValueError("a field of an entry contains NUL")
    return sha256(opening.encode()).digest()


def commitments(
    record_salt: str, entries: Sequence[Entry], effective_time: datetime, description: str
) -> list[bytes]:
    """Returns a commitment for each entry. An entry with no description uses the transaction's."""
    effective_microseconds = microseconds(effective_time)
    return [
        commitment(
            entry_salt(record_salt, line),
            entry.account,
            entry.number,
            effective_microseconds,
            entry.amount,
            entry.currency,
            entry.description or description,
        )
        for line, entry in enumerate(entries)
    ]


def entries_digest(entry_commitments: Sequence[bytes]) -> bytes:
    return sha256(b"".join(entry_commitments)).digest()


def record_hash(
    ledger_uid: bytes,
    position: int,
    time: datetime,
    previous_hash: bytes,
    content_hash: bytes,
    entries_digest: bytes,
) -> bytes:
    """Hashes a record's content together with its ledger, position, time and previous hash."""
    if len(ledger_uid) != 16 or not (
        len(previous_hash) == len(content_hash) == len(entries_digest) == 32
    ):
        raise ValueError("a ledger uid must have 16 bytes, and a hash must have 32")
    place = _position_and_time(position, microseconds(time))
    parts = (_RECORD_TAG, ledger_uid, place, previous_hash, content_hash, entries_digest)
    return sha256(b"".join(parts)).digest()
