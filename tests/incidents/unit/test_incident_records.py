"""Each state of an incident reaches the audit chain once, with its alert."""

import json
from datetime import UTC, datetime, timedelta

from msgspec.structs import replace

from counterfoil_service.domain.chain.alerts import AlertRow
from counterfoil_service.domain.chain.audit import AuditRow
from counterfoil_service.integrity.monitor.incident_model import (
    ALERTED_FINDINGS,
    Evidence,
    Incident,
    IncidentRow,
    RecordIncident,
    Resolution,
)

NOON = datetime(2026, 3, 2, 12, tzinfo=UTC)
FINDINGS = tuple(Evidence(position, "ROW_CHANGED", "changed") for position in range(7, 37))
OPENED = Incident("inc_1", "books", NOON, FINDINGS, len(FINDINGS))
RESOLVED = replace(OPENED, resolution=Resolution(NOON + timedelta(hours=1), "put back", "root"))


def test_replicas_that_record_the_same_incident_write_each_state_once(ledger):
    for version in (OPENED, OPENED, RESOLVED, OPENED, RESOLVED):
        ledger.run(RecordIncident(version))
    assert [row.resolved for row in ledger.rows(IncidentRow)] == [False, True]
    assert [row.event_type for row in ledger.rows(AuditRow)] == [
        "incident_opened",
        "incident_resolved",
    ]


def test_an_alert_is_the_same_before_and_after_its_incident_is_recorded(ledger):
    for version in RESOLVED.history():
        ledger.write(RecordIncident, version)
    recorded = [replace(row, position=0) for row in ledger.rows(AlertRow)]
    assert recorded == [OPENED.alert_row(), RESOLVED.alert_row()]
    assert recorded[0].id != recorded[1].id


def test_an_alert_lists_the_first_findings_and_counts_them_all():
    data = json.loads(OPENED.alert_row().body)["data"]
    assert data["message"] == "ROW_CHANGED at position 7: changed"
    assert (len(data["findings"]), data["findings_count"]) == (ALERTED_FINDINGS, 30)
