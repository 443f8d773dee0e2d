"""Measures what rules cost, and whether a longer window costs more.

Run it with `python -m tests.bench.rules`.
"""

import time
from statistics import median

from tests.bench.rig import open_rig
from tests.support.api import Api, transfer
from tests.support.ruling import activate, midday_offset

BATCH, ROUNDS, BUSY_BATCHES = 500, 9, 100
TOTAL = {"amount": "1000000000", "currency": "USD"}
POLICIES = {
    "no rule": {},
    "largest amount": {"max_amount": TOTAL},
    "daily total": {"max_total": TOTAL | {"day_offset": midday_offset()}},
    "rolling count": {"max_count": {"count": 10**9, "window_seconds": 3_600}},
}


def post_batch(api):
    batch = [transfer("cash", "income", "1") for _ in range(BATCH)]
    api.PostTransactions(transactions=batch, atomic=True, brief=True)


def post_singly(api):
    for _ in range(20):
        api.post("cash", "income", "1")


def compare(ledgers, work):
    """Measures the ledgers in turns, so that a busy machine slows them all alike."""
    seconds = {name: [] for name in ledgers}
    for _ in range(ROUNDS):
        for name, api in ledgers.items():
            started = time.perf_counter()
            work(api)
            seconds[name].append(time.perf_counter() - started)
    first = median(next(iter(seconds.values())))
    for name, samples in seconds.items():
        print(f"{work.__name__:12} {name:32} {median(samples) / first:.2f} x the time")


def ledger_with(rig, name, rules, batches=0):
    api = Api(rig.server.address, name.replace(" ", "-")).set_up()
    for _ in range(batches):
        post_batch(api)
    for check, parameters in rules.items():
        activate(api, check, check, **parameters)
    rig.settle(api.ledger)
    return api


def main():
    with open_rig() as rig:
        ledgers = {name: ledger_with(rig, name, rules) for name, rules in POLICIES.items()}
        compare(ledgers, post_singly)
        compare(ledgers, post_batch)
        windows = POLICIES["daily total"] | POLICIES["rolling count"]
        sizes = {f"{batches * BATCH} in the window": batches for batches in (1, BUSY_BATCHES)}
        compare(
            {name: ledger_with(rig, name, windows, n) for name, n in sizes.items()}, post_singly
        )


if __name__ == "__main__":
    main()
