"""The month-end reports that a server makes by itself."""

from datetime import UTC, datetime, timedelta

from tests.support.api import Api, day, refused, transfer
from tests.support.harness import wait_until

FREQUENT_SWEEPS = "--sweep-rest-seconds", "0.3"


def test_no_caller_can_take_the_key_of_a_scheduled_report(api):
    key = "counterfoil/month-end/2026-03"
    with refused("INVALID_ARGUMENT", "the server's own"):
        api.post("cash", "alice", "5", idempotency_key=key)
    batch = [transfer("cash", "alice", "5"), transfer("cash", "alice", "5", idempotency_key=key)]
    with refused("INVALID_ARGUMENT", "the server's own"):
        api.PostTransactions(transactions=batch, atomic=True)
    neighbour, taker = api.PostTransactions(transactions=batch).results
    assert "the server's own" in taker.error.message
    assert neighbour.HasField("transaction") and not neighbour.replayed


def test_replicas_make_the_report_that_is_due_once(start_server):
    flags = "--month-end-day", "1", *FREQUENT_SWEEPS
    first = start_server(*flags)
    second = start_server(*flags, database=first.database, data_dir=first.data_dir)
    new, old = (Api(first.address, name).set_up() for name in ("a-new", "b-old"))
    new.post("cash", "alice", "5")
    old.post("cash", "alice", "5", effective_time=day("2020-01-01"))
    (packet,) = wait_until(lambda: old.ListPackets().packets, "the report")
    last_month = datetime.now(UTC).replace(day=1) - timedelta(days=1)
    assert (packet.month, packet.principal) == (f"{last_month:%Y-%m}", "counterfoil")

    first.stop()
    later = Api(second.address, "c-later").set_up()
    later.post("cash", "alice", "5", effective_time=day("2020-01-01"))
    wait_until(lambda: later.ListPackets().packets, "the other replica's report")
    counts = [len(later.ListPackets(ledger=each.ledger).packets) for each in (new, old)]
    assert counts == [0, 1]
