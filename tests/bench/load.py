"""Generates load over gRPC. Each transaction has two entries, one of them on the hot account."""

import asyncio
import random
import time
import uuid
from decimal import Decimal

import grpc

from counterfoil import AsyncClient, Entry
from counterfoil.v1 import ledger_pb2 as pb
from counterfoil.v1.ledger_pb2_grpc import LedgerServiceStub

HOT = "bank"
BATCH = 500
BATCH_CALLERS = 4


class Load:
    def __init__(self, address, ledger, accounts, channel=None):
        self.address, self.ledger = address, ledger
        self.accounts = [f"customer:{number}" for number in range(accounts)]
        self.channel = channel or grpc.aio.insecure_channel(address)
        self.stub = LedgerServiceStub(self.channel)
        self._random = random.Random(1)
        self.posted = 0

    async def set_up(self):
        await self.stub.CreateLedger(pb.CreateLedgerRequest(ledger=self.ledger))
        await self._open(HOT, pb.ACCOUNT_TYPE_ASSET)
        names = iter(self.accounts)

        async def open_some():
            for name in names:
                await self._open(name, pb.ACCOUNT_TYPE_LIABILITY)

        await asyncio.gather(*(open_some() for _ in range(min(64, len(self.accounts)))))
        return self

    async def _open(self, name, type):
        request = pb.CreateAccountRequest(
            ledger=self.ledger, account=name, type=type, currency="USD", min_balance="0"
        )
        await self.stub.CreateAccount(request)

    def fill(self, request):
        """Fills in a posting. Its idempotency key is a random UUID, as most callers' keys are."""
        request.idempotency_key = self._key()
        amount = self._amount()
        request.entries.add(account=HOT, debit=amount)
        request.entries.add(account=self._random.choice(self.accounts), credit=amount)
        return request

    def _key(self):
        return str(uuid.uuid4())

    def _amount(self):
        return f"{self._random.randrange(100, 100_000) / 100:.2f}"

    async def post(self, adjust=None):
        request = self.fill(pb.PostTransactionRequest(ledger=self.ledger))
        if adjust:
            adjust(request)
        await self.stub.PostTransaction(request)
        self.posted += 1

    async def post_batch(self, adjust=None):
        request = pb.PostTransactionsRequest(ledger=self.ledger)
        for _ in range(BATCH):
            self.fill(request.transactions.add())
        if adjust:
            adjust(request)
        reply = await self.stub.PostTransactions(request)
        assert not any(result.HasField("error") for result in reply.results), reply.results[0]
        self.posted += BATCH

    async def batch_rate(self, seconds):
        return BATCH * await rate(self.post_batch, BATCH_CALLERS, seconds)

    async def client_rate(self, callers, seconds):
        async with AsyncClient(self.address) as client:

            async def post():
                amount, account = Decimal(self._amount()), self._random.choice(self.accounts)
                entries = [Entry(HOT, debit=amount), Entry(account, credit=amount)]
                await client.post(self.ledger, entries, idempotency_key=self._key())
                self.posted += 1

            return await rate(post, callers, seconds)

    async def verify_rate(self):
        started = time.perf_counter()
        reply = await self.stub.Verify(pb.VerifyRequest(ledger=self.ledger))
        assert reply.valid, reply.findings[:3]
        return reply.records_checked / (time.perf_counter() - started)

    def echo(self, channel):
        """Works like `post`, but for the echo server."""
        kind = pb.PostTransactionRequest
        send = channel.unary_unary("/bench.Echo/Echo", kind.SerializeToString, kind.FromString)
        return lambda: send(self.fill(kind(ledger=self.ledger)))


async def rate(call, callers, seconds):
    """Returns the calls per second of concurrent callers that each make one call at a time."""
    started = time.perf_counter()
    timings = await asyncio.gather(*(latencies(call, for_(seconds)) for _ in range(callers)))
    return sum(map(len, timings)) / (time.perf_counter() - started)


async def latencies(call, going_on):
    """Makes calls one after another, and returns the seconds that each took."""
    timings = []
    while going_on():
        started = time.perf_counter()
        await call()
        timings.append(time.perf_counter() - started)
    return timings


def for_(seconds):
    deadline = time.perf_counter() + seconds
    return lambda: time.perf_counter() < deadline
