"""Measures how one ledger with many accounts behaves as it grows tenfold."""

import asyncio
import random
import sys
import time
from datetime import UTC, datetime, timedelta
from itertools import count
from statistics import median

from tests.bench.load import BATCH, BATCH_CALLERS, HOT, Load, for_, latencies
from tests.bench.results import Figure, milliseconds, per_second
from tests.bench.rig import sampling
from tests.bench.timing import READS, compare, compare_medians, p99, seconds_of
from tests.support.api import Api

YEAR_START = datetime(2025, 1, 1, tzinfo=UTC)
YEAR = timedelta(days=365)
BACKDATED_EVERY = 100
BACKDATED_DAYS = 30
ROUNDS = 5
STARTS = 15
SMALL = "a tenth the size"


async def measure_growth(small_rig, large_rig, transactions):
    """Measures two servers in turns, so that changes in the machine's speed affect both alike."""
    accounts = transactions // 10
    small = Books(small_rig, transactions // 10, accounts)
    large = Books(large_rig, transactions, accounts)
    stretch = transactions // 100
    async with small.load.channel, large.load.channel:
        with sampling(large_rig.memory_megabytes, 1) as memory:
            for books in (small, large):
                await books.grow(leaving=ROUNDS * stretch)
            rates = [(await small.post(stretch), await large.post(stretch)) for _ in range(ROUNDS)]
            before, after = map(median, zip(*rates, strict=True))
            figures = [Figure("posting", per_second(after), after / before, SMALL, at_least=0.8)]
            figures += _reads(small, large)
            figures += [large.past_balance(), large.report(), large.month_end()]
            figures.append(await large.latency_during_verify())
            await asyncio.to_thread(large.export)
    peak = max(memory)
    figures.append(Figure("peak memory, with workers", f"{peak:.0f} MB", peak, at_most=300))
    return [*figures, _start_up(small, large)]


def _reads(small, large):
    return [
        compare("a current balance", small.balance, large.balance, SMALL, at_most=1.5),
        compare("a page of entries", small.entries, large.entries, SMALL, at_most=1.5),
        compare("a receipt", small.receipts(), large.receipts(), SMALL, at_most=1.5),
    ]


def _start_up(small, large):
    timings = [(small.start_seconds(), large.start_seconds()) for _ in range(STARTS)]
    return compare_medians("from a start to the first posting", timings, SMALL, at_most=1.1)


class Books:
    """A ledger whose transactions are spread over a year. One in 100 is up to a month backdated."""

    def __init__(self, rig, transactions, accounts):
        self.rig, self.transactions = rig, transactions
        self.load = Load(rig.server.address, "growth", accounts)
        self.api = Api(rig.server.address, "growth")
        self.posting_seconds = 0
        self._numbers = count()
        self._random = random.Random(2)

    async def grow(self, leaving):
        print(f"growing a ledger to {self.transactions:,} transactions", file=sys.stderr)
        await self.load.set_up()
        await self.post(self.transactions - leaving)

    async def post(self, transactions):
        batches = iter(range(transactions // BATCH))

        async def post_some():
            for _ in batches:
                await self.load.post_batch(self._date)

        before, started = self.load.posted, time.perf_counter()
        await asyncio.gather(*(post_some() for _ in range(BATCH_CALLERS)))
        seconds = time.perf_counter() - started
        self.posting_seconds += seconds
        # This avoids `settle`, as frequent Postgres checkpoints would log each index page whole.
        self.rig.wait_for_checkpoint("growth")
        return (self.load.posted - before) / seconds

    def _date(self, request):
        for transaction, number in zip(request.transactions, self._numbers, strict=False):
            when = YEAR_START + YEAR * (number / self.transactions)
            if number % BACKDATED_EVERY == 0:
                when -= timedelta(days=self._random.uniform(0, BACKDATED_DAYS))
            transaction.effective_time.FromDatetime(when)

    def balance(self):
        self.api.GetBalance(account=HOT)

    def entries(self):
        self.api.ListEntries(account=HOT)

    def receipts(self):
        """Returns a function that fetches receipts of transactions from all over the chain."""
        names = self._random.choices(self.load.accounts, k=READS)
        pages = [self.api.ListEntries(account=name, page_size=1) for name in names]
        ids = [entry.transaction_id for page in pages for entry in page.entries]
        return lambda: self.api.GetReceipt(transaction_id=self._random.choice(ids))

    def start_seconds(self):
        """Times a start, and then stops the server so that it does not slow the other's start."""

        def start_and_post():
            Api(self.rig.server.start().address, "growth").post(HOT, self.load.accounts[0], "1")

        self.rig.server.stop()
        seconds = seconds_of(start_and_post)
        self.rig.server.stop()
        return seconds

    def past_balance(self):
        def past():
            self.api.GetBalance(account=HOT, as_of=YEAR_START + YEAR * self._random.random())

        return compare("a balance at a past time", self.balance, past, "a current one", at_most=10)

    def report(self):
        request = {"kind": "REPORT_KIND_TRIAL_BALANCE", "period": "2025-06"}
        seconds = seconds_of(lambda: list(self.api.GetReport(**request)))
        share = seconds / self.posting_seconds
        return Figure("a month's trial balance", f"{seconds:.1f} s", share, "posting", at_most=0.05)

    def month_end(self):
        def make_and_download():
            packet = self.api.CreateMonthEnd(month="2025-06", timeout=600).packet
            assert packet.reconciled and list(self.api.DownloadPacket(packet_id=packet.id))

        seconds = seconds_of(make_and_download)
        share = seconds / self.posting_seconds
        return Figure("a month-end report", f"{seconds:.1f} s", share, "posting", at_most=0.05)

    async def latency_during_verify(self):
        await latencies(self.load.post, for_(2))
        quiet = p99(await latencies(self.load.post, for_(10)))
        verifying = asyncio.create_task(self.load.verify_rate())
        busy = p99(await latencies(self.load.post, lambda: not verifying.done()))
        await verifying
        name = "99th percentile of a posting during Verify"
        return Figure(name, milliseconds(busy), busy / quiet, "without", at_most=3)

    def export(self):
        assert sum(len(part.data) for part in self.api.Export(timeout=3600))
