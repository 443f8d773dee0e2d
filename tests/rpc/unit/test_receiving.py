"""Which requests are read first, and which fit in the memory budget."""

import asyncio

import pytest

from counterfoil.v1.ledger_pb2 import PostTransactionsRequest
from counterfoil_service.domain.chain.limits import MESSAGE_BYTES, MESSAGE_FIELDS
from counterfoil_service.rpc import receiving
from counterfoil_service.rpc.receiving import LONG_READS, READS_AT_ONCE, WAITING_CALLS, Receiver
from counterfoil_service.rpc.request_memory import BUDGET_BYTES, FIELD_BYTES, RequestMemory
from counterfoil_service.store.writer.writer import Overloaded
from tests.support.flood import padded


class Sender:
    """A call whose request arrives when the test says so."""

    def __init__(self, receiver):
        self.is_read = False
        self.request = asyncio.get_running_loop().create_future()
        self.call = asyncio.create_task(receiver.receive(self))

    async def read(self):
        self.is_read = True
        return await self.request


async def settle():
    for _ in range(10):
        await asyncio.sleep(0)


@pytest.fixture
async def senders():
    """Starts calls on one receiver."""
    receiver, started = Receiver(), []

    async def start(count):
        started.extend(Sender(receiver) for _ in range(count))
        await settle()
        return started[-count:]

    yield start
    for sender in started:
        sender.call.cancel()
        sender.request.cancel()
    await asyncio.gather(*(sender.call for sender in started), return_exceptions=True)


@pytest.fixture
def no_ticks(monkeypatch):
    monkeypatch.setattr(receiving, "TICK_SECONDS", 3_600)


async def test_a_few_are_read_at_once_and_then_the_oldest_and_the_newest(senders, no_ticks):
    reading, waiting = await senders(READS_AT_ONCE), await senders(4)
    assert all(each.is_read for each in reading) and not any(each.is_read for each in waiting)
    reading[0].request.set_result(b"first")
    reading[1].call.cancel()
    await settle()
    assert await reading[0].call == b"first"
    assert [each.is_read for each in waiting] == [True, False, False, True]
    assert not reading[1].request.cancelled()  # gRPC would never free what arrived for it.


async def test_the_number_of_waiting_calls_is_limited(senders, no_ticks):
    *accepted, last = await senders(READS_AT_ONCE + WAITING_CALLS + 1)
    assert isinstance(last.call.exception(), Overloaded)
    assert not any(each.call.done() for each in accepted)


async def test_slow_reads_are_refused_only_while_calls_wait_and_the_oldest_is_refused_last(
    senders, monkeypatch
):
    monkeypatch.setattr(receiving, "TICK_SECONDS", 0)
    reading = await senders(READS_AT_ONCE)
    for _ in range(receiving.LONG_READ_TICKS):
        await settle()
    assert not any(each.call.done() for each in reading)
    await senders(1)
    (refused,), _ = await asyncio.wait(
        [each.call for each in reading], return_when="FIRST_COMPLETED"
    )
    assert refused is reading[LONG_READS].call and isinstance(refused.exception(), Overloaded)
    async with asyncio.timeout(30):
        while not reading[0].call.done():
            await senders(1)
    assert isinstance(reading[0].call.exception(), Overloaded)


async def accepted(memory, data):
    """Returns how many copies of the request fit in the budget at once."""
    for count in range(1_000):
        try:
            await memory.parse(object(), PostTransactionsRequest, data)
        except Overloaded:
            return count
    return 1_000


async def test_the_parsed_form_of_a_request_counts_against_the_budget():
    items, text = b"\x12\0" * 30_000, padded(PostTransactionsRequest(), 60_000)
    assert 10 < await accepted(RequestMemory(), items) < BUDGET_BYTES / (30_000 * FIELD_BYTES)
    assert await accepted(RequestMemory(), text) > 500


async def test_larger_requests_leave_room_for_smaller_and_the_smallest_always_fit():
    memory = RequestMemory()
    for size in (15_000_000, 1_000_000, 100_000, 3_000):
        assert 0 < await accepted(memory, padded(PostTransactionsRequest(), size)) < 1_000
    assert memory.used_bytes < BUDGET_BYTES
    assert await accepted(memory, padded(PostTransactionsRequest(), 2_000)) == 1_000


async def test_the_largest_request_fits_beside_a_light_load_and_lets_other_work_run():
    memory = RequestMemory()
    await memory.parse("light", PostTransactionsRequest, b"\x12\0" * 100_000)
    items = b"\x12\0" * (MESSAGE_FIELDS - 1)
    data = items + padded(PostTransactionsRequest(), MESSAGE_BYTES - len(items) - 6)
    parsing = asyncio.create_task(memory.parse("large", PostTransactionsRequest, data))
    await settle()
    assert not parsing.done()
    assert len((await parsing).transactions) == MESSAGE_FIELDS - 1
    memory.release("light")
    memory.release("large")
    assert memory.used_bytes == 0
