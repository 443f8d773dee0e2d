"""Compares searches of a large ledger with those of a small one, and measures those that scan."""

import asyncio
import random
import sys
import time
from functools import partial
from statistics import median

from counterfoil_service.rpc.calls import SEARCH_SECONDS
from counterfoil_service.rpc.paging import DEFAULT_PAGE_SIZE
from tests.bench.load import for_, latencies
from tests.bench.orders import COMMON, EARLY, LATE, Orders, describe_order, order
from tests.bench.results import Figure, milliseconds, per_second
from tests.bench.timing import compare, p99

SMALL = 10_000
AT_EACH_END = 5_000
"""An old or a new order is drawn from this many, so that few are asked for twice."""
SCANS = {"words": {"text": "samovar"}, "an amount": {"min_amount": "5000"}}
"""These match nothing."""
ROUNDS = 5


async def measure_search(small_rig, large_rig, transactions):
    """The small ledger has a Postgres of its own, so that its index is small too."""
    small = Orders(small_rig, "search", partial(describe_order, SMALL))
    large = Orders(large_rig, "search", partial(describe_order, transactions))
    async with small.load.channel, large.load.channel:
        for orders, size in ((small, SMALL), (large, transactions)):
            print(f"growing a ledger to {size:,} orders", file=sys.stderr)
            await orders.load.set_up()
            await orders.post(size)
            orders.rig.wait_for_checkpoint("search")
        figures = compare_searches(small, large)
        for name, filters in SCANS.items():
            figures += measure_scan(large, name, filters)
        return figures + await measure_postings_during_a_scan(large)


def compare_searches(small, large):
    def figure(name, search, **options):
        calls = (partial(search, orders, **options) for orders in (small, large))
        return compare(name, *calls, f"at {SMALL:,}", at_most=2)

    searches = {
        "an old order": _old_order,
        "a new order": _new_order,
        "an order that does not exist": _unknown_order,
        "a page of a value that half have": partial(_full_page, metadata=COMMON),
        "an order together with that value": _order_and_common_value,
    }
    figures = [
        figure(f"{name}, {first} first", search, newest_first=first == "newest")
        for name, search in searches.items()
        for first in ("oldest", "newest")
    ]
    return [
        *figures,
        figure("a value common in the newer half, oldest first", _full_page, metadata=LATE),
        figure(
            "a value common in the older half, newest first",
            _full_page,
            metadata=EARLY,
            newest_first=True,
        ),
        figure("the newest page", _full_page, newest_first=True),
    ]


def _old_order(orders, **options):
    _expect(orders, 1, metadata=order(random.randrange(AT_EACH_END)), **options)


def _new_order(orders, **options):
    number = orders.load.posted - 1 - random.randrange(AT_EACH_END)
    _expect(orders, 1, metadata=order(number), **options)


def _unknown_order(orders, **options):
    _expect(orders, 0, metadata=order(orders.load.posted + random.randrange(10**6)), **options)


def _full_page(orders, **filters):
    _expect(orders, DEFAULT_PAGE_SIZE, **filters)


def _order_and_common_value(orders, **options):
    number = random.randrange(1, orders.load.posted, 2)
    _expect(orders, 1, metadata=order(number) | COMMON, **options)


def _expect(orders, count, **filters):
    """Checks that one call gives the whole answer, so that stopping early cannot pass for speed."""
    reply = orders.api.ListTransactions(**filters)
    assert len(reply.transactions) == count, filters
    assert bool(reply.next_page_token) == (count == DEFAULT_PAGE_SIZE), filters


def measure_scan(orders, name, filters):
    pages, token = [], ""
    while token or not pages:
        started = time.perf_counter()
        reply = orders.api.ListTransactions(page_token=token, **filters)
        pages.append(time.perf_counter() - started)
        assert not reply.transactions
        token = reply.next_page_token
    return [
        Figure(
            f"a scan for {name}: records covered", per_second(orders.load.posted / sum(pages)), 1
        ),
        Figure(
            f"a scan for {name}: the longest of {len(pages)} pages",
            f"{max(pages):.2f} s",
            max(pages) / SEARCH_SECONDS,
            "its time limit",
            at_most=1.25,
        ),
    ]


async def measure_postings_during_a_scan(orders):
    async def during_a_page():
        page = asyncio.create_task(asyncio.to_thread(orders.api.ListTransactions, **SCANS["words"]))
        timings = await latencies(orders.load.post, lambda: not page.done())
        await page
        return timings

    quiet, busy = [], []
    for _ in range(ROUNDS):
        quiet += await latencies(orders.load.post, for_(SEARCH_SECONDS))
        busy += await during_a_page()
    return [
        Figure(
            f"{name} of a posting during a scan",
            milliseconds(statistic(busy)),
            statistic(busy) / statistic(quiet),
            "without",
            at_most=5,
        )
        for name, statistic in (("median latency", median), ("99th percentile", p99))
    ]
