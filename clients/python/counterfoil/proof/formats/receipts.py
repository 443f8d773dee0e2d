"""A receipt contains one transaction, and the proof that a checkpoint covers it.

docs/reference/evidence-format.md is the specification.
"""

from datetime import datetime
from typing import Annotated, Any

import msgspec

from counterfoil.proof import records
from counterfoil.proof.attestations import follow_handovers, open_attestation
from counterfoil.proof.checkpoints import Checkpoint, open_checkpoint
from counterfoil.proof.documents import HexHash, convert, parse_json
from counterfoil.proof.errors import DoesNotHold
from counterfoil.proof.notes import Keys, to_base64
from counterfoil.proof.records import time_text
from counterfoil.proof.verdicts import Verdict

FORMAT = "counterfoil-receipt/1"
PURPOSE = "receipt/1"

_sorted_json = msgspec.json.Encoder(order="sorted").encode


class Proof(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    position: Annotated[int, msgspec.Meta(ge=1, lt=2**63 - 1)]
    previous_hash: HexHash
    content: str
    inclusion: list[HexHash]
    checkpoint: str
    attestation: str


class Receipt(msgspec.Struct, frozen=True, omit_defaults=True, forbid_unknown_fields=True):
    """The fields before `proof` are for people to read. Each is checked against the proof."""

    format: str
    ledger: str
    transaction_id: str
    record_time: str
    issue_time: str
    reversed_by: str | None
    transaction: dict[str, Any]
    proof: Proof
    handovers: tuple[str, ...] = ()

    def as_text(self) -> str:
        return msgspec.json.format(msgspec.json.encode(self), indent=2).decode() + "\n"


class _Transaction(msgspec.Struct, frozen=True):
    kind: str
    entries: list[records.Entry]
    effective_time: Annotated[datetime, msgspec.Meta(tz=True)] | None = None
    description: str = ""
    reverses: str = ""
    replaces: str = ""
    belongs_to: str = ""
    metadata: dict[str, str] = {}


class _Content(msgspec.Struct, frozen=True):
    version: int
    salt: str
    event: dict[str, Any]


def attested_lines(
    checkpoint: Checkpoint, record_hash: bytes, issue_time: str, reversed_by: str | None
) -> list[str]:
    """Returns the lines that the server signs in addition to the proof.

    A reversal is only signed, because proving it would disclose the reversal's own record.
    """
    return [
        f"checkpoint {checkpoint.origin} {checkpoint.size} {to_base64(checkpoint.root)}",
        f"record {record_hash.hex()}",
        f"issued {issue_time}",
        "not reversed" if reversed_by is None else f"reversed by {reversed_by}",
    ]


def check(document: dict[str, Any], keys: Keys) -> Verdict:
    receipt = convert(document, Receipt, "the receipt")
    proof, keys = receipt.proof, follow_handovers(keys, receipt.handovers)
    checkpoint = open_checkpoint(proof.checkpoint, keys)
    content = convert(parse_json(proof.content, "the record"), _Content, "the record")
    transaction = convert(content.event, _Transaction, "the transaction")
    if (content.version, transaction.kind) != (records.FORMAT_VERSION, "transaction"):
        raise DoesNotHold("the record is not a transaction in a format that this program knows")
    hash = _record_hash(receipt, checkpoint, content.salt, transaction)
    checkpoint.check_record(proof.position, hash, [*map(bytes.fromhex, proof.inclusion)])
    _check_same("ledger", receipt.ledger, checkpoint.origin.ledger)
    _check_same("transaction_id", receipt.transaction_id, f"txn_{proof.position}_{hash[:4].hex()}")
    for name in sorted(receipt.transaction.keys() | content.event.keys()):
        shown, hashed = (fields.get(name, ...) for fields in (receipt.transaction, content.event))
        _check_same(f"transaction.{name}", shown, hashed)
    attested = attested_lines(checkpoint, hash, receipt.issue_time, receipt.reversed_by)
    if open_attestation(proof.attestation, keys, PURPOSE) != attested:
        raise DoesNotHold(
            "the receipt's date or its note of a reversal is not what the issuer signed"
        )
    return _verdict(receipt, checkpoint, transaction)


def _record_hash(
    receipt: Receipt, checkpoint: Checkpoint, salt: str, transaction: _Transaction
) -> bytes:
    proof = receipt.proof
    try:
        time = datetime.fromisoformat(receipt.record_time)
        _check_same("record_time", receipt.record_time, time_text(time))
        commitments = records.commitments(
            salt, transaction.entries, transaction.effective_time or time, transaction.description
        )
    except (ValueError, OverflowError) as error:
        raise DoesNotHold(f"the record cannot be hashed: {error!s:.200}") from None
    return records.record_hash(
        checkpoint.origin.uid,
        proof.position,
        time,
        bytes.fromhex(proof.previous_hash),
        records.content_hash(proof.content.encode()),
        records.entries_digest(commitments),
    )


def _check_same(field: str, shown: object, hashed: object) -> None:
    """Compares the values as JSON, because in Python `True` equals 1. `...` means absent."""
    if ... in (shown, hashed) or _sorted_json(shown) != _sorted_json(hashed):
        raise DoesNotHold(f"what the receipt shows as {field:.80} is not what was recorded")


def _verdict(receipt: Receipt, checkpoint: Checkpoint, transaction: _Transaction) -> Verdict:
    origin, reversal = checkpoint.origin, receipt.reversed_by
    status = f"had been reversed by {reversal}" if reversal else "had not been reversed"
    facts = msgspec.structs.asdict(receipt)
    del facts["format"], facts["proof"], facts["handovers"]
    return Verdict(
        format=FORMAT,
        headline="The receipt is genuine"
        + (", but the transaction was REVERSED." if reversal else "."),
        shown=_lines(receipt, transaction),
        proved=[f"The ledger {origin.ledger} recorded this transaction exactly as it is shown."],
        only_signed=[f"At {receipt.issue_time} the transaction {status}."],
        not_shown=[
            "Whether money really changed hands.",
            "What has happened since this receipt was made.",
        ],
        for_auditors=[
            f"The transaction is record {receipt.proof.position:,} of the {checkpoint.size:,} "
            f"that key {checkpoint.key.label} signed, in epoch {origin.epoch}.",
            "`counterfoil watch --since` with this file asks the server to prove that the record "
            "is still there.",
        ],
        checkpoint=checkpoint.note,
        facts=facts,
    )


def _lines(receipt: Receipt, transaction: _Transaction) -> list[str]:
    effective_time = transaction.effective_time
    fields = {
        "Transaction": receipt.transaction_id,
        "Recorded": receipt.record_time,
        "Effective": time_text(effective_time) if effective_time else "",
        "Description": transaction.description,
        "Reverses": transaction.reverses,
        "Replaces": transaction.replaces,
        "Transfer": _citation(transaction),
    }
    lines = [f"{name:<12} {value}" for name, value in fields.items() if value]
    for entry in transaction.entries:
        side, remark = "Debit" if entry.debit else "Credit", entry.description
        line = f"{side:<12} {entry.debit or entry.credit} {entry.currency}  {entry.account}"
        lines.append(f"{line}  ({remark})" if remark else line)
    return lines


def _citation(transaction: _Transaction) -> str:
    """Describes the other ledger's record that a transfer's transaction cites.

    Any caller can set such metadata, but only the server sets `belongs_to`.
    """
    if not transaction.belongs_to.startswith("trf_"):
        return ""
    fields = ("position", "ledger", "hash")
    position, ledger, hash = (transaction.metadata.get(f"transfer.{name}") for name in fields)
    return f"{transaction.belongs_to}, after record {position} of ledger {ledger} (hash {hash})"
