"""Callers who write to one ledger through any replica, and remember what was acknowledged."""

import random
import threading
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import partial

from counterfoil.v1.transfer_pb2 import TRANSFER_STATE_COMPLETED
from tests.support.api import Refused, transfer
from tests.support.harness import wait_until

CALLERS = 6
BATCH = 60
"""A batch this large makes the writer use COPY and a separate COMMIT.

A single posting is stored and committed by one statement.
"""
TIMEOUT_SECONDS = 2
ATTEMPTS = 2_000

# An empty reason means that gRPC gave up: the replica was dead, or the deadline passed.
_RETRIED = {"", "DATABASE_UNAVAILABLE", "SHUTTING_DOWN", "CONTENDED", "CLOCK_SKEW"}


class Callers:
    def __init__(self, replicas, ledger, seed):
        self.ledger = ledger
        self.apis = {replica: replica.api(ledger) for replica in replicas}
        self.acknowledged = {}
        """The position and hash in the first reply for each idempotency key."""
        self.transfers = 0
        """How many transfers to the ledger `abroad` were acknowledged as completed."""
        self.answers = Counter()
        """How many requests each replica has acknowledged."""
        self.refusals = Counter()
        self._seed = seed
        self._stopping = threading.Event()
        self._running = []
        self.apis[replicas[0]].set_up()
        self.abroad = replicas[0].api(f"abroad-{ledger}").set_up()

    @contextmanager
    def calling(self):
        """Keeps posting during the block. At exit, each caller retries until it is acknowledged."""
        with ThreadPoolExecutor(CALLERS + 1) as pool:
            self._running = [pool.submit(self._keep_posting, number) for number in range(CALLERS)]
            self._running.append(pool.submit(self._keep_transferring))
            try:
                yield
            finally:
                self._stopping.set()
        for caller in self._running:
            caller.result()

    def wait_for_answers(self, *replicas):
        """Waits until each of these replicas (by default all) acknowledges another request."""
        before = self.answers.copy()

        def answered():
            for caller in self._running:
                assert not caller.done(), caller.result()
            return all(self.answers[each] > before[each] for each in replicas or self.apis)

        wait_until(answered, "writes to be acknowledged")

    def post(self, replica, batch, **options):
        """Makes one attempt, and returns whether the reply was a replay."""
        api = self.apis[replica]
        if len(batch) == 1:
            results = [api.PostTransaction(**batch[0], **options)]
        else:
            results = api.PostTransactions(transactions=batch, **options).results
        for item, result in zip(batch, results, strict=True):
            assert result.HasField("transaction"), result
            place = result.transaction.position, result.transaction.hash
            assert self.acknowledged.setdefault(item["idempotency_key"], place) == place
        self.answers[replica] += 1
        return results[0].replayed

    def post_until_acknowledged(self, batch, chance):
        return self._until_acknowledged(partial(self.post, batch=batch), chance)

    def _until_acknowledged(self, attempt, chance):
        for _ in range(ATTEMPTS):
            try:
                return attempt(chance.choice(list(self.apis)), timeout=TIMEOUT_SECONDS)
            except Refused as refusal:
                if refusal.reason not in _RETRIED:
                    raise
                self.refusals[refusal.code, refusal.reason] += 1
                assert self.refusals["DEADLINE_EXCEEDED", ""] < 40 * CALLERS, "nothing answers"
                threading.Event().wait(0.03)
        raise AssertionError(f"never acknowledged: {self.refusals}")

    def check(self):
        """Asserts that the ledger has exactly the acknowledged writes, where their replies said."""
        api, stored, token = next(iter(self.apis.values())), [], ""
        while True:
            page = api.ListTransactions(page_size=1_000, page_token=token)
            stored += [each for each in page.transactions if "transfer.hash" not in each.metadata]
            if not (token := page.next_page_token):
                break
        keys = Counter(each.idempotency_key for each in stored)
        assert not [key for key, count in keys.items() if count > 1], "writes were doubled"
        assert not self.acknowledged.keys() - keys.keys(), "acknowledged writes were lost"
        places = {each.idempotency_key: (each.position, each.hash) for each in stored}
        assert places == self.acknowledged, "writes were moved, or made up"
        times = [each.record_time.ToDatetime() for each in sorted(stored, key=lambda t: t.position)]
        assert times == sorted(times)
        assert api.balance("cash") == f"{len(stored)}.00"
        assert self.abroad.balance("bob") == f"{self.transfers}.00", "a transfer is lost or doubled"
        income = api.GetBalance(account="income").balance
        assert income.posted == income.available == f"{len(stored) - self.transfers}.00"
        assert api.findings() == self.abroad.findings() == []
        assert len({each.GetCheckpoint().checkpoint for each in self.apis.values()}) == 1

    def _keep_posting(self, number):
        chance = random.Random(f"{self._seed} {number}")
        while not self._stopping.wait(chance.uniform(0, 0.04)):
            self.post_until_acknowledged(postings(BATCH if chance.random() < 0.05 else 1), chance)

    def _keep_transferring(self):
        """Sends each transfer again, with its key, until a reply says that it has completed."""
        chance = random.Random(f"{self._seed} transfers")
        while not self._stopping.wait(chance.uniform(0, 0.04)):
            wait_until(partial(self._until_acknowledged, self._transfer, chance), "a transfer")
            self.transfers += 1

    def _transfer(self, replica, timeout):
        reply = self.apis[replica].CreateTransfer(
            account="income",
            destination_ledger=self.abroad.ledger,
            destination_account="bob",
            amount="1",
            idempotency_key=f"transfer-{self.transfers}",
            timeout=timeout,
        )
        return reply.transfer.state == TRANSFER_STATE_COMPLETED


def postings(count, **fields):
    return [transfer("cash", "income", "1", **fields) for _ in range(count)]
