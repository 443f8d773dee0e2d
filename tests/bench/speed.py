"""Measures rates and latency. Each round measures the baselines again."""

import sys
import time
from collections import defaultdict
from statistics import median

import grpc

from tests.bench.baselines import Pgbench, echo_server
from tests.bench.load import Load, for_, latencies, rate
from tests.bench.results import Figure, milliseconds, per_second

ACCOUNTS = 1_000
CALLERS = 64
CLIENT_CALLERS = 1_000


async def measure_speed(rig, rounds, seconds):
    pgbench = Pgbench(rig.admin_url)
    load = await Load(rig.server.address, "speed", ACCOUNTS).set_up()
    empty_bytes = rig.ledger_bytes()
    taken = defaultdict(list)
    with echo_server() as address:
        async with grpc.aio.insecure_channel(address) as channel, load.channel:
            echo = load.echo(channel)
            for number in range(1, rounds + 1):
                print(f"round {number} of {rounds}", file=sys.stderr)
                rig.settle(load.ledger)
                taken["pgbench"].append(pgbench.rate(seconds))
                taken["echo"].append(await rate(echo, CALLERS, seconds))
                taken["echo latency"].append(median(await latencies(echo, for_(1))))
                batches, signed = await _batch_rates(rig, load, seconds)
                taken["batches"].append(batches)
                taken["signed"].append(signed)
                for name, measurement in _measurements(load, seconds):
                    rig.settle(load.ledger)
                    taken[name].append(await measurement)
    disk_bytes = (rig.ledger_bytes() - empty_bytes) / load.posted
    return _figures({name: median(values) for name, values in taken.items()}, disk_bytes)


def _measurements(load, seconds):
    async def latency():
        return median(await latencies(load.post, for_(seconds / 2)))

    yield "singles", rate(load.post, CALLERS, seconds)
    yield "latency", latency()
    yield "client", load.client_rate(CLIENT_CALLERS, seconds)
    yield "verify", load.verify_rate()


async def _batch_rates(rig, load, seconds):
    """Measures the rate of batches, without and with the wait for a checkpoint to cover them.

    Checkpointing gives way to postings, so it lags behind under load.
    """
    rig.settle(load.ledger)
    before, started = load.posted, time.perf_counter()
    acknowledged = await load.batch_rate(seconds)
    rig.wait_for_checkpoint(load.ledger)
    return acknowledged, (load.posted - before) / (time.perf_counter() - started)


def _figures(taken, disk_bytes):
    def against(baseline, key, name, at_least=None):
        ratio = taken[key] / taken[baseline]
        return Figure(name, per_second(taken[key]), ratio, baseline, at_least)

    return [
        Figure("pgbench TPC-B", per_second(taken["pgbench"]), 1),
        Figure(f"echo, {CALLERS} callers", per_second(taken["echo"]), 1),
        Figure("echo, one caller's median latency", milliseconds(taken["echo latency"]), 1),
        against("pgbench", "batches", "batches of 500", at_least=3),
        against("pgbench", "signed", "the same, until in a checkpoint"),
        against("pgbench", "client", "single posts through AsyncClient", at_least=1.5),
        against("pgbench", "verify", "records verified", at_least=8),
        against("echo", "singles", f"PostTransaction, {CALLERS} callers", at_least=0.4),
        Figure(
            "one caller's median latency",
            milliseconds(taken["latency"]),
            taken["latency"] / taken["echo latency"],
            "echo",
            at_most=8,
        ),
        Figure("disk for each transaction", f"{disk_bytes:,.0f} bytes", disk_bytes, at_most=1200),
    ]
