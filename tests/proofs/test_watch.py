"""`counterfoil watch` on a ledger whose checkpoints are valid but whose old rows were edited."""

import subprocess

import pytest

from tests.support.api import Api, table_locked, tamper
from tests.support.command import Command
from tests.support.credentials import bearing, make_token
from tests.support.harness import BIN, TIMEOUT_SECONDS, execute, wait_until

EDIT = "UPDATE ledger.entries SET amount = amount + 1 WHERE position = 7"


class Watched:
    """A ledger that was swept once and will not be again, and a `watch` command for it."""

    def __init__(self, start_server, state, *arguments):
        self.server = server = start_server("--sweep-rest-seconds", 3600, *arguments)
        self.api = api = Api(server.address, "books").set_up()
        api.post("cash", "income", "10")
        wait_until(lambda: api.GetIntegrityStatus().ledgers[0].swept_position)
        key = api.GetCheckpoint().verifier_key
        token = make_token(server, "watcher", "reader", ledger=["books"])
        self.api = bearing(make_token(server, "admin", "admin"), server, "books")
        self.command = Command(server.address, "books", key=key, token=token, state=state)

    def once(self, *arguments, code=0):
        return self.command("watch", "--once", *arguments, code=code)


@pytest.mark.parametrize("on_incident", ["freeze", "alert"])
def test_an_edited_row_fails_the_watch_before_and_after_an_incident_opens(
    start_server, tmp_path, on_incident
):
    watched = Watched(start_server, tmp_path / "state", "--on-incident", on_incident)
    watched.once()
    tamper(watched.server.database, EDIT)
    watched.once("--skip-verify")
    found = watched.once(code=1)
    assert "books is damaged: Verify finds ROW_CHANGED at position 7" in found.stderr
    assert found.stdout == ""
    (incident,) = watched.api.ListIncidents().incidents
    for arguments in ([], ["--skip-verify"]):
        assert f"incident {incident.id} is open" in watched.once(*arguments, code=1).stderr


def test_a_running_watcher_verifies_once_and_then_asks_for_incidents(start_server, tmp_path):
    watched = Watched(start_server, tmp_path / "state")
    command, pipe = [BIN / "counterfoil", "watch", "--interval", "0.05"], subprocess.PIPE
    env = watched.command.env | {"PYTHONUNBUFFERED": "1"}
    with subprocess.Popen(command, env=env, stdout=pipe, stderr=pipe, text=True) as process:
        try:
            for size in (7, 8, 9):
                assert f"has {size} records" in process.stdout.readline()
                watched.api.post("cash", "income", "1")
            assert len(watched.api.ListAuditEvents(event_type="verified").events) == 1
            tamper(watched.server.database, EDIT)
            watched.api.Verify()
            _, alarm = process.communicate(timeout=TIMEOUT_SECONDS)
        finally:
            process.kill()
    assert (process.returncode, "DAMAGED" in alarm) == (1, True)


def test_a_bad_grant_a_slow_verify_or_a_stopped_server_is_not_called_damage(start_server, tmp_path):
    watched = Watched(start_server, tmp_path / "state")
    execute(watched.server.database.admin_url, "GRANT SELECT ON ledger.entries TO PUBLIC")
    wait_until(lambda: watched.api.GetIntegrityStatus().open_incident_ids)
    watched.once()
    with table_locked(watched.server.database.admin_url, "ledger.entries"):
        assert "Verify did not finish" in watched.once("--patience", 0.5, code=6).stderr
    watched.server.stop()
    assert "DAMAGED" not in watched.once("--timeout", 1, code=6).stderr
