"""Listing the audit log, and adding to it."""

import pytest

from tests.support.api import Api, refused, tamper
from tests.support.command import Command
from tests.support.credentials import bearing, make_token

EVENT = {"category": "billing", "event_type": "plan_changed"}


def without_sweeps(events):
    """The monitor may finish a sweep of the test's ledger at any moment, and log it."""
    return [event for event in events if event.event_type != "sweep_finished"]


def positions(api, **filters):
    """Returns the positions of the matching events, from every page."""
    found, token = [], ""
    while True:
        page = api.ListAuditEvents(page_token=token, **filters)
        found += [event.position for event in without_sweeps(page.events)]
        if not (token := page.next_page_token):
            return found


def test_an_event_is_listed_with_all_its_fields(api):
    fields = EVENT | {"message": 'to "gold" <é>', "amount": "-9.50", "actor": "ann"}
    recorded = api.RecordAuditEvent(**fields, currency="eur", metadata={"plan": "gold"}).event
    api.Verify()
    event, verified = without_sweeps(api.ListAuditEvents().events)
    assert event == recorded
    assert {name: getattr(event, name) for name in fields} == fields
    assert (event.currency, dict(event.metadata), event.external) == ("EUR", {"plan": "gold"}, True)
    assert (event.principal, event.peer[:10]) == ("anonymous", "127.0.0.1:")
    assert (verified.event_type, verified.external) == ("verified", False)
    assert api.findings(ledger="_audit") == []


def test_filters_and_pages(api):
    a, b, c = (
        api.RecordAuditEvent(**EVENT | changes).event
        for changes in ({"actor": "ann"}, {"category": "crm"}, {"event_type": "closed"})
    )
    for filters, events in [
        ({}, [a, b, c]),
        ({"newest_first": True}, [c, b, a]),
        ({"category": "billing"}, [a, c]),
        ({"event_type": "closed"}, [c]),
        ({"actor": "ann"}, [a]),
        ({"principal": "nobody"}, []),
        ({"start_time": b.record_time, "end_time": c.record_time}, [b]),
    ]:
        assert positions(api, page_size=1, **filters) == [event.position for event in events]


def test_large_events_are_paged_by_bytes(api):
    metadata = {"text": "x" * 16_000}
    made = [api.RecordAuditEvent(**EVENT, metadata=metadata).event.position for _ in range(270)]
    assert positions(api, page_size=1000) == made


def test_an_idempotency_key_belongs_to_its_principal_on_any_connection(server, api):
    request = EVENT | {"idempotency_key": "k", "currency": "EUR"}
    first = api.RecordAuditEvent(**request, amount="9.50")
    again = Api(server.address, api.ledger).RecordAuditEvent(**request, amount="9.5")
    assert (again.replayed, again.event) == (True, first.event)
    with refused("IDEMPOTENCY_KEY_REUSED"):
        api.RecordAuditEvent(**request, amount="1")
    other = bearing(make_token(server, "crm", "poster"), server, api.ledger)
    assert not other.RecordAuditEvent(**request, amount="1").replayed


@pytest.mark.parametrize(
    ("changes", "reason"),
    [
        ({"category": "access"}, "INVALID_ARGUMENT"),
        ({"idempotency_key": ""}, "INVALID_ARGUMENT"),
        ({"amount": "1e3", "currency": "EUR"}, "INVALID_AMOUNT"),
        ({"ledger": "no-such"}, "LEDGER_NOT_FOUND"),
    ],
)
def test_a_bad_event_is_refused(server, changes, reason):
    with refused(reason):
        Api(server.address, "").RecordAuditEvent(**EVENT | changes)


def test_a_damaged_record_does_not_hide_the_others(start_server):
    server = start_server()
    api = Api(server.address, "")
    a, b, c = (api.RecordAuditEvent(**EVENT, message="fine").event.position for _ in range(3))
    tamper(
        server.database,
        f"DELETE FROM ledger.records WHERE position = {a};"
        f"UPDATE ledger.records SET content = '[' WHERE position = {b}",
    )
    events = api.ListAuditEvents(category="billing").events
    damaged = {event.position: "run Verify" in event.message for event in events}
    assert damaged == {a: True, b: True, c: False}


def test_the_audit_command_records_and_lists_events(server, api):
    counterfoil = Command(server.address, api.ledger)
    counterfoil("audit", "record", "billing", "opened", "--message", "\x1b[2Jhello")
    counterfoil("audit", "record", "billing", "paid", "--amount", "9.50", "--currency", "EUR")
    assert (
        counterfoil.json("audit", "list", "--category", "billing", "--last", "1")["amount"]
        == "9.50"
    )
    assert "\\x1b[2Jhello" in counterfoil("audit", "list", "--event-type", "opened").stdout
