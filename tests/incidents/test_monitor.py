"""Damage opens an incident, which freezes the ledger, fails health and sends an alert."""

import pytest
from grpc_health.v1 import health_pb2, health_pb2_grpc

from counterfoil.v1 import integrity_pb2 as pb
from tests.support.api import Api, Refused, ledger_locked, refused, tamper
from tests.support.citus import as_ddl
from tests.support.command import Command
from tests.support.harness import execute, wait_until
from tests.support.hurried import HURRIED
from tests.support.incidents import (
    ADD_TO_DEBITS,
    AUDIT,
    BOOKS,
    QUICK_SWEEPS,
    incident_on,
    is_frozen,
    set_up_books,
    start_separate_replica,
    status_of,
    wait_for_sweeps,
)


def health(api, service="counterfoil.integrity"):
    reply = health_pb2_grpc.HealthStub(api.channel).Check(
        health_pb2.HealthCheckRequest(service=service)
    )
    return reply.ServingStatus.Name(reply.status)


def test_an_edit_of_an_old_row_is_found_and_the_runbook_brings_the_ledger_back(
    start_server, receiver
):
    server = start_server(*QUICK_SWEEPS, env=receiver.env | HURRIED)
    api, other = set_up_books(server), Api(server.address, "other").set_up()
    command = Command(server.address)
    assert health(api) == "SERVING"
    assert command("status").stdout.startswith("HEALTHY")

    tamper(server.database, ADD_TO_DEBITS.format(5))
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
    wait_for_sweeps(api, 2)
    assert [each.id for each in api.ListIncidents(ledger="").incidents] == [incident.id]
    assert [line["incident_id"] for line in server.logs() if line["level"] == "critical"] == [
        incident.id
    ]
    assert not api.ListIntegritySnapshots().snapshots[0].valid

    assert incident.id in command("status", code=1).stdout
    assert "debits is 5, not 0" in command("incidents", "show", incident.id).stdout
    early = command("incidents", "resolve", incident.id, "--note", "looks fine", code=1)
    successor = incident_on(api, "books")
    assert f"Damage remains, so incident {successor.id} is open" in early.stderr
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
    wait_for_sweeps(api, 2)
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
    api = set_up_books(server)
    tamper(server.database, ADD_TO_DEBITS.format(5))
    assert api.findings()
    incident = incident_on(api, "books")
    server.kill()
    tamper(server.database, f"{ADD_TO_DEBITS.format(-5)}; DELETE FROM ledger.incidents")
    server.start()
    with refused("INCIDENT_OPEN", incident.id):
        Api(server.address, "books").post("cash", "income", "1")


def test_a_falsified_row_that_the_writer_cached_does_not_outlive_the_incident(start_server):
    server = start_server("--sweep-rest-seconds", "1000", env=HURRIED)
    api = set_up_books(server)
    wait_until(lambda: api.ListIntegritySnapshots().snapshots)
    server.restart()
    api = Api(server.address, "books")
    floor = "UPDATE ledger.accounts SET min_balance = {} WHERE name = 'alice'"
    tamper(server.database, floor.format(-100))
    # This caches alice's row, unless a sweep has already frozen the ledger.
    with pytest.raises(Refused):
        api.post("alice", "cash", "500")
    assert api.findings()
    tamper(server.database, floor.format(0))
    api.ResolveIncident(incident_id=incident_on(api, "books").id, note="put back")
    with refused("INSUFFICIENT_FUNDS"):
        api.post("alice", "cash", "1")


def test_with_the_audit_chain_damaged_incidents_still_alert_and_reach_every_replica(
    start_server, receiver
):
    server = start_server(*QUICK_SWEEPS, env=receiver.env | HURRIED)
    api = set_up_books(server)
    replica = Api(start_separate_replica(server, start_server).address, "books")
    wait_until(lambda: api.ListIntegritySnapshots().snapshots)
    relabel = f"UPDATE ledger.audit_events SET actor = '{{}}' WHERE {AUDIT} AND position = 2"
    tamper(server.database, relabel.format("x"))
    on_audit = incident_on(replica, "_audit")
    assert receiver.wait_for("incident.opened")["ledger"] == "_audit"
    head = api.GetLedger(ledger="_audit").ledger.head

    tamper(server.database, ADD_TO_DEBITS.format(5))
    wait_until(lambda: is_frozen(replica))
    on_books = incident_on(replica, "books")
    assert not on_books.recorded
    (attempt,) = wait_until(lambda: api.ListAlertAttempts(subject=on_books.id).attempts)
    assert (attempt.delivered, attempt.position) == (True, 0)
    assert api.GetLedger(ledger="_audit").ledger.head == head

    tamper(server.database, f"{relabel.format('')}; {ADD_TO_DEBITS.format(-5)}")
    wait_for_sweeps(api, 2)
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
    api = set_up_books(server)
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


def test_a_changed_guard_is_an_incident_that_freezes_no_ledger(database, start_server):
    server = start_server(database=database, database_url=database.admin_url, env=HURRIED)
    api = set_up_books(server)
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
