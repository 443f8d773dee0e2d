"""Measures what metadata and private data cost a posting, and that one without them pays nothing.

Each kind of posting has a server and a Postgres of its own, so that its bytes can be counted.
"""

import time
from contextlib import ExitStack
from statistics import median

from tests.bench.load import latencies
from tests.bench.orders import Orders, add_metadata, add_nothing, add_private_data
from tests.bench.results import Figure, milliseconds
from tests.bench.rig import open_rig
from tests.support.harness import execute

ROUNDS = 11
STRETCH = 5_000
SINGLES = 60
NO_SLOWER = 1.05
NO_LARGER = 1.01
"""Random idempotency keys split their index's pages differently in each database."""


async def measure_metadata(unindexed_rig):
    execute(unindexed_rig.admin_url, "DROP INDEX ledger.records_by_metadata")
    with ExitStack() as stack:
        kinds = [Costs(unindexed_rig, add_nothing)] + [
            Costs(stack.enter_context(open_rig()), add)
            for add in (add_nothing, add_metadata, add_private_data)
        ]
        await measure_in_turns(kinds)
    unindexed, plain, with_metadata, with_private_data = kinds
    return [
        *plain.figures("neither", unindexed, "with no index", NO_SLOWER, NO_LARGER),
        *with_metadata.figures("metadata", plain, "neither"),
        *with_private_data.figures("private data", plain, "neither"),
    ]


async def measure_in_turns(kinds):
    for costs in kinds:
        await costs.warm_up()
    for number in range(ROUNDS):
        for costs in kinds[:: -1 if number % 2 else 1]:
            await costs.measure_round()
    for costs in kinds:
        await costs.finish()


class Costs:
    """The seconds that a posting took in each round, and the bytes that it took in all."""

    def __init__(self, rig, add):
        self.rig, self.orders = rig, Orders(rig, "metadata", add)
        self.batched, self.cpu, self.single = [], [], []
        self.bytes = self._empty_bytes = 0

    async def warm_up(self):
        await self.orders.load.set_up()
        self._empty_bytes = self.rig.ledger_bytes()
        await self._post_until_signed()

    async def measure_round(self):
        cpu_before, started = self.rig.cpu_seconds(), time.perf_counter()
        await self._post_until_signed()
        self.batched.append((time.perf_counter() - started) / STRETCH)
        self.cpu.append((self.rig.cpu_seconds() - cpu_before) / STRETCH)
        load = self.orders.load
        total = load.posted + SINGLES
        self.single.append(
            median(await latencies(self.orders.post_one, lambda: load.posted < total))
        )
        self.rig.wait_for_checkpoint("metadata")

    async def finish(self):
        self.bytes = (self.rig.ledger_bytes() - self._empty_bytes) / self.orders.load.posted
        await self.orders.load.channel.close()

    async def _post_until_signed(self):
        await self.orders.post(STRETCH)
        self.rig.wait_for_checkpoint("metadata")

    def figures(self, name, baseline, against, time_at_most=None, bytes_at_most=None):
        def timed(what, measured, ours, theirs):
            ratio = median(one / other for one, other in zip(ours, theirs, strict=True))
            return Figure(f"{name}: {what}", measured, ratio, against, at_most=time_at_most)

        batched, cpu, single = map(median, (self.batched, self.cpu, self.single))
        size = self.bytes / baseline.bytes
        return [
            timed("time in a batch", f"{batched * 1e6:.0f} µs", self.batched, baseline.batched),
            timed("CPU time in a batch", f"{cpu * 1e6:.0f} µs", self.cpu, baseline.cpu),
            timed("one caller's latency", milliseconds(single), self.single, baseline.single),
            Figure(
                f"{name}: disk", f"{self.bytes:,.0f} bytes", size, against, at_most=bytes_at_most
            ),
        ]
