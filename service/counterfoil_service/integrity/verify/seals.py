"""Checking a record's seal: its content hash, its record hash and its signature.

A seal can be checked without reading any other record.
"""

import hmac
from collections.abc import Mapping

import msgspec

from counterfoil.proof import records as format
from counterfoil.proof.exports import kind_and_entries_digest
from counterfoil_service.domain.chain.book import Ledger
from counterfoil_service.domain.chain.errors import Refusal, quoted
from counterfoil_service.domain.chain.records import (
    Event,
    Record,
    RecordKey,
    RecordRow,
    canonical_json,
)
from counterfoil_service.domain.chain.registry import open_record
from counterfoil_service.integrity.verify.findings import Damage

Faults = list[tuple[Damage, str]]


class NewerRecord(Refusal):
    """This server cannot check a newer release's record. Upgrade it, or call another replica."""

    code = "UNAVAILABLE"

    def __init__(self, ledger: Ledger, position: int) -> None:
        super().__init__(
            f"record {position} of ledger {quoted(ledger.name)} has a valid signature, but a newer "
            "release wrote it; upgrade this server",
            ledger=ledger.name,
        )


def check_seal(
    ledger: Ledger, row: RecordRow, keys: Mapping[str, RecordKey]
) -> tuple[Record[Event] | None, Faults]:
    """Returns the record, and every fault in the row's seal.

    The record is None unless both of its hashes match. Raises `NewerRecord` if the seal is valid
    but this release cannot decode the record, as with an unknown kind.
    """
    faults: Faults = []
    key = keys.get(row.key_id)
    if key is None:
        faults.append((Damage.UNKNOWN_KEY, f"key {row.key_id!r:.40} is not in the key directory"))
    elif not hmac.compare_digest(key.sign(row.hash), row.signature):
        faults.append((Damage.SIGNATURE_INVALID, "the signature is not that of the record's hash"))
    content_intact = format.content_hash(row.content) == row.content_hash
    if not content_intact:
        faults.append((Damage.CONTENT_HASH_MISMATCH, "the content is not what was hashed"))
    try:
        record = open_record(row)
        digest = record.event.entries_digest(record.content.salt, row.time)
        hash = format.record_hash(
            ledger.uid, row.position, row.time, row.previous_hash, row.content_hash, digest
        )
    except (ValueError, RecursionError) as error:
        if not faults and _record_hash_matches(ledger, row):
            raise NewerRecord(ledger, row.position) from None
        return None, [
            *faults,
            (Damage.RECORD_UNREADABLE, f"cannot read the record: {error!s:.200}"),
        ]
    if hash != row.hash:
        faults.append((Damage.RECORD_HASH_MISMATCH, "the hash does not follow from the record"))
    if row.idempotency_key != (record.content.idempotency_key or None):
        faults.append((Damage.ROW_CHANGED, "records: idempotency_key is not the content's"))
    return record if content_intact and hash == row.hash else None, faults


def check_fields_are_known(ledger: Ledger, row: RecordRow, keys: Mapping[str, RecordKey]) -> None:
    """Raises `NewerRecord` if a validly sealed record has a field unknown to this release."""
    record, faults = check_seal(ledger, row, keys)
    if record and not faults:
        stored, known = map(msgspec.json.decode, (row.content, canonical_json(record.content)))
        if _has_unknown_fields(stored, known):
            raise NewerRecord(ledger, row.position)


def _record_hash_matches(ledger: Ledger, row: RecordRow) -> bool:
    """Checks the record hash as an outside checker does, without knowing the kind of record."""
    try:
        _, digest = kind_and_entries_digest(row.content, row.time)
    except (ValueError, RecursionError):
        return False
    parts = row.position, row.time, row.previous_hash, row.content_hash, digest
    return format.record_hash(ledger.uid, *parts) == row.hash


def _has_unknown_fields(stored: object, known: object) -> bool:
    if isinstance(stored, dict) and isinstance(known, dict):
        return any(
            name not in known or _has_unknown_fields(value, known[name])
            for name, value in stored.items()
        )
    if isinstance(stored, list) and isinstance(known, list):
        return any(map(_has_unknown_fields, stored, known))
    return False
