"""The Verify, StreamVerify and VerifyTransaction RPCs."""

from collections.abc import AsyncGenerator
from contextlib import aclosing

from counterfoil.v1 import ledger_pb2 as pb
from counterfoil_service.domain.chain.audit import AuditEvent
from counterfoil_service.domain.chain.book import Ledger
from counterfoil_service.domain.chain.errors import InvalidArgument
from counterfoil_service.domain.chain.private_data import PrivateDataState
from counterfoil_service.domain.chain.records import position_of
from counterfoil_service.features.ledger.ledger_handlers import permitted_ledgers
from counterfoil_service.integrity.verify.findings import Damage, Finding, Report
from counterfoil_service.rpc.calls import Call
from counterfoil_service.rpc.fields import enum_name, hash_field, timestamp
from counterfoil_service.store.queries.ledgers import find_ledger


async def verify(call: Call, request: pb.VerifyRequest) -> pb.VerifyResponse:
    async with aclosing(await _start_verifying(call, request)) as reports:
        async for report in reports:
            result = report
    return await _log_and_reply(call, request.ledger, result)


async def stream_verify(
    call: Call, request: pb.StreamVerifyRequest
) -> AsyncGenerator[pb.StreamVerifyResponse]:
    async with aclosing(await _start_verifying(call, request)) as reports:
        async for report in reports:
            progress = pb.StreamVerifyResponse(
                records_checked=report.records_checked, records_total=report.records_total
            )
            yield progress
    progress.result.CopyFrom(await _log_and_reply(call, request.ledger, report))
    yield progress


async def verify_transaction(
    call: Call, request: pb.VerifyTransactionRequest
) -> pb.VerifyTransactionResponse:
    ledger = await call.ledger(request.ledger)
    report = await call.backend.verifier.verify_transaction(ledger, request.transaction_id)
    findings = report.findings
    last_sweep_time = await call.backend.monitor.last_swept(
        ledger, position_of(request.transaction_id)
    )
    found = {finding.damage for finding in findings}

    def free_of(*damage: Damage) -> bool:
        return found.isdisjoint([*damage, Damage.RECORD_MISSING, Damage.RECORD_UNREADABLE])

    return pb.VerifyTransactionResponse(
        valid=not findings,
        content_hash_valid=free_of(Damage.CONTENT_HASH_MISMATCH),
        record_hash_valid=free_of(Damage.RECORD_HASH_MISMATCH),
        signature_valid=free_of(Damage.SIGNATURE_INVALID, Damage.UNKNOWN_KEY),
        chain_position_valid=free_of(Damage.LINK_BROKEN),
        rows_valid=free_of(
            Damage.CONTENT_HASH_MISMATCH,
            Damage.RECORD_HASH_MISMATCH,
            Damage.RULE_BROKEN,
            Damage.ROW_CHANGED,
            Damage.ROW_MISSING,
            Damage.ROW_EXTRA,
        ),
        findings=map(finding_message, findings),
        last_sweep_time=timestamp(last_sweep_time) if last_sweep_time else None,
        private_data_state=next(
            map(enum_name, report.private_data), pb.PRIVATE_DATA_STATE_UNSPECIFIED
        ),
    )


def finding_message(finding: Finding) -> pb.Finding:
    return pb.Finding(
        ledger=finding.ledger,
        position=finding.position,
        reason=finding.damage.name,
        message=finding.message,
    )


async def _start_verifying(
    call: Call, request: pb.VerifyRequest | pb.StreamVerifyRequest
) -> AsyncGenerator[Report]:
    """Checks the request, and returns a stream of progress reports. The last is the result."""
    expected = None
    if request.HasField("expected"):
        if not request.ledger or request.expected.position < 1:
            raise InvalidArgument("expected needs a ledger and a position", field="expected")
        expected = request.expected.position, hash_field("expected.hash", request.expected.hash)
    if request.ledger:
        return call.backend.verifier.verify(await _stored_ledger(call, request.ledger), expected)
    if call.caller.ledgers is None:
        return call.backend.verifier.verify(None)
    return _verify_permitted_ledgers(call)


async def _stored_ledger(call: Call, name: str) -> Ledger:
    """Looks a ledger up in the database, and falls back on the one that this server has cached.

    If a ledger was lost and then created again, its id differs from the cached one.
    """
    cached = await call.chain(name)
    async with call.connection() as connection:
        return await find_ledger(connection, name) or cached


async def _verify_permitted_ledgers(call: Call) -> AsyncGenerator[Report]:
    """Verifies the ledgers that a caller is limited to, which is what "all" means for it."""
    async with call.connection() as connection:
        ledgers = await permitted_ledgers(call, connection)
    done = Report()
    for ledger in ledgers:
        async with aclosing(call.backend.verifier.verify(ledger)) as reports:
            async for report in reports:
                yield (so_far := _merge_reports(done, report))
        done = so_far
    yield done


def _merge_reports(first: Report, second: Report) -> Report:
    merged = Report(first.records_total + second.records_total)
    for part in (first, second):
        merged.include(part)
    return merged


def _finding_for_caller(call: Call, finding: Finding) -> pb.Finding:
    """Returns a finding, without its message if the caller may not see that ledger.

    A reader's result also covers the audit chain, and a message could quote that chain's contents.
    """
    message = finding_message(finding)
    if not call.may_see(finding.ledger):
        message.message = "the details are for an auditor"
    return message


async def _log_and_reply(call: Call, ledger: str, report: Report) -> pb.VerifyResponse:
    """Writes the result of a verification to the audit log, and returns it as a reply."""
    verdict = "damage was found" if report.findings else "all is valid"
    counts = {"records": str(report.records_checked), "findings": str(len(report.findings))}
    await call.audit(AuditEvent("integrity", "verified", verdict, ledger, counts))
    return pb.VerifyResponse(
        valid=not report.findings,
        records_checked=report.records_checked,
        findings=[_finding_for_caller(call, finding) for finding in report.findings],
        findings_truncated=report.truncated,
        private_data_present=report.private_data[PrivateDataState.PRESENT],
        private_data_erased=report.private_data[PrivateDataState.ERASED],
        private_data_dropped=report.private_data[PrivateDataState.DROPPED],
    )
