"""The RPCs for checkpoints, receipts, Merkle proofs and accepting a rollback."""

import asyncio

from counterfoil.v1 import proof_pb2 as pb
from counterfoil_service.domain.chain.book import Ledger
from counterfoil_service.domain.chain.epochs import AcceptRollback, EpochStarted
from counterfoil_service.domain.chain.errors import InvalidArgument, Refusal
from counterfoil_service.domain.chain.records import Record, RecordRow
from counterfoil_service.features.proofs.receipts import issue_receipt
from counterfoil_service.integrity.checkpoints.rollbacks import Rollback
from counterfoil_service.integrity.verify.heads import newest_epoch
from counterfoil_service.rpc.calls import Call
from counterfoil_service.rpc.fields import timestamp
from counterfoil_service.rpc.paging import Page
from counterfoil_service.store.postgres.database import Connection
from counterfoil_service.store.queries.records import head_position, read_page
from counterfoil_service.store.queries.tree import consistency_proof, inclusion_proofs


class BeyondHead(Refusal):
    """The request names more records than the ledger has. The metadata's `head` is how many."""

    code = "OUT_OF_RANGE"


async def get_checkpoint(call: Call, request: pb.GetCheckpointRequest) -> pb.GetCheckpointResponse:
    ledger = await call.chain(request.ledger)
    checkpoint = await call.backend.checkpoints.current(ledger)
    async with call.connection() as connection:
        epoch = await newest_epoch(call.backend.keyring, connection, ledger)
    return pb.GetCheckpointResponse(
        checkpoint=checkpoint.note,
        verifier_key=str(checkpoint.key),
        epoch=epoch_message(epoch) if epoch else None,
    )


async def get_receipt(call: Call, request: pb.GetReceiptRequest) -> pb.GetReceiptResponse:
    ledger = await call.ledger(request.ledger)
    checkpoint = await call.backend.checkpoints.current(ledger)
    async with call.connection() as connection:
        receipt = await issue_receipt(
            call.backend.keyring, connection, ledger, checkpoint, request.transaction_id, call.now()
        )
    return pb.GetReceiptResponse(receipt=receipt)


async def list_records(call: Call, request: pb.ListRecordsRequest) -> pb.ListRecordsResponse:
    if request.after_position < 0:
        raise InvalidArgument("after_position must not be negative", field="after_position")
    ledger, page = await call.chain(request.ledger), Page(request, request.after_position)
    async with call.connection() as connection:
        head = await head_position(connection, ledger)
        rows = await read_page(connection, ledger, page.after, head, page.size)
    more = rows and rows[-1].position < head
    return pb.ListRecordsResponse(
        records=map(_record_message, rows),
        next_page_token=page.token(rows[-1].position) if more else "",
    )


async def get_inclusion_proof(
    call: Call, request: pb.GetInclusionProofRequest
) -> pb.GetInclusionProofResponse:
    ledger, position, size = await call.chain(request.ledger), request.position, request.size
    if not 1 <= position <= size:
        raise InvalidArgument("position must be from 1 to size", field="position")
    async with call.connection() as connection:
        await _check_size(connection, ledger, size)
        proofs = await inclusion_proofs(connection, ledger, [position], size)
    return pb.GetInclusionProofResponse(hashes=[node.hex() for node in proofs[position]])


async def get_consistency_proof(
    call: Call, request: pb.GetConsistencyProofRequest
) -> pb.GetConsistencyProofResponse:
    ledger = await call.chain(request.ledger)
    if not 1 <= request.old_size <= request.new_size:
        raise InvalidArgument("old_size must be from 1 to new_size", field="old_size")
    async with call.connection() as connection:
        await _check_size(connection, ledger, request.new_size)
        proof = await consistency_proof(connection, ledger, request.old_size, request.new_size)
    return pb.GetConsistencyProofResponse(hashes=[node.hex() for node in proof])


async def get_verifier_keys(
    call: Call, request: pb.GetVerifierKeysRequest
) -> pb.GetVerifierKeysResponse:
    keyring = call.backend.keyring
    return pb.GetVerifierKeysResponse(
        verifier_keys=map(str, keyring.verifier_keys()), handovers=keyring.handovers()
    )


async def accept_rollback(
    call: Call, request: pb.AcceptRollbackRequest
) -> pb.AcceptRollbackResponse:
    command = AcceptRollback(
        request.reason, idempotency_key=request.idempotency_key, actor=request.actor
    )
    rollback = Rollback(call.backend, call.backend.checkpoints, request.ledger)
    # Verifying a long chain can outlast the caller's deadline. The shield lets it finish anyway, so
    # that a retry does not have to start over.
    outcome, checkpoint = await asyncio.shield(
        rollback.accept(command, call.principal, force=request.force)
    )
    return pb.AcceptRollbackResponse(
        epoch=epoch_message(outcome.record), checkpoint=checkpoint.note, replayed=outcome.replayed
    )


async def _check_size(connection: Connection, ledger: Ledger, size: int) -> None:
    if size > (head := await head_position(connection, ledger)):
        raise BeyondHead(f"the ledger has {head} records, not {size}", head=head)


def _record_message(row: RecordRow) -> pb.Record:
    return pb.Record(
        position=row.position,
        hash=row.hash.hex(),
        previous_hash=row.previous_hash.hex(),
        content_hash=row.content_hash.hex(),
        record_time=timestamp(row.time),
        content=row.content.decode(errors="replace"),
        key_id=row.key_id,
    )


def epoch_message(record: Record[EpochStarted]) -> pb.Epoch:
    return pb.Epoch(
        number=record.event.epoch,
        position=record.position,
        record_time=timestamp(record.time),
        reason=record.event.reason,
        abandoned_checkpoint=record.event.abandoned_checkpoint,
    )
