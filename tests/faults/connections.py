"""Faults of a replica's connections, to Postgres and to its caller, during a commit."""

import secrets
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

from counterfoil.v1 import ledger_pb2 as pb
from counterfoil.v1.ledger_pb2_grpc import LedgerServiceStub
from tests.faults.callers import BATCH, postings
from tests.support.api import Refused
from tests.support.harness import wait_until


def commit_cut(moment, round):
    """Cuts the connection to Postgres. The replica must learn the outcome, unseen by its caller."""
    with trapped(round, moment, cut=True) as posting:
        assert posting.result() is False, "a first attempt was answered as a replay"


def commit_stalled(moment, round):
    """Stalls a commit, sometimes for so long that the other replica takes the ledger's lock."""
    with trapped(round, moment, cut=False) as posting:
        if round.chance.random() < 0.1:
            round.callers.post(round.other, postings(1))
        else:
            time.sleep(round.chance.uniform(0.1, 1))
        assert not posting.done()
        round.relay.release()
        assert posting.result() is False, "a first attempt was answered as a replay"


def caller_cancels(round):
    """Cancels a call during its commit. The commit must finish, so that a retry is a replay."""
    batch, trap = _bait(round, round.chance.choice(["before", "during", "after"]), cut=False)
    request = pb.PostTransactionsRequest(ledger=round.callers.ledger, transactions=batch)
    stub = LedgerServiceStub(round.callers.apis[round.victim].channel)
    call = stub.PostTransactions.future(request)
    wait_until(trap.sprung.is_set, "the commit")
    assert call.cancel()
    time.sleep(0.1)
    round.relay.release()
    assert round.callers.post(round.other, batch) is True


def caller_times_out(round):
    """Lets a call time out, and retries on the other replica during the first commit."""
    batch, trap = _bait(round, round.chance.choice(["before", "during", "after"]), cut=False)
    with ThreadPoolExecutor() as pool:
        # On a busy machine, a call may time out before it reaches the commit.
        while not trap.sprung.is_set():
            late = pool.submit(round.callers.post, round.victim, batch, timeout=0.4).exception()
            assert isinstance(late, Refused) and late.code == "DEADLINE_EXCEEDED"
        retry = pool.submit(round.callers.post, round.other, batch)
        time.sleep(0.1)
        round.relay.release()
        retry.result()


@contextmanager
def trapped(round, moment, *, cut):
    """Posts through the victim, and yields the call's future once the relay traps its commit."""
    batch, trap = _bait(round, moment, cut=cut)
    with ThreadPoolExecutor() as pool:
        posting = pool.submit(round.callers.post, round.victim, batch)
        try:
            wait_until(trap.sprung.is_set, "the commit")
            yield posting
        finally:
            round.relay.release()
    round.callers.post_until_acknowledged(batch, round.chance)


def _bait(round, moment, *, cut):
    """Returns some postings, and a trap for their commit.

    A single posting commits in the statement that inserts it. A batch has a separate COMMIT.
    """
    mark, count = secrets.token_hex(8), round.chance.choice([1, BATCH])
    marks = [mark.encode()] + [b"COMMIT"] * (count > 1)
    return postings(count, description=mark), round.relay.set_trap(marks, moment, cut=cut)
