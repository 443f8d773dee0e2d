"""What a server accepts while it cannot write, and what it refuses."""

import asyncio
import signal
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from types import SimpleNamespace

import grpc

from counterfoil import AsyncClient, Entry, errors
from counterfoil.v1.ledger_pb2 import PostTransactionRequest
from counterfoil.v1.ledger_pb2_grpc import LedgerServiceStub
from counterfoil_service.domain.chain.book import Ledger
from counterfoil_service.domain.chain.ledgers import CreateLedger
from counterfoil_service.domain.posting.posting import Draft, Line, PostTransaction
from counterfoil_service.rpc.overload import MAX_PENDING_READS
from counterfoil_service.store.writer.writer import QUEUED_COMMANDS, Overloaded, Writer
from tests.faults.callers import postings
from tests.support.api import Api, ledger_locked, table_locked
from tests.support.harness import query, wait_until


def test_a_queue_is_bounded_by_bytes_too(server, api):
    # A batch is 4 MB, so ten of them fill 40 MiB.
    batch = postings(250, metadata={"note": "x" * 15_000})
    with ThreadPoolExecutor(12) as pool, ledger_locked(server, api.ledger):
        calls = [
            pool.submit(api.PostTransactions, transactions=batch, brief=True) for _ in range(12)
        ]
        wait_until(lambda: sum(call.done() for call in calls) >= 2, "two refusals")
        Api(server.address, f"{api.ledger}-quiet").set_up()
    assert [call.exception().reason for call in calls if call.exception()] == ["OVERLOADED"] * 2
    assert api.balance("cash") == "250.00"


async def test_a_burst_of_calls_waits_its_turn_and_none_is_cancelled(server, api):
    async with grpc.aio.insecure_channel(server.address) as channel:
        post = LedgerServiceStub(channel).PostTransaction
        await channel.channel_ready()
        server.process.send_signal(signal.SIGSTOP)  # This makes the calls all arrive at once.
        try:
            calls = [
                post(PostTransactionRequest(ledger=api.ledger, **each)) for each in postings(2_500)
            ]
            await asyncio.sleep(0)
        finally:
            server.process.send_signal(signal.SIGCONT)
        assert {await call.code() for call in calls} == {grpc.StatusCode.OK}


async def test_a_flood_of_reads_is_refused_at_once_and_shuts_no_write_out(server, api):
    sale = [Entry("cash", debit=1), Entry("income", credit=1)]
    async with AsyncClient(server.address, attempts=1) as client:

        async def read():
            with suppress(errors.OverloadedError):
                return [rate async for rate in client.exchange.list_rates(api.ledger)]

        with table_locked(server.database.admin_url, "ledger.rates"):
            reads = []
            while not any(each.done() for each in reads):
                assert len(reads) < 2 * MAX_PENDING_READS
                reads += [asyncio.create_task(read()) for _ in range(200)]
                await client.post(api.ledger, sale, idempotency_key=str(len(reads)))
            close = client.close_account(api.ledger, "bob", idempotency_key=api.ledger)
            closing, url = asyncio.create_task(close), server.database.admin_url
            written = "SELECT FROM ledger.records WHERE idempotency_key = $1"
            await asyncio.to_thread(
                wait_until, lambda: closing.done() or query(url, written, api.ledger)
            )
        assert not (await closing).replayed
        served = (await asyncio.gather(*reads)).count([])
        assert MAX_PENDING_READS - 50 < served <= MAX_PENDING_READS
        assert await read() == []


async def test_short_values_count_for_more_than_their_text():
    """By its JSON text alone, each of these commands would count as only one."""

    async def commit(ledger, book, group):
        pass

    metadata = {str(number): "x" for number in range(64)}
    lines = (Line("cash", "1", metadata=metadata), Line("income", "-1", metadata=metadata))
    batch = [PostTransaction(Draft(lines), idempotency_key="key")] * 2_500
    writer = Writer(SimpleNamespace(run=commit))
    writer.submit(Ledger(1, "books", b""), batch, "test")
    assert writer.queued_commands > 4 * len(batch)
    await writer.close()


async def test_any_number_of_busy_ledgers_leave_room_for_a_quiet_one():
    async def commit(ledger, book, group):
        await asyncio.sleep(0)

    writer, batch = Writer(SimpleNamespace(run=commit)), [CreateLedger()] * 500
    for number in range(100):
        with suppress(Overloaded):
            while True:
                writer.submit(Ledger(number, f"busy-{number}", b""), batch, "test")
        assert QUEUED_COMMANDS // 2 <= writer.queued_commands < QUEUED_COMMANDS
    writer.submit(Ledger(100, "quiet", b""), batch[:10], "test")
    await writer.close()
    assert writer.queued_commands == 0
