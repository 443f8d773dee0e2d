"""Makes packets in a `MemoryLedger`.

Only the store can build a packet's body or a Merkle tree, so both hashes are placeholders here.
"""

import secrets
from functools import partial

from counterfoil.proof.attestations import attest
from counterfoil.proof.checkpoints import Origin, checkpoint_text
from counterfoil.proof.notes import Signer
from counterfoil_service.features.packets.history import (
    SHARE_ID_PREFIX,
    SharePacket,
    SupersedePacket,
    VoidPacket,
)
from counterfoil_service.features.packets.model import (
    ID_PREFIX,
    CreatePacket,
    PacketSnapshot,
    find_packet,
)
from counterfoil_service.features.packets.statements.model import StatementOrder

SIGNER = Signer("counterfoil", bytes(32))
ATTEST = partial(attest, SIGNER)


def snapshot(ledger, order):
    """Returns the packet snapshot of a statement, as of the ledger's head."""
    size, identity = ledger.book.head.position, ledger.book.ledger
    note = SIGNER.sign(checkpoint_text(Origin(identity.name, identity.uid, 1), size, bytes(32)))
    return PacketSnapshot(ledger.read(order.subject, size), note, body_hash="0" * 64)


def create_statement(ledger, *accounts, **period):
    """Returns the record of a new statement."""
    order = StatementOrder(accounts, **period)
    order.validate()
    return ledger.write(CreatePacket, order, snapshot(ledger, order), attest=ATTEST)


def new_packet(ledger):
    """Returns the id of a new statement of `alice`."""
    return create_statement(ledger, "alice").id(ID_PREFIX)


def packet_row(ledger, packet_id):
    return ledger.read(find_packet, packet_id)[1]


def share(ledger, packet_id, **fields):
    """Returns the id of a new share."""
    fields.setdefault("token_hash", secrets.token_hex(32))
    return ledger.write(SharePacket, packet_id, **fields).id(SHARE_ID_PREFIX)


def supersede(ledger, packet_id, successor_id):
    return ledger.write(SupersedePacket, packet_id, successor_id, attest=ATTEST)


def void(ledger, packet_id, reason="Wrong"):
    return ledger.write(VoidPacket, packet_id, reason, attest=ATTEST)
