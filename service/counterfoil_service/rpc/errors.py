"""The one place where errors become statuses, as AIP-193 describes."""

from contextlib import suppress

import asyncpg
import grpc
import structlog
from google.protobuf.any_pb2 import Any
from google.rpc import code_pb2, error_details_pb2, status_pb2
from grpc_status import rpc_status

from counterfoil.v1 import ledger_pb2 as pb
from counterfoil_service.domain.accounts.accounts import AccountNotFound
from counterfoil_service.domain.chain.errors import InvalidArgument, Refusal
from counterfoil_service.rpc.backend import Backend
from counterfoil_service.store.postgres.database import TRANSIENT_ERRORS
from counterfoil_service.store.queries.accounts import near_match

DOMAIN = "counterfoil"

# gRPC drops a status of about 8 KB or more. The message is sent twice, and one of the two copies
# may have every byte escaped.
_MESSAGE_BYTES = 600
_METADATA_BYTES = 1_100

log = structlog.get_logger()


class DatabaseUnavailable(Refusal):
    """Postgres is unreachable. A write may or may not have happened.

    Retry with the same key.
    """

    code = "UNAVAILABLE"


class InternalError(Refusal):
    """The server failed. Its log has the details, under the `request_id` in the metadata."""

    code = "INTERNAL"


def as_refusal(error: Exception) -> Refusal:
    """Turns any error into one that the caller may see. An unexpected error is only logged."""
    if isinstance(error, Refusal):
        return error
    if isinstance(error, asyncpg.CharacterNotInRepertoireError):
        return InvalidArgument("text must not contain a NUL character")
    if isinstance(error, TRANSIENT_ERRORS):
        log.warning("database unavailable", error=repr(error))
        return DatabaseUnavailable("the database is unavailable; retry with the same key")
    log.error("unexpected error", exc_info=error)
    return InternalError("the server failed; its log has the details")


async def with_suggestion(backend: Backend, ledger_name: str, refusal: Refusal) -> Refusal:
    """Adds a similar account name to ACCOUNT_NOT_FOUND.

    The name is looked up here and not in the writer, so that no write waits for the lookup.
    """
    # A refusal that names a ledger is about another one than the request's.
    if isinstance(refusal, AccountNotFound) and "ledger" not in refusal.metadata:
        with suppress(Refusal, *TRANSIENT_ERRORS):
            ledger = await backend.ledgers.get(ledger_name)
            async with backend.database.readers.acquire() as connection:
                refusal.suggest(await near_match(connection, ledger, refusal.metadata["account"]))
    return refusal


def error_message(refusal: Refusal) -> pb.Error:
    return pb.Error(
        code=code_pb2.Code.Value(refusal.code),
        reason=refusal.reason,
        message=_truncate(refusal.message, _MESSAGE_BYTES),
        metadata={
            name: _truncate(value, _METADATA_BYTES) for name, value in refusal.metadata.items()
        },
    )


def status_of(refusal: Refusal, request_id: str) -> grpc.Status:
    error = error_message(refusal)
    metadata = {**error.metadata, "request_id": request_id}
    detail = Any()
    detail.Pack(error_details_pb2.ErrorInfo(reason=error.reason, domain=DOMAIN, metadata=metadata))
    status = status_pb2.Status(code=error.code, message=error.message, details=[detail])
    return rpc_status.to_status(status)


def _truncate(text: str, limit_bytes: int) -> str:
    encoded = text.encode()
    return (
        text
        if len(encoded) <= limit_bytes
        else encoded[:limit_bytes].decode(errors="ignore") + "..."
    )
