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
from counterfoil_service.store.postgres.database import PASSING_ERRORS
from counterfoil_service.store.queries.accounts import near_match

DOMAIN = "counterfoil"

# gRPC drops a status of about 8 KB. The message is sent twice, once with each byte escaped.
_MESSAGE_BYTES = 600
_METADATA_BYTES = 1_100

log = structlog.get_logger()


class DatabaseUnavailable(Refusal):
    """Postgres is out of reach. A write may or may not have happened: retry with the same key."""

    code = "UNAVAILABLE"


class InternalError(Refusal):
    """A fault of the server. Its log has the details under the metadata's `request_id`."""

    code = "INTERNAL"


def as_refusal(error: Exception) -> Refusal:
    """What the caller may be told. The text of an unexpected error stays in the log."""
    if isinstance(error, Refusal):
        return error
    if isinstance(error, asyncpg.CharacterNotInRepertoireError):
        return InvalidArgument("text must not contain a NUL character")
    if isinstance(error, PASSING_ERRORS):
        log.warning("database unavailable", error=repr(error))
        return DatabaseUnavailable("the database is unavailable; retry with the same key")
    log.error("unexpected error", exc_info=error)
    return InternalError("the server failed; its log has the details")


async def with_suggestion(backend: Backend, ledger_name: str, refusal: Refusal) -> Refusal:
    """Adds a near match to ACCOUNT_NOT_FOUND. It is looked up here, so that no writer waits."""
    if isinstance(refusal, AccountNotFound):
        with suppress(Refusal, *PASSING_ERRORS):
            ledger = await backend.ledgers.get(ledger_name)
            async with backend.database.readers.acquire() as connection:
                refusal.suggest(await near_match(connection, ledger, refusal.metadata["account"]))
    return refusal


def error_message(refusal: Refusal) -> pb.Error:
    return pb.Error(
        code=code_pb2.Code.Value(refusal.code),
        reason=refusal.reason,
        message=_cut(refusal.message, _MESSAGE_BYTES),
        metadata={name: _cut(value, _METADATA_BYTES) for name, value in refusal.metadata.items()},
    )


def status_of(refusal: Refusal, request_id: str) -> grpc.Status:
    error = error_message(refusal)
    metadata = {**error.metadata, "request_id": request_id}
    detail = Any()
    detail.Pack(error_details_pb2.ErrorInfo(reason=error.reason, domain=DOMAIN, metadata=metadata))
    status = status_pb2.Status(code=error.code, message=error.message, details=[detail])
    return rpc_status.to_status(status)


def _cut(text: str, limit_bytes: int) -> str:
    encoded = text.encode()
    return (
        text
        if len(encoded) <= limit_bytes
        else encoded[:limit_bytes].decode(errors="ignore") + "..."
    )
