"""The RPCs that accept a jump of the clock, and that correct a ledger whose time is ahead."""

from counterfoil.v1 import integrity_pb2 as pb
from counterfoil_service.domain.chain import limits
from counterfoil_service.domain.chain.audit import AuditEvent
from counterfoil_service.features.clocks.model import CorrectClock
from counterfoil_service.rpc.calls import Call
from counterfoil_service.rpc.fields import timestamp


async def accept_clock(call: Call, request: pb.AcceptClockRequest) -> pb.AcceptClockResponse:
    limits.require_text("reason", request.reason, limits.DESCRIPTION_CHARACTERS)
    if request.actor:
        limits.require_text("actor", request.actor)
    time_before = call.now()
    had_jumped = await call.backend.health_checks.clock.accept()
    if had_jumped:
        times = {"from": time_before.isoformat(), "to": call.now().isoformat()}
        event = AuditEvent("integrity", "clock_accepted", request.reason, metadata=times)
        await call.audit(event, request.actor)
    return pb.AcceptClockResponse(time=timestamp(call.now()), replayed=not had_jumped)


async def correct_clock(call: Call, request: pb.CorrectClockRequest) -> pb.CorrectClockResponse:
    command = CorrectClock(
        request.reason, idempotency_key=request.idempotency_key, actor=request.actor
    )
    ledger = await call.chain(request.ledger)
    outcome = await call.write(ledger, command)
    record = outcome.record
    if not outcome.replayed:
        times = {"from": record.time.isoformat(), "to": record.event.true_time.isoformat()}
        event = AuditEvent("integrity", "clock_corrected", request.reason, ledger.name, times)
        await call.audit(event, request.actor)
    return pb.CorrectClockResponse(
        position=record.position,
        record_time=timestamp(record.time),
        true_time=timestamp(record.event.true_time),
        replayed=outcome.replayed,
    )
