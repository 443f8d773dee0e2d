"""When the clients retry a call, and when they report that a write may have happened."""

from itertools import cycle
from types import SimpleNamespace

import grpc
import pytest
from google.protobuf.message_factory import GetMessageClass

from counterfoil import AsyncClient, Client, errors
from counterfoil.settings import Attempts, RetryPolicy, may_write
from counterfoil.v1 import ledger_pb2
from counterfoil_service.store.postgres.ledger_locks import STALL_SECONDS, WAIT_SECONDS
from tests.support.api import METHODS, REQUIREMENTS
from tests.support.either_client import EitherClient, move


def test_by_default_the_retries_outlast_a_stalled_writer(dead_address, monkeypatch):
    pauses = []
    monkeypatch.setattr("counterfoil.transport.time", SimpleNamespace(sleep=pauses.append))
    with Client(dead_address) as client, pytest.raises(errors.UnavailableError):
        client.get_balance("books", "cash")
    assert sum(pauses) > STALL_SECONDS + WAIT_SECONDS


def test_retries_end_when_the_server_stays_away(dead_address):
    with Client(dead_address, attempts=2) as client, pytest.raises(errors.UnavailableError):
        client.get_ledger("any")


@pytest.mark.parametrize(
    ("refusal", "raised"),
    [
        (errors.OverloadedError("", "OVERLOADED"), errors.UnavailableError),
        (errors.FailedPreconditionError("", "INCIDENT_OPEN"), errors.UnavailableError),
        (errors.FailedPreconditionError("", "CHAIN_DAMAGED"), errors.UnavailableError),
        (errors.UnauthenticatedError(""), errors.UnavailableError),
        (errors.PermissionDeniedError(""), errors.UnavailableError),
        (errors.ResourceExhaustedError(""), errors.UnavailableError),
        (errors.UnimplementedError(""), errors.UnavailableError),
        (errors.InsufficientFundsError("", "INSUFFICIENT_FUNDS"), errors.InsufficientFundsError),
    ],
)
def test_a_lost_reply_stays_in_doubt_until_its_key_is_looked_up(refusal, raised):
    policy = RetryPolicy(None, None, attempts=2)
    attempts = Attempts(policy, ledger_pb2.PostTransactionRequest(), long=False)
    attempts.pause_seconds(errors.UnavailableError("lost"))
    with pytest.raises(raised):
        attempts.pause_seconds(refusal)


def test_a_validation_is_never_said_to_have_been_written():
    assert not may_write(ledger_pb2.PostTransactionRequest(validate_only=True))


def test_the_client_knows_which_calls_may_write():
    for method in METHODS.values():
        request = GetMessageClass(method.input_type)()
        assert may_write(request) == REQUIREMENTS[method.name].writes, method.name


@pytest.mark.parametrize("kind", [Client, AsyncClient])
async def test_a_call_that_the_server_cancels_is_retried_and_only_a_write_stays_in_doubt(kind):
    codes = cycle([grpc.StatusCode.CANCELLED, grpc.StatusCode.UNAUTHENTICATED])

    async def refuse(_, context):
        await context.abort(next(codes), "refused")

    methods = dict.fromkeys(
        ["PostTransaction", "GetLedger"], grpc.unary_unary_rpc_method_handler(refuse)
    )
    service = grpc.method_handlers_generic_handler("counterfoil.v1.LedgerService", methods)
    server = grpc.aio.server(handlers=[service])
    client = EitherClient(kind(f"127.0.0.1:{server.add_insecure_port('127.0.0.1:0')}"))
    await server.start()
    try:
        with pytest.raises(errors.UnavailableError, match="may have been written") as caught:
            await client.post("books", move("cash", "income", 1), idempotency_key="k")
        assert caught.value.reason == "UNAUTHENTICATED"
        with pytest.raises(errors.UnauthenticatedError):
            await client.get_ledger("books")
    finally:
        await client.close()
        await server.stop(None)
