"""Checks an evidence packet: first the parts that all packets share, and then its body."""

from collections.abc import Callable
from typing import Any

import msgspec

from counterfoil.proof import packets
from counterfoil.proof.attestations import follow_handovers, open_attestation
from counterfoil.proof.checkpoints import open_checkpoint
from counterfoil.proof.documents import convert
from counterfoil.proof.errors import DoesNotHold
from counterfoil.proof.month_end_reading import read_month_end
from counterfoil.proof.notes import Keys
from counterfoil.proof.packets import PacketFile, Reading, Tree, digest
from counterfoil.proof.statement_reading import read_statement
from counterfoil.proof.verdicts import Verdict

FORMAT = packets.FORMAT

READERS: dict[str, Callable[[object, Tree], Reading]] = {
    "statement": read_statement,
    "month_end": read_month_end,
}
"""For each type of packet, the function that checks its body against the checkpoint's tree."""
_TITLES = {"statement": "statement", "month_end": "month-end report"}
_MAY_BE_WITHDRAWN = "Whether the issuer has since withdrawn or replaced the document."


def check(document: dict[str, Any], keys: Keys) -> Verdict:
    packet = convert(document, PacketFile, "the packet")
    header, withdrawal = packet.header, packet.withdrawal
    keys = follow_handovers(keys, packet.handovers)
    checkpoint = open_checkpoint(header.checkpoint, keys)
    _check_signatures(document, packet, keys)
    if header.ledger != checkpoint.origin.ledger:
        raise DoesNotHold("the document's checkpoint belongs to another ledger")
    if header.type not in READERS:
        raise DoesNotHold(
            f"this version of the program does not know packets of type {header.type[:80]!r}"
        )
    reading = READERS[header.type](packet.body, Tree.of(header.checkpoint))
    cautions = f"it was {withdrawal.state.upper()}" if withdrawal else "", reading.caution
    caution = " and ".join(filter(None, cautions))
    genuine = f"The {_TITLES[header.type]} {header.reference} is genuine"
    return Verdict(
        format=FORMAT,
        headline=f"{genuine}, but {caution}." if caution else f"{genuine}.",
        shown=[
            *([withdrawal.warning] if withdrawal else []),
            f"Ledger: {header.ledger}",
            f"Made: {header.time} by {header.maker}",
            *reading.shown,
        ],
        proved=reading.proved,
        only_signed=[
            *reading.only_signed,
            "The document has the reference, author and date shown.",
        ],
        not_shown=[
            *reading.not_shown,
            *([] if withdrawal else [_MAY_BE_WITHDRAWN]),
        ],
        for_auditors=[
            f"The document was made from the ledger's first {checkpoint.size:,} records.",
            *reading.for_auditors,
            f"Content hash: {packet.content_hash}",
            f"Previous packet (only signed): {header.previous_hash or 'none'}",
        ],
        checkpoint=header.checkpoint,
        facts=msgspec.to_builtins(header)
        | {"content_hash": packet.content_hash, "withdrawal": document.get("withdrawal")}
        | reading.facts,
    )


def _check_signatures(document: dict[str, Any], packet: PacketFile, keys: Keys) -> None:
    signed = open_attestation(packet.signature, keys, packets.PURPOSE)
    if not signed == [packet.content_hash] == [digest(document["header"])]:
        raise DoesNotHold("the document's heading was changed after it was signed")
    if digest(packet.body) != packet.header.body_hash:
        raise DoesNotHold("the document's figures or text were changed after it was signed")
    if packet.withdrawal or packet.withdrawal_signature:
        signed = open_attestation(packet.withdrawal_signature, keys, packets.WITHDRAWAL_PURPOSE)
        if signed != [packet.content_hash, digest(document.get("withdrawal"))]:
            raise DoesNotHold("the notice that withdraws the document was changed or removed")
