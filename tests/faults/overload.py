"""Sends one ledger ten times what a replica can write, while the round's ledger stays quiet."""

import secrets
import statistics
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import grpc
import psutil

from counterfoil.v1 import ledger_pb2 as pb
from tests.faults.callers import postings
from tests.support.api import Api
from tests.support.harness import TIMEOUT_SECONDS, wait_until

FACTOR = 10
BATCH = 1_000
CAPACITY_BATCHES = 4
FLOOD_BATCHES = 150

_METHOD = "/counterfoil.v1.LedgerService/PostTransactions"
_BLANK = "#" * 16


class _Flood:
    """Sends calls on a schedule, whether or not the earlier ones have been answered."""

    def __init__(self, api):
        batch = postings(BATCH)
        for number, item in enumerate(batch):
            item["idempotency_key"] = f"{_BLANK}{number}"
        request = pb.PostTransactionsRequest(ledger=api.ledger, transactions=batch, brief=True)
        self._request = request.SerializeToString()
        self._method = api.channel.unary_unary(_METHOD)
        self.ended = []
        """The status code of each call, and the seconds that it took."""

    def send(self, count, per_second):
        """Sends the flood, and returns the seconds until every call was answered."""
        started, total = time.monotonic(), len(self.ended) + count
        calls = []
        for number in range(count):
            time.sleep(max(0, started + number / per_second - time.monotonic()))
            calls.append(self._send_one())
        wait_until(lambda: len(self.ended) == total, "the flood to be answered")
        return time.monotonic() - started

    def _send_one(self):
        request = self._request.replace(_BLANK.encode(), secrets.token_hex(8).encode())
        sent, call = time.monotonic(), self._method.future(request, timeout=TIMEOUT_SECONDS)
        call.add_done_callback(lambda _: self.ended.append((call.code(), time.monotonic() - sent)))
        return call


def overload(round):
    victim = round.victim
    busy = Api(victim.address, f"busy-{round.callers.ledger}").set_up()
    flood, memory = _Flood(busy), psutil.Process(victim.process.pid).memory_info
    capacity = CAPACITY_BATCHES / flood.send(CAPACITY_BATCHES, per_second=1_000)
    over = threading.Event()

    def watch(call):
        timings = []
        while not over.wait(0.05):
            started = time.monotonic()
            timings.append((call(), time.monotonic() - started))
        return zip(*timings, strict=True)

    with ThreadPoolExecutor() as pool:
        health = pool.submit(watch, victim.health)
        quiet = pool.submit(watch, lambda: round.callers.post(victim, postings(1)))
        sizes = pool.submit(watch, lambda: memory().rss)
        try:
            flood.send(FLOOD_BATCHES, FACTOR * capacity)
        finally:
            over.set()
    statuses, health_seconds = health.result()
    written = [code for code, _ in flood.ended if code is grpc.StatusCode.OK]
    refusals = [took for code, took in flood.ended if code is grpc.StatusCode.RESOURCE_EXHAUSTED]
    assert refusals and len(written) + len(refusals) == len(flood.ended)
    assert set(statuses) == {"SERVING"}
    assert (busy.balance("cash"), busy.findings()) == (f"{len(written) * BATCH}.00", [])
    return {
        "median seconds to refuse": statistics.median(refusals),
        "median seconds for health": statistics.median(health_seconds),
        "median seconds for a quiet write": statistics.median([*quiet.result()][1]),
        "MiB of memory": max(next(sizes.result())) / 2**20,
    }
