"""A running server retries its alerts, records each attempt, and never shows the secret."""

import hashlib

import pytest

from tests.support.api import Api, tamper
from tests.support.harness import ServerExited, query, wait_until
from tests.support.hurried import HURRIED
from tests.support.incidents import (
    ADD_TO_DEBITS,
    is_frozen,
    set_up_books,
)


@pytest.mark.slow
def test_alerts_are_retried_across_a_restart_and_each_attempt_is_kept(start_server, receiver):
    receiver.status = 307
    server = start_server("--on-incident", "alert", env=receiver.env | HURRIED)
    api = set_up_books(server)
    tamper(server.database, ADD_TO_DEBITS.format(5))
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


def test_a_server_with_bad_alert_settings_does_not_start(start_server):
    with pytest.raises(ServerExited, match="alerts need --alert-secret") as exited:
        start_server(env={"COUNTERFOIL_ALERT_URL": "http://127.0.0.1/hunter2"})
    assert "hunter2" not in str(exited.value)
