"""Measures a server's memory, and the latency of a small posting, under floods of calls."""

import statistics
import subprocess
import sys
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from types import SimpleNamespace

import grpc
from grpc_health.v1.health_pb2 import HealthCheckRequest

from counterfoil.v1 import ledger_pb2 as pb
from tests.bench.results import Figure
from tests.support import flood
from tests.support.api import Api, ledger_locked, transfer
from tests.support.harness import REPOSITORY

CALLERS = 300
BURST = 30_000
TARGET_MEGABYTES = 1_000
LOCKED_SECONDS = 15
TIMEOUT_SECONDS = 300


@dataclass(frozen=True)
class Flood:
    name: str
    method: str
    request: bytes
    calls: int = CALLERS
    connections: int = CALLERS
    locked: bool = False
    """If true, the ledger is locked, and the callers give up after `LOCKED_SECONDS`."""
    options: dict = field(default_factory=dict)


def floods(ledger):
    batch, garbage = flood.large_batch(ledger), b"\xff" * flood.LARGE_BYTES
    posting = pb.PostTransactionRequest(ledger=ledger, **transfer("cash", "income", "1"))
    named, health = pb.GetLedgerRequest(ledger=ledger), flood.padded(HealthCheckRequest())
    tiny_fields = named.SerializeToString() + b"\x12\0" * (flood.LARGE_BYTES // 2)
    stranger = {"metadata": [("authorization", "Bearer cft_unknown")]}
    gzip = {"compression": grpc.Compression.Gzip}
    single = posting.SerializeToString()
    return [
        Flood("batches", flood.POST_BATCH, batch),
        Flood("batches on one connection", flood.POST_BATCH, batch, connections=1),
        Flood("batches to a locked ledger", flood.POST_BATCH, batch, locked=True),
        Flood("padded postings to a locked ledger", flood.POST, flood.padded(posting), locked=True),
        Flood("batches of invalid items", flood.POST_BATCH, flood.large_batch(ledger, actor="\0")),
        Flood("garbage", flood.POST_BATCH, garbage),
        Flood("compressed garbage", flood.POST_BATCH, garbage, options=gzip),
        Flood("millions of empty items", flood.POST_BATCH, tiny_fields),
        Flood("batches with a wrong token", flood.POST_BATCH, batch, options=stranger),
        Flood("subscriptions", flood.SUBSCRIBE, flood.padded(named), options={"timeout": 15}),
        Flood("health watches", flood.HEALTH_WATCH, health, options={"timeout": 15}),
        Flood("reflection", flood.REFLECTION, health),
        Flood(f"{BURST:,} postings on one connection", flood.POST, single, BURST, connections=1),
        Flood(f"{BURST:,} postings on {CALLERS} connections", flood.POST, single, BURST),
    ]


async def measure_floods(rig):
    Api(rig.server.address, "flooded").set_up()
    Api(rig.server.address, "quiet").set_up()
    return [await measure_flood(rig, each) for each in floods("flooded")]


async def measure_flood(rig, plan):
    """Sends a flood to a new server process, so that the peak memory is that flood's alone."""
    server = rig.server.restart()
    options = {"timeout": LOCKED_SECONDS if plan.locked else TIMEOUT_SECONDS} | plan.options
    async with flood.connections(server.address, plan.connections) as channels:
        with ExitStack() as stack:
            if plan.locked:
                stack.enter_context(ledger_locked(SimpleNamespace(database=rig), "flooded"))
            waits = stack.enter_context(_small_postings(server.address))
            calls = flood.send(channels, plan.method, [plan.request] * plan.calls, **options)
            codes = await flood.codes(calls)
    peak = server.peak_bytes() / 1e6
    ends = ", ".join(f"{count:,} {code}" for code, count in codes.most_common())
    small = f"{statistics.median(waits):.2f} s, at worst {max(waits):.1f} s"
    measured = f"{peak:,.0f} MB; {ends}; a small posting took {small}"
    return Figure(plan.name, measured, peak, at_most=TARGET_MEGABYTES)


@contextmanager
def _small_postings(address):
    """Yields a list that, after the block, holds the seconds that each posting took."""
    command, waits = [sys.executable, "-m", "tests.bench.small_postings", address, "quiet"], []
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen(command, cwd=REPOSITORY, **pipes) as process:
        process.stdout.readline()
        yield waits
        waits += map(float, process.communicate()[0].split())
    assert process.returncode == 0, "a small posting failed"
