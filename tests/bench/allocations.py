"""Compares an allocation with a plain posting that has the same four entries."""

import uuid
from statistics import median

from counterfoil.v1 import ledger_pb2 as pb
from tests.bench.load import HOT, Load, for_, latencies, rate
from tests.bench.results import Figure, milliseconds, per_second

CALLERS = 64
PROMO, WALLET, FEES, SELLER = (f"customer:{number}" for number in range(4))
ENTRIES = [
    pb.Entry(account=PROMO, debit="5"),
    pb.Entry(account=WALLET, debit="95"),
    pb.Entry(account=FEES, credit="3.20"),
    pb.Entry(account=SELLER, credit="96.80"),
]
SOURCES = [pb.Source(account=PROMO, up_to="5"), pb.Source(account=WALLET)]
DESTINATIONS = [
    pb.Destination(account=FEES, percent="2.9", fixed="0.30"),
    pb.Destination(account=SELLER),
]


async def measure_allocations(rig, rounds, seconds):
    load = await Load(rig.server.address, "allocations", accounts=4).set_up()

    def post(entries=ENTRIES):
        keyed = {"ledger": load.ledger, "idempotency_key": str(uuid.uuid4())}
        return load.stub.PostTransaction(pb.PostTransactionRequest(**keyed, entries=entries))

    def allocate():
        keyed = {"ledger": load.ledger, "idempotency_key": str(uuid.uuid4())}
        parts = {"amount": "100", "sources": SOURCES, "destinations": DESTINATIONS}
        return load.stub.PostAllocation(pb.PostAllocationRequest(**keyed, **parts))

    for account in (PROMO, WALLET):
        await post(
            [
                pb.Entry(account=HOT, debit="1" + "0" * 12),
                pb.Entry(account=account, credit="1" + "0" * 12),
            ]
        )
    assert (await allocate()).transaction.entries == (await post()).transaction.entries

    rates, times = {post: [], allocate: []}, {post: [], allocate: []}
    for _ in range(rounds):
        for call in (post, allocate):
            rig.settle(load.ledger)
            rates[call].append(await rate(call, CALLERS, seconds))
            rig.settle(load.ledger)
            times[call].append(median(await latencies(call, for_(seconds))))
    plain_rate, allocation_rate = (median(rates[call]) for call in (post, allocate))
    plain_time, allocation_time = (median(times[call]) for call in (post, allocate))
    cost = {"baseline": "the cost of a posting", "at_most": 1.5}
    return [
        Figure(f"PostTransaction, {CALLERS} callers", per_second(plain_rate), 1),
        Figure(
            f"PostAllocation, {CALLERS} callers",
            per_second(allocation_rate),
            plain_rate / allocation_rate,
            **cost,
        ),
        Figure("PostTransaction, one caller's median latency", milliseconds(plain_time), 1),
        Figure(
            "PostAllocation, one caller's median latency",
            milliseconds(allocation_time),
            allocation_time / plain_time,
            **cost,
        ),
    ]
