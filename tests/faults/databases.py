"""Faults of Postgres: an immediate stop, and three ways to fail over."""

import time
from concurrent.futures import ThreadPoolExecutor

from tests.faults.callers import postings
from tests.support.api import refused

_CANCEL_WAITS = "SELECT pg_cancel_backend(pid) FROM pg_stat_activity WHERE wait_event = 'SyncRep'"


def postgres_stopped(round):
    round.site.primary.stop_immediately()
    for replica in round.site.replicas:
        replica.wait_for_health("NOT_SERVING")
        with refused("DATABASE_UNAVAILABLE") as caught:
            round.callers.post(replica, postings(1))
        assert caught.value.code == "UNAVAILABLE"
        with refused("DATABASE_UNAVAILABLE"):
            round.callers.apis[replica].balance("cash")
    round.site.primary.start()
    return _resumption(round)


def failover(round):
    round.site.fail_over()
    return _resumption(round)


def failover_from_a_silent_primary(round):
    """Fails over from a dead machine, which neither closes connections nor refuses new ones."""
    for replica in round.site.replicas:
        replica.relays[round.site.primary].fall_silent()
    round.site.fail_over()
    return _resumption(round)


def failover_with_unreplicated_commits(round):
    """Cuts off the standby, cancels each commit's wait for it, and then fails over.

    The primary then shows writes that the failover loses. No server may show one of them, or sign a
    checkpoint that covers it.
    """
    site, callers, batch = round.site, round.callers, postings(1)
    site.replication.hold_replies()
    api, key = callers.apis[round.other], batch[0]["idempotency_key"]
    attempts = [
        lambda: callers.post(round.victim, batch),
        lambda: api.GetTransaction(idempotency_key=key),
        lambda: callers.post(round.victim, batch),
        lambda: callers.post(round.other, batch),
        api.GetCheckpoint,
        lambda: api.balance("cash"),
        lambda: next(api.Subscribe(from_head=True)),
        lambda: next(api.ExportJournal()),
    ]
    with ThreadPoolExecutor() as pool:
        answered = []
        for attempt in attempts:
            call = pool.submit(attempt)
            while not call.done():
                site.primary.query(_CANCEL_WAITS)
            answered.append(call.exception() is None)
    for replica in site.replicas:
        replica.wait_for_health("NOT_SERVING")
    site.fail_over()
    figures = _resumption(round)
    assert answered == [False] * len(attempts)
    assert callers.post(round.other, batch) is False
    return figures


def _resumption(round):
    started = time.monotonic()
    round.callers.wait_for_answers()
    return {"seconds until both write again": time.monotonic() - started}
