"""An incident from start to end, on a server with an alert receiver."""

from tests.support.api import tamper
from tests.support.harness import wait_until


def have_an_incident(server, api):
    """The monitor's records come of no call, so `samples` has none of them."""
    rename = "UPDATE ledger.accounts SET owner = '{}' WHERE position = 3 AND ledger_id = {}"
    ledger_id = "(SELECT ledger_id FROM ledger.ledgers WHERE name = 'damaged')"
    tamper(server.database, rename.format("x", ledger_id))
    assert api.findings() == [(3, "ROW_CHANGED")]
    tamper(server.database, rename.format("", ledger_id))
    api.ResolveIncident(incident_id=api.ListIncidents().incidents[0].id, note="put back")
    wait_until(lambda: any(each.position for each in api.ListAlertAttempts().attempts))
    wait_until(lambda: api.ListIntegritySnapshots(ledger="").snapshots)
