"""With no call to Verify, damage becomes an incident, a freeze, failing health and an alert."""

import hashlib
import shutil
import signal
from datetime import UTC

import pytest
from grpc_health.v1 import health_pb2, health_pb2_grpc

from counterfoil.v1 import integrity_pb2 as pb
from counterfoil_service.integrity.monitor.webhooks import Webhook
from counterfoil_service.runtime.errors import OperatorError
from counterfoil_service.store.postgres.leases import TERM_SECONDS
from counterfoil_service.store.writer.clock import Clock
from tests.support.api import Api, Refused, ledger_locked, refused, tamper, transfer
from tests.support.citus import as_ddl
from tests.support.command import Command
from tests.support.harness import ServerExited, execute, query, wait_until
from tests.support.hurried import HURRIED
from tests.support.receiver import Receiver

QUICK = "--sweep-rest-seconds", "0.1", "--sweep-percent", "50"
BOOKS = "ledger_id = (SELECT ledger_id FROM ledger.ledgers WHERE name = 'books')"
AUDIT = BOOKS.replace("books", "_audit")
SHIFT = f"UPDATE ledger.entries SET debits = debits + {{}} WHERE {BOOKS} AND position = 7"


@pytest.fixture
def receiver():
    with Receiver() as receiver:
        yield receiver


def books(server):
    """Records 1 to 6 set it up, and 7 to 9 are transactions that are checkpointed already."""
    api = Api(server.address, "books").set_up()
    api.posted = [api.post("cash", "income", "10") for _ in range(3)]
    api.GetCheckpoint()
    return api


def status_of(api):
    return api.GetIntegrityStatus().ledgers[0]


def health(api, service="counterfoil.integrity"):
    reply = health_pb2_grpc.HealthStub(api.channel).Check(
        health_pb2.HealthCheckRequest(service=service)
    )
    return reply.ServingStatus.Name(reply.status)


def open_incidents(api, ledger):
    return api.ListIncidents(ledger=ledger, state="INCIDENT_STATE_OPEN").incidents


def incident_on(api, ledger):
    (incident,) = wait_until(lambda: open_incidents(api, ledger), f"an incident on {ledger!r}")
    return incident


def is_frozen(api):
    try:
        api.CreateAccount(account="cash", type="ACCOUNT_TYPE_ASSET", currency="USD")
    except Refused as refusal:
        assert refusal.reason == "INCIDENT_OPEN"
        return True
    return False


def swept_again(api):
    for _ in range(2):
        last = status_of(api).sweep_time
        wait_until(lambda: status_of(api).sweep_time != last)  # noqa: B023


def apart(server, start_server, *arguments):
    """A replica with the same keys and a data directory of its own, as on another machine."""
    data_dir = server.data_dir.parent / "apart"
    shutil.copytree(server.data_dir / "keys", data_dir / "keys")
    return start_server(*arguments, database=server.database, data_dir=data_dir, env=HURRIED)


def test_an_edit_of_an_old_row_is_found_and_the_runbook_brings_the_ledger_back(
    start_server, receiver
):
    server = start_server(*QUICK, env=receiver.env | HURRIED)
    api, other = books(server), Api(server.address, "other").set_up()
    command = Command(server.address)
    assert health(api) == "SERVING"
    assert command("status").stdout.startswith("HEALTHY")

    tamper(server.database, SHIFT.format(5))
    alert = receiver.wait_for("incident.opened")
    incident = incident_on(api, "books")
    assert (alert["subject"], alert["ledger"]) == (incident.id, "books")
    assert [(each.position, each.reason) for each in incident.findings][:1] == [(7, "ROW_CHANGED")]
    with refused("INCIDENT_OPEN", incident.id):
        api.post("cash", "income", "1")
    wait_until(lambda: health(api) == "NOT_SERVING")
    assert health(api, "") == "SERVING"
    assert api.balance("cash") == "30.00"
    other.post("cash", "income", "1")
    swept_again(api)
    assert [each.id for each in api.ListIncidents(ledger="").incidents] == [incident.id]
    assert [line["incident_id"] for line in server.logs() if line["level"] == "critical"] == [
        incident.id
    ]
    assert not api.ListIntegritySnapshots().snapshots[0].valid

    assert incident.id in command("status", code=1).stdout
    assert "debits is 5, not 0" in command("incidents", "show", incident.id).stdout
    early = command("incidents", "resolve", incident.id, "--note", "looks fine", code=1)
    successor = incident_on(api, "books")
    assert f"Damage remains, so {successor.id} is open" in early.stderr
    assert is_frozen(api)

    server.database_url = server.database.admin_url
    repair = server.administer("repair", "--ledger", "books")
    assert repair.returncode == 0, repair.stderr
    command("verify", "--ledger", "books")
    command("incidents", "resolve", successor.id, "--note", "rebuilt from the records")
    api.post("cash", "income", "1")
    assert api.balance("cash") == "31.00"
    wait_until(lambda: health(api) == "SERVING")
    wait_until(lambda: len(receiver.alerts("incident.resolved")) == 2)
    swept_again(api)
    assert command.json("status")["state"] == "healthy"
    assert command.items("snapshots", "--ledger", "books")[0]["valid"]
    assert "incident.opened" in command("alerts", "--subject", incident.id).stdout
    assert len(command.items("incidents", "list")) == 2
    assert command.items("incidents", "list", "--open") == []
    assert api.findings(ledger="") == []
    wait_until(lambda: status_of(api).verified_position == 10)

    again = api.ResolveIncident(incident_id=successor.id, note="other words")
    assert again.replayed
    assert again.incident.resolution.note == "rebuilt from the records"
    first = api.ListIncidents(page_size=1)
    second = api.ListIncidents(page_size=1, page_token=first.next_page_token)
    assert [first.incidents[0].id, second.incidents[0].id] == [successor.id, incident.id]
    assert not second.next_page_token
    with refused("INCIDENT_NOT_FOUND"):
        other.GetIncident(incident_id=incident.id)
    with refused("INVALID_ARGUMENT", "note is required"):
        api.ResolveIncident(incident_id=incident.id, note=" ")


def test_a_callers_wrong_expectation_opens_no_incident(api):
    assert api.findings(expected={"position": 2, "hash": "0" * 64}) == [(2, "EXPECTED_MISMATCH")]
    assert not api.ListIncidents().incidents
    assert not is_frozen(api)


def test_the_freeze_outlives_the_incidents_rows_and_a_restart(start_server):
    server = start_server()
    api = books(server)
    tamper(server.database, SHIFT.format(5))
    assert api.findings()
    incident = incident_on(api, "books")
    server.kill()
    tamper(server.database, f"{SHIFT.format(-5)}; DELETE FROM ledger.incidents")
    server.start()
    with refused("INCIDENT_OPEN", incident.id):
        Api(server.address, "books").post("cash", "income", "1")


def test_a_falsified_row_that_the_writer_cached_does_not_outlive_the_incident(start_server):
    server = start_server("--sweep-rest-seconds", "1000", env=HURRIED)
    api = books(server)
    wait_until(lambda: api.ListIntegritySnapshots().snapshots)
    server.restart()
    api = Api(server.address, "books")
    floor = "UPDATE ledger.accounts SET min_balance = {} WHERE name = 'alice'"
    tamper(server.database, floor.format(-100))
    with pytest.raises(Refused):  # It loads alice, or else the sweep has been quicker.
        api.post("alice", "cash", "500")
    assert api.findings()
    tamper(server.database, floor.format(0))
    api.ResolveIncident(incident_id=incident_on(api, "books").id, note="put back")
    with refused("INSUFFICIENT_FUNDS"):
        api.post("alice", "cash", "1")


def test_with_the_audit_chain_damaged_incidents_still_alert_and_reach_every_replica(
    start_server, receiver
):
    server = start_server(*QUICK, env=receiver.env | HURRIED)
    api = books(server)
    replica = Api(apart(server, start_server).address, "books")
    wait_until(lambda: api.ListIntegritySnapshots().snapshots)
    relabel = f"UPDATE ledger.audit_events SET actor = '{{}}' WHERE {AUDIT} AND position = 2"
    tamper(server.database, relabel.format("x"))
    on_audit = incident_on(replica, "_audit")
    assert receiver.wait_for("incident.opened")["ledger"] == "_audit"
    head = api.GetLedger(ledger="_audit").ledger.head

    tamper(server.database, SHIFT.format(5))
    wait_until(lambda: is_frozen(replica))
    on_books = incident_on(replica, "books")
    assert not on_books.recorded
    (attempt,) = wait_until(lambda: api.ListAlertAttempts(subject=on_books.id).attempts)
    assert (attempt.delivered, attempt.position) == (True, 0)
    assert api.GetLedger(ledger="_audit").ledger.head == head

    tamper(server.database, f"{relabel.format('')}; {SHIFT.format(-5)}")
    swept_again(api)
    replica.ResolveIncident(incident_id=on_books.id, note="put back")
    wait_until(lambda: not is_frozen(api))
    replica.ResolveIncident(ledger="_audit", incident_id=on_audit.id, note="put back")
    wait_until(lambda: not any((server.data_dir / "incidents").iterdir()))
    wait_until(lambda: api.ListAlertAttempts(subject=on_books.id).attempts[-1].position)
    incidents = api.ListIncidents(ledger="").incidents
    assert {(each.id, each.recorded, each.state) for each in incidents} == {
        (each.id, True, pb.INCIDENT_STATE_RESOLVED) for each in (on_audit, on_books)
    }
    assert len(receiver.alerts("incident.opened")) == 2
    assert api.findings(ledger="") == []


def test_a_falsified_row_is_forgotten_at_the_resolution_even_while_a_write_is_under_way(
    start_server,
):
    server = start_server("--on-incident", "alert")
    api = books(server)
    minimum = f"UPDATE ledger.accounts SET min_balance = {{}} WHERE {BOOKS} AND name = 'alice'"
    tamper(server.database, minimum.format(-10_000))
    api = Api(server.restart().address, "books")
    api.post("cash", "alice", "1")  # The writer reads the false minimum.
    assert api.findings()
    tamper(server.database, minimum.format(0))
    with ledger_locked(server, "books"):
        with pytest.raises(Refused, match="DEADLINE_EXCEEDED"):
            api.post("cash", "income", "1", timeout=0.3)
        api.ResolveIncident(incident_id=incident_on(api, "books").id, note="put back")
    with refused("INSUFFICIENT_FUNDS"):
        api.post("alice", "bob", "50")


def test_alerts_are_retried_across_a_restart_and_each_attempt_is_kept(start_server, receiver):
    receiver.status = 307
    server = start_server("--on-incident", "alert", env=receiver.env | HURRIED)
    api = books(server)
    tamper(server.database, SHIFT.format(5))
    assert api.findings()
    assert not is_frozen(api)
    wait_until(lambda: len(api.ListAlertAttempts().attempts) >= 2)
    output = server.output()
    server.stop()
    receiver.status = 200
    api = Api(server.start().address, "books")
    receiver.wait_for("incident.opened")
    wait_until(lambda: (last := api.ListAlertAttempts().attempts[0]).delivered and last.position)

    attempts = api.ListAlertAttempts().attempts[::-1]
    ((path, alert_id, body),) = {request[:3] for request in receiver.requests}
    assert receiver.url.endswith(path)
    assert [(each.number, each.status) for each in attempts] == list(
        enumerate([307] * (len(attempts) - 1) + [200], 1)
    )
    assert {(each.alert_id, each.content_hash) for each in attempts} == {
        (alert_id, hashlib.sha256(body).hexdigest())
    }
    times = [each.time.ToNanoseconds() / 1e9 for each in attempts]
    assert times[1] - times[0] >= 1
    assert times[2] - times[1] >= 2
    stored = query(server.database.admin_url, "SELECT content FROM ledger.records")
    for secret in (path, receiver.secret.removeprefix("whsec_")):
        assert secret not in output + server.output() + str([bytes(row[0]) for row in stored])


@pytest.mark.parametrize(
    ("url", "secret", "message"),
    [
        ("ftp://127.0.0.1/hunter2", "whsec_" + "A" * 32, "--alert-url must be"),
        ("http://127.0.0.1/hunter2", "hunter2", "alerts need --alert-secret"),
    ],
)
def test_bad_alert_settings_are_refused_without_being_shown(url, secret, message):
    with pytest.raises(OperatorError, match=message) as caught:
        Webhook(url, secret, Clock())
    assert "hunter2" not in str(caught.value)


def test_a_server_with_bad_alert_settings_does_not_start(start_server):
    with pytest.raises(ServerExited, match="alerts need --alert-secret") as exited:
        start_server(env={"COUNTERFOIL_ALERT_URL": "http://127.0.0.1/hunter2"})
    assert "hunter2" not in str(exited.value)


def test_sweeps_make_snapshots_only_of_news_and_no_edit_of_bookkeeping_stops_them(start_server):
    server = start_server(*QUICK, env=HURRIED)
    api = books(server)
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
    swept_again(api)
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
    tamper(server.database, SHIFT.format(5))
    incident_on(Api(server.start().address, "books"), "books")


def test_a_replica_takes_over_from_a_paused_one_and_resumes_its_sweep(start_server):
    server = start_server("--sweep-percent", "5", "--sweep-rest-seconds", "0", env=HURRIED)
    replica = Api(apart(server, start_server, *QUICK).address, "books")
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


def test_a_changed_guard_is_an_incident_that_freezes_no_ledger(database, start_server):
    server = start_server(database=database, database_url=database.admin_url, env=HURRIED)
    api = books(server)
    assert api.GetIntegrityStatus(ledger="").state == pb.INTEGRITY_STATE_HEALTHY
    execute(
        database.admin_url,
        as_ddl("ALTER TABLE ledger.entries DISABLE TRIGGER refuse_change"),
    )
    status = api.GetIntegrityStatus()
    assert status.state == pb.INTEGRITY_STATE_DEGRADED
    assert [each.table for each in status.tables if not each.protected] == ["ledger.entries"]
    incident = incident_on(api, "")
    assert incident.summary.startswith("GUARD_CHANGED: entries: trigger refuse_change is disabled")
    assert not is_frozen(api)
    assert "guards mended: 1" in server.administer("repair").stdout
    resolved = api.ResolveIncident(ledger="", incident_id=incident.id, note="restored")
    assert not resolved.HasField("successor")
    assert api.GetIntegrityStatus(ledger="").state == pb.INTEGRITY_STATE_HEALTHY
