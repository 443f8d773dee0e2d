"""Measures writing to many ledgers at once."""

import asyncio

import grpc

from counterfoil_service.runtime.settings import Settings
from counterfoil_service.store.postgres.database import BACKGROUND_CONNECTIONS, PROBE_CONNECTIONS
from tests.bench.load import Load, rate
from tests.bench.results import Figure, per_second
from tests.bench.rig import sampling

LEDGERS = 1_000
POOLED_CONNECTIONS = 2 * Settings().pool_size + BACKGROUND_CONNECTIONS + PROBE_CONNECTIONS


async def measure_ledgers(rig, seconds):
    address = rig.server.address
    async with grpc.aio.insecure_channel(address) as channel:
        loads = [Load(address, f"ledger-{number}", 1, channel) for number in range(LEDGERS)]
        for load in loads:
            await load.set_up()
        with sampling(rig.connections, 0.5) as connections:
            rates = await asyncio.gather(*(rate(load.post, 1, seconds) for load in loads))
    most = max(connections)
    retries = sum(line["event"] == "group conflicted" for line in rig.server.logs())
    return [
        Figure("single postings", per_second(sum(rates)), 1),
        Figure("connections", str(most), most, at_most=POOLED_CONNECTIONS),
        Figure("serialization retries", str(retries), retries, at_most=0),
    ]
