"""The RPCs that deliver, share, supersede and void a packet, and that open or revoke a share."""

from collections.abc import AsyncIterator
from typing import Any

from counterfoil.proof.packets import write_time
from counterfoil.v1 import packet_pb2 as pb
from counterfoil_service.domain.chain.audit import AuditEvent
from counterfoil_service.domain.chain.book import Ledger
from counterfoil_service.domain.chain.commands import Outcome, check_key_not_reserved
from counterfoil_service.domain.chain.errors import BrokenRecord
from counterfoil_service.domain.chain.records import Record
from counterfoil_service.features.packets import history
from counterfoil_service.features.packets.builder import load_packet
from counterfoil_service.features.packets.handlers import (
    file_pieces,
    packet_message,
    resolve_packet_id,
)
from counterfoil_service.features.packets.history import SHARE_ID_PREFIX, PacketShared
from counterfoil_service.features.packets.model import PacketNotFound
from counterfoil_service.features.packets.shares.revocations import Revocations
from counterfoil_service.features.packets.shares.tokens import find_share, share_token, token_hash
from counterfoil_service.rpc.calls import Call
from counterfoil_service.rpc.fields import time_field, timestamp
from counterfoil_service.store.queries.records import read_record


async def deliver_packet(call: Call, request: pb.DeliverPacketRequest) -> pb.DeliverPacketResponse:
    ledger, id = await _ledger_and_packet_id(call, request)
    command = history.DeliverPacket(id, request.recipient, request.note, **_key_and_actor(request))
    outcome = await call.write(ledger, command)
    return pb.DeliverPacketResponse(**await _reply_fields(call, ledger, outcome))


async def share_packet(call: Call, request: pb.SharePacketRequest) -> pb.SharePacketResponse:
    ledger, id = await _ledger_and_packet_id(call, request)
    token = share_token(call.backend.keyring.signing_key(), ledger, id, request.idempotency_key)
    expire_time, hash = time_field(request, "expire_time"), token_hash(token).hex()
    command = history.SharePacket(
        id, request.recipient, expire_time, hash, **_key_and_actor(request)
    )
    outcome = await call.write(ledger, command)
    record: Record[PacketShared] = outcome.record
    share_id, expire_time = record.id(SHARE_ID_PREFIX), record.event.expire_time
    if not outcome.replayed:
        details = {"recipient": request.recipient, "expire_time": write_time(expire_time)}
        await _audit(call, ledger, "packet_shared", id, share_id, request.actor, **details)
    return pb.SharePacketResponse(
        share_id=share_id,
        token=_derive_token(call, ledger, record),
        expire_time=timestamp(expire_time),
        replayed=outcome.replayed,
    )


async def revoke_packet_share(
    call: Call, request: pb.RevokePacketShareRequest
) -> pb.RevokePacketShareResponse:
    command = history.RevokePacketShare(request.share_id, request.reason, **_key_and_actor(request))
    ledger, revocations = await call.ledger(request.ledger), call.backend.shared(Revocations)
    check_key_not_reserved(command)
    revoked = await revocations.revoke(ledger, command, call.principal)
    id, details = revoked.packet_id, {"pending": "true"} if revoked.pending else {}
    try:
        await revocations.markers.add(revoked.token_hash)
    finally:
        # Audit even if the disk failed, because the retry will be a replay and won't be audited.
        if not revoked.replayed:
            event_type = "packet_share_revoked"
            await _audit(call, ledger, event_type, id, request.share_id, request.actor, **details)
    try:
        packet = await _packet_at(call, ledger, id, revoked.position)
    except (BrokenRecord, PacketNotFound, ValueError):
        # The share is revoked even if the packet is too damaged to read, so the call succeeds.
        packet = pb.Packet(id=id)
    return pb.RevokePacketShareResponse(
        packet=packet, replayed=revoked.replayed, pending=revoked.pending
    )


async def open_shared_packet(
    call: Call, request: pb.OpenSharedPacketRequest
) -> AsyncIterator[pb.OpenSharedPacketResponse]:
    ledger, share = await find_share(call.backend, request.token)
    async with call.connection() as connection:
        granted = await read_record(connection, ledger, share.position)
    if granted is None:
        raise BrokenRecord("the record of this share is missing; run Verify")
    packet = await load_packet(call.backend, ledger, share.packet_id)
    await _audit(call, ledger, "shared_packet_opened", share.packet_id, granted.id(SHARE_ID_PREFIX))
    async for file, data in file_pieces(call, packet, as_pdf=request.pdf):
        yield pb.OpenSharedPacketResponse(file=file, data=data)


async def supersede_packet(
    call: Call, request: pb.SupersedePacketRequest
) -> pb.SupersedePacketResponse:
    ledger, id = await _ledger_and_packet_id(call, request)
    successor_id = await resolve_packet_id(call, ledger, request.successor_id)
    command = history.SupersedePacket(
        id,
        successor_id,
        request.reason,
        attest=call.backend.keyring.attest,
        **_key_and_actor(request),
    )
    outcome = await call.write(ledger, command)
    return pb.SupersedePacketResponse(**await _reply_fields(call, ledger, outcome))


async def void_packet(call: Call, request: pb.VoidPacketRequest) -> pb.VoidPacketResponse:
    ledger, id = await _ledger_and_packet_id(call, request)
    attest = call.backend.keyring.attest
    command = history.VoidPacket(id, request.reason, attest=attest, **_key_and_actor(request))
    outcome = await call.write(ledger, command)
    return pb.VoidPacketResponse(**await _reply_fields(call, ledger, outcome))


async def _ledger_and_packet_id(call: Call, request: Any) -> tuple[Ledger, str]:
    ledger = await call.ledger(request.ledger)
    return ledger, await resolve_packet_id(call, ledger, request.packet_id)


def _key_and_actor(request: Any) -> dict[str, Any]:
    return {"idempotency_key": request.idempotency_key, "actor": request.actor}


async def _reply_fields(call: Call, ledger: Ledger, outcome: Outcome) -> dict[str, Any]:
    """Describes the packet as this write left it, so that a replay gives the first reply."""
    record = outcome.record
    packet = await _packet_at(call, ledger, record.event.packet_id, record.position)
    return {"packet": packet, "replayed": outcome.replayed}


async def _packet_at(call: Call, ledger: Ledger, id: str, position: int) -> pb.Packet:
    packet = await load_packet(call.backend, ledger, id, position)
    return packet_message(packet.record, packet.rows[-1].state)


def _derive_token(call: Call, ledger: Ledger, record: Record[PacketShared]) -> str:
    """Derives a share's token. It tries every record key, since a retry may follow a rotation."""
    for key in call.backend.keyring.record_keys.values():
        token = share_token(key, ledger, record.event.packet_id, record.content.idempotency_key)
        if token_hash(token).hex() == record.event.token_hash:
            return token
    raise BrokenRecord("no key of this server made that share; share the packet again")


async def _audit(
    call: Call,
    ledger: Ledger,
    event_type: str,
    id: str,
    share_id: str,
    actor: str = "",
    **details: str,
) -> None:
    metadata = {"packet_id": id, "share_id": share_id} | details
    await call.audit(
        AuditEvent("evidence", event_type, ledger=ledger.name, metadata=metadata), actor
    )
