"""Sweeps record integrity snapshots, and resume after a restart or a takeover."""

import signal
from datetime import UTC

import pytest

from counterfoil_service.store.postgres.leases import TERM_SECONDS
from tests.support.api import Api, tamper, transfer
from tests.support.harness import execute, query, wait_until
from tests.support.hurried import HURRIED
from tests.support.incidents import (
    ADD_TO_DEBITS,
    AUDIT,
    QUICK_SWEEPS,
    incident_on,
    set_up_books,
    start_separate_replica,
    status_of,
    wait_for_sweeps,
)


def test_only_a_changed_sweep_is_recorded_and_no_edit_of_bookkeeping_stops_sweeps(start_server):
    server = start_server(*QUICK_SWEEPS, env=HURRIED)
    api = set_up_books(server)
    wait_until(lambda: status_of(api).swept_position == 9)
    wait_until(lambda: api.ListIntegritySnapshots(ledger="_audit").snapshots)
    snapshot = api.ListIntegritySnapshots().snapshots[0]
    assert (snapshot.head, snapshot.valid) == (api.head(), True)
    assert query(
        server.database.admin_url,
        f"SELECT encode(sha256(content), 'hex') FROM ledger.records WHERE {AUDIT} "
        "AND position = $1",
        snapshot.position,
    ) == [(snapshot.content_hash,)]
    assert api.VerifyTransaction(transaction_id=api.posted[0].id).HasField("last_sweep_time")
    audit_head = api.GetLedger(ledger="_audit").ledger.head
    wait_for_sweeps(api, 2)
    assert api.GetLedger(ledger="_audit").ledger.head == audit_head
    api.post("cash", "income", "1")
    wait_until(lambda: api.ListIntegritySnapshots().snapshots[0].head.position == 10)
    assert api.ListIntegritySnapshots().snapshots[0].sweeps > 2

    server.stop()
    execute(
        server.database.admin_url,
        "INSERT INTO bookkeeping.leases VALUES ('monitor', 'nobody', 'infinity');"
        "UPDATE bookkeeping.notices SET body = 'not JSON'",
    )
    tamper(server.database, ADD_TO_DEBITS.format(5))
    incident_on(Api(server.start().address, "books"), "books")


@pytest.mark.slow
def test_a_replica_takes_over_from_a_paused_one_and_resumes_its_sweep(start_server):
    server = start_server("--sweep-percent", "5", "--sweep-rest-seconds", "0", env=HURRIED)
    replica = Api(start_separate_replica(server, start_server, *QUICK_SWEEPS).address, "books")
    api = Api(server.address, "books").set_up()
    api.PostTransactions(transactions=[transfer("cash", "income", "1") for _ in range(1000)])
    wait_until(lambda: status_of(api).sweeping_position)
    server.process.send_signal(signal.SIGSTOP)
    try:
        assert status_of(replica).swept_position < 1006
        ((paused_at,),) = query(server.database.admin_url, "SELECT now()")
        most_of_a_term = f"interval '{TERM_SECONDS - 1} s'"
        execute(
            server.database.admin_url,
            f"UPDATE bookkeeping.leases SET expire_time = expire_time - {most_of_a_term}",
        )
        wait_until(lambda: status_of(replica).swept_position == 1006)
    finally:
        server.process.send_signal(signal.SIGCONT)
    snapshot = replica.ListIntegritySnapshots().snapshots[0]
    assert snapshot.start_time.ToDatetime(UTC) < paused_at < snapshot.end_time.ToDatetime(UTC)
