"""Sends many calls at once to a test's own server, as raw bytes, on one or more connections."""

import asyncio
from collections import Counter
from contextlib import AsyncExitStack, asynccontextmanager

import grpc

from counterfoil.v1.ledger_pb2 import PostTransactionsRequest
from tests.faults.callers import postings

POST = "/counterfoil.v1.LedgerService/PostTransaction"
POST_BATCH = "/counterfoil.v1.LedgerService/PostTransactions"
GET_LEDGER = "/counterfoil.v1.LedgerService/GetLedger"
SUBSCRIBE = "/counterfoil.v1.ChangeService/Subscribe"
HEALTH_CHECK = "/grpc.health.v1.Health/Check"
HEALTH_WATCH = "/grpc.health.v1.Health/Watch"
REFLECTION = "/grpc.reflection.v1alpha.ServerReflection/ServerReflectionInfo"

LARGE_BYTES = 15_000_000

# Retries are off, so that gRPC hides no refusal and keeps no copy of a request.
_OPTIONS = [("grpc.use_local_subchannel_pool", 1), ("grpc.enable_retries", 0)]


@asynccontextmanager
async def connections(address, count):
    async with AsyncExitStack() as stack:
        channels = [
            await stack.enter_async_context(grpc.aio.insecure_channel(address, _OPTIONS))
            for _ in range(count)
        ]
        await asyncio.gather(*(channel.channel_ready() for channel in channels))
        yield channels


def send(channels, method, requests, **options):
    """Starts a call for each request, using the channels in turn."""
    stubs = [channel.unary_unary(method) for channel in channels]
    return [stubs[number % len(stubs)](each, **options) for number, each in enumerate(requests)]


async def codes(calls):
    """Counts the calls by the name of the status code that each ended with."""
    return Counter([(await call.code()).name for call in calls])


def large_batch(ledger, **fields):
    """Returns a valid, serialized batch of about `LARGE_BYTES`."""
    batch = postings(1_000, metadata={"note": "x" * (LARGE_BYTES // 1_000)}, **fields)
    return PostTransactionsRequest(ledger=ledger, transactions=batch).SerializeToString()


def padded(request, size=LARGE_BYTES):
    """Returns the serialized request, followed by an unknown field of `size` bytes."""
    length = bytes([size >> shift & 0x7F | 0x80 for shift in (0, 7, 14)] + [size >> 21])
    return request.SerializeToString() + b"\xfa\x7f" + length + bytes(size)
