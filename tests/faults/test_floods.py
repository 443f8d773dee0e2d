"""Large requests, slow senders and bursts of calls. `make bench` measures their memory."""

import asyncio
import signal
import time

import grpc
import pytest
from grpc_health.v1.health_pb2 import HealthCheckRequest, HealthCheckResponse
from grpc_reflection.v1alpha.reflection_pb2 import ServerReflectionRequest

from counterfoil.v1 import ledger_pb2 as pb
from counterfoil_service.domain.chain.limits import MESSAGE_BYTES
from counterfoil_service.rpc.receiving import READS_AT_ONCE
from counterfoil_service.server import new_server
from tests.faults.callers import postings
from tests.support import flood
from tests.support.api import Api, Refused, ledger_locked, transfer
from tests.support.harness import TIMEOUT_SECONDS, wait_until


def posting(api):
    return pb.PostTransactionRequest(ledger=api.ledger, **transfer("cash", "income", "1"))


async def until_ended(calls, count):
    await asyncio.to_thread(wait_until, lambda: sum(call.done() for call in calls) >= count)


async def reason_of(call):
    with pytest.raises(grpc.RpcError) as caught:
        await call
    return Refused(caught.value).reason


@pytest.mark.parametrize("connections", [1, 8])
async def test_large_requests_that_linger_fill_a_budget_and_smaller_ones_go_on(
    server, api, connections
):
    """The padding never reaches the writer's queue, so only the budget can refuse these."""
    quiet = Api(server.address, f"{api.ledger}-quiet").set_up()
    async with flood.connections(server.address, connections) as channels:
        with ledger_locked(server, api.ledger):
            calls = flood.send(channels, flood.POST, [flood.padded(posting(api)) for _ in range(8)])
            await until_ended(calls, 5)
            assert [await reason_of(call) for call in calls if call.done()] == ["OVERLOADED"] * 5
            batch = pb.PostTransactionsRequest(ledger=quiet.ledger, transactions=postings(1_000))
            await channels[0].unary_unary(flood.POST_BATCH)(batch.SerializeToString())
            await channels[0].unary_unary(flood.POST)(posting(quiet).SerializeToString())
        assert await flood.codes(calls) == {"OK": 3, "RESOURCE_EXHAUSTED": 5}
    assert (api.balance("cash"), quiet.balance("cash")) == ("3.00", "1001.00")


async def test_a_request_gives_its_room_back_however_its_call_ends(server, api):
    """Three such requests fill the budget, so a fourth would be refused."""
    unknown, known = pb.GetLedgerRequest(ledger="unknown"), pb.GetLedgerRequest(ledger=api.ledger)
    async with flood.connections(server.address, 1) as (channel,):
        for request, code in [
            (flood.padded(known), "OK"),
            (flood.padded(unknown), "NOT_FOUND"),
            (b"\xff" * flood.LARGE_BYTES, "INVALID_ARGUMENT"),
        ]:
            for _ in range(4):
                assert (await channel.unary_unary(flood.GET_LEDGER)(request).code()).name == code
        for _ in range(4):
            stream = channel.unary_stream(flood.SUBSCRIBE)(flood.padded(known))
            assert await stream.read()
            stream.cancel()


async def test_an_idle_reflection_stream_is_left_alone_while_calls_get_their_turns(server, api):
    request = ServerReflectionRequest(list_services="").SerializeToString()
    async with flood.connections(server.address, 1) as channels:
        stream = channels[0].stream_stream(flood.REFLECTION)()
        for _ in range(2):
            await stream.write(request)
            assert b"counterfoil.v1.LedgerService" in await stream.read()
            requests = [posting(api).SerializeToString() for _ in range(100)]
            assert await flood.codes(flood.send(channels, flood.POST, requests)) == {"OK": 100}
        await stream.done_writing()
        assert await stream.code() is grpc.StatusCode.OK


async def test_senders_that_stall_lose_their_turns_to_other_calls(server, api):
    async with flood.connections(server.address, 1) as (channel,):
        stalled = [channel.stream_unary(flood.POST)() for _ in range(100)]
        await until_ended(stalled, 100 - READS_AT_ONCE)
        assert {await reason_of(call) for call in stalled if call.done()} == {"OVERLOADED"}
        await channel.unary_unary(flood.POST)(posting(api).SerializeToString(), timeout=30)
        slow = next(call for call in stalled if not call.done())
        await slow.write(posting(api).SerializeToString())
        await slow  # A slow sender is served if it kept nobody waiting for long.
    assert api.balance("cash") == "2.00"


async def test_a_stranger_is_refused_before_its_request_is_read(start_server):
    async with flood.connections(start_server("--require-auth").address, 1) as channels:
        silent = channels[0].stream_unary(flood.POST)(timeout=TIMEOUT_SECONDS)
        large = flood.send(channels, flood.POST, [bytes(flood.LARGE_BYTES)])
        assert await flood.codes([silent, *large]) == {"UNAUTHENTICATED": 2}


@pytest.mark.parametrize("method", [flood.HEALTH_CHECK, flood.HEALTH_WATCH, flood.REFLECTION])
async def test_health_and_reflection_take_only_small_requests(server, method):
    requests = [flood.padded(HealthCheckRequest(), 100_000), b"\xff"]
    async with flood.connections(server.address, 1) as channels:
        calls = flood.send(channels, method, requests, timeout=10)
        assert await flood.codes(calls) == {"RESOURCE_EXHAUSTED": 1, "INVALID_ARGUMENT": 1}


async def test_the_port_for_probes_takes_only_small_requests(start_server):
    server = start_server("--health-listen", "127.0.0.1:0")
    (address,) = [line["address"] for line in server.logs() if line["event"] == "serving health"]
    async with flood.connections(address, 1) as channels:
        requests = [bytes(flood.LARGE_BYTES), b""]
        large, small = flood.send(channels, flood.HEALTH_CHECK, requests)
        assert "larger than max" in await large.details()
        assert HealthCheckResponse.FromString(await small).status == HealthCheckResponse.SERVING


async def test_calls_that_bring_no_request_end_in_good_order(start_server):
    server = start_server()
    async with flood.connections(server.address, 1) as (channel,):
        empty = channel.stream_unary(flood.POST)(iter([]))
        late = channel.stream_unary(flood.POST)(timeout=0.5)
        too_large = channel.unary_unary(flood.POST)(bytes(MESSAGE_BYTES + 1))
        ends = [(await call.code()).name for call in (empty, late, too_large)]
    assert ends == ["INVALID_ARGUMENT", "DEADLINE_EXCEEDED", "RESOURCE_EXHAUSTED"]
    assert server.stop() == 0
    assert "Traceback" not in server.output()


@pytest.mark.slow
@pytest.mark.parametrize("connections", [1, 100])
async def test_no_call_of_a_burst_is_cancelled(start_server, connections):
    server = start_server()
    api = Api(server.address, "books").set_up()
    requests = [posting(api).SerializeToString() for _ in range(30_000)]
    async with flood.connections(server.address, connections) as channels:
        server.process.send_signal(signal.SIGSTOP)  # This makes the calls all arrive at once.
        try:
            calls = flood.send(channels, flood.POST, requests)
            await asyncio.sleep(0)
        finally:
            server.process.send_signal(signal.SIGCONT)
        codes = await flood.codes(calls)
    assert codes.keys() <= {"OK", "RESOURCE_EXHAUSTED", "UNAVAILABLE"}  # Callers retry both.
    assert codes["OK"] > 1_000
    assert api.balance("cash") == f"{codes['OK']}.00"


@pytest.mark.slow
async def test_a_call_may_wait_in_grpc_for_over_thirty_seconds():
    """The server runs in this process, so that a blocking sleep keeps it from taking any call."""

    async def answer(request, context):
        return request

    server = new_server(MESSAGE_BYTES)
    methods = {"Echo": grpc.unary_unary_rpc_method_handler(answer)}
    server.add_generic_rpc_handlers([grpc.method_handlers_generic_handler("test", methods)])
    port = server.add_insecure_port("127.0.0.1:0")
    await server.start()
    with grpc.insecure_channel(f"127.0.0.1:{port}") as channel:
        calls = [channel.unary_unary("/test/Echo").future(b"") for _ in range(5)]
        time.sleep(32)
        codes = await asyncio.to_thread(lambda: {call.code() for call in calls})
    await server.stop(None)
    assert codes == {grpc.StatusCode.OK}
