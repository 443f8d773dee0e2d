"""The Export RPC."""

import asyncio
from collections.abc import AsyncGenerator
from contextlib import aclosing

from counterfoil.proof.exports import Header
from counterfoil.v1 import archive_pb2 as pb
from counterfoil_service.domain.chain import limits
from counterfoil_service.domain.chain.audit import AUDIT_CHAIN, AuditEvent
from counterfoil_service.domain.chain.book import Ledger
from counterfoil_service.domain.chain.ranges import Range
from counterfoil_service.features.exports.export import make_header, make_parts
from counterfoil_service.features.proofs.handlers import BeyondHead
from counterfoil_service.rpc.calls import Call
from counterfoil_service.rpc.fields import hash_field, period_fields
from counterfoil_service.store.writer.writer import Overloaded

MAX_CONCURRENT_EXPORTS = 16
PIECE_BYTES = 2**20

_export_slots = asyncio.Semaphore(MAX_CONCURRENT_EXPORTS)


async def export(call: Call, request: pb.ExportRequest) -> AsyncGenerator[pb.ExportResponse]:
    after_hash = hash_field("after_hash", request.after_hash) if request.after_hash else None
    wanted = Range(
        request.after_position, after_hash, request.last_position, *period_fields(request)
    )
    if request.actor:
        limits.require_text("actor", request.actor)
    ledger = await call.chain(request.ledger)
    if _export_slots.locked():
        raise Overloaded(
            f"{MAX_CONCURRENT_EXPORTS} exports are running already; retry after a pause"
        )
    async with _export_slots:
        header = await _header(call, ledger, wanted)
        await call.audit(_audit_event(ledger, header, request.include_private_data), request.actor)
        if ledger.name == AUDIT_CHAIN:
            # Make the header again, so that an export of the audit log includes the event above.
            header = await _header(call, ledger, wanted)
        sent = header.first_position - 1
        parts = make_parts(
            call.backend, ledger, header, with_private_data=request.include_private_data
        )
        async with aclosing(parts):
            async for part in parts:
                for start in range(0, len(part.data), PIECE_BYTES):
                    sent = part.position if start + PIECE_BYTES >= len(part.data) else sent
                    yield pb.ExportResponse(
                        data=part.data[start : start + PIECE_BYTES],
                        first_position=header.first_position,
                        last_position=header.last_position,
                        last_hash=header.last_hash,
                        sent_position=sent,
                    )


async def _header(call: Call, ledger: Ledger, wanted: Range) -> Header:
    checkpoint = await call.backend.checkpoints.current(ledger)
    if wanted.last_position > (head := checkpoint.size):
        raise BeyondHead(f"the ledger has {head} records, not {wanted.last_position}", head=head)
    return await make_header(call.backend, ledger, checkpoint, wanted)


def _audit_event(ledger: Ledger, header: Header, with_private_data: bool) -> AuditEvent:
    facts = {
        "first_position": str(header.first_position),
        "last_position": str(header.last_position),
        "last_hash": header.last_hash,
    }
    if with_private_data:
        facts["private_data"] = "included"
    return AuditEvent("evidence", "export_started", ledger=ledger.name, metadata=facts)
