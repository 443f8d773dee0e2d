"""A server that lacks a key says so, and does not mistake the missing key for damage."""

import shutil

import pytest

from tests.support.api import Api, refused, tamper
from tests.support.harness import execute, wait_until
from tests.support.hurried import HURRIED, RESTLESS
from tests.support.incidents import wait_for_sweeps
from tests.support.probes import health_of, problems_of, wait_for_problem, wait_until_healthy


def administer(server, *arguments):
    done = server.administer(*arguments)
    assert done.returncode == 0, done.stderr
    return done.stdout.strip()


@pytest.mark.parametrize(
    ("kind", "is_listed"), [("record", True), ("checkpoint", True), ("record", False)]
)
def test_a_replica_that_lacks_a_key_stays_out_of_service_and_names_it(
    books, start_server, tmp_path, kind, is_listed
):
    server, own = books.server, tmp_path / "stale"
    shutil.copytree(server.data_dir / "keys", own / "keys")
    key = administer(server, "keys", "rotate", kind)
    books.post("cash", "income", "1")
    books.GetCheckpoint()
    server.stop()
    if not is_listed:  # Release 0.1.0 kept no list of keys.
        execute(server.database.admin_url, "DELETE FROM bookkeeping.notices WHERE topic = 'keys'")

    stale = start_server(*RESTLESS, database=server.database, data_dir=own, env=HURRIED)
    api = Api(stale.address, "books")
    assert health_of(stale.address) == "NOT_SERVING"
    assert key in problems_of(api)
    for call in (api.Verify, api.GetCheckpoint, lambda: api.post("cash", "income", "1")):
        with refused("KEY_MISSING"):
            call()
    assert key in stale.administer("keys", "rotate", kind).stderr

    shutil.copy(server.data_dir / f"keys/{kind}-0002.key", own / "keys")
    wait_until_healthy(api)
    api.post("cash", "income", "1")
    assert api.findings(ledger="") == []


def test_an_edited_rotation_record_is_damage_and_not_a_missing_key(books):
    server = books.server
    key = administer(server, "keys", "rotate", "record")
    server.stop()
    edit = f"replace(convert_from(content, 'UTF8'), '{key}', 'deadbeef')"
    tamper(
        server.database,
        f"UPDATE ledger.records SET content = convert_to({edit}, 'UTF8'); "
        "DELETE FROM bookkeeping.notices WHERE topic = 'keys'",
    )
    api = Api(server.start().address, "")
    (incident,) = wait_until(lambda: api.ListIncidents().incidents)
    assert incident.summary.startswith("CONTENT_HASH_MISMATCH")


def test_a_running_replica_that_meets_a_new_key_opens_no_incident(books, start_server, tmp_path):
    server, own = books.server, tmp_path / "stale"
    shutil.copytree(server.data_dir / "keys", own / "keys")
    stale = Api(start_server(database=server.database, data_dir=own).address, "books")
    administer(server, "keys", "rotate", "record")
    books.post("cash", "income", "1")
    with refused("KEY_MISSING", "record-0002.key"):
        stale.Verify()
    wait_for_sweeps(books, 3)
    wait_until_healthy(books)


def test_once_a_lost_key_is_forgotten_its_records_count_as_damage(books):
    server = books.server
    key = administer(server, "keys", "rotate", "record")
    position = books.post("cash", "income", "1").position
    assert "not lost" in server.administer("keys", "forget", key).stderr
    (server.data_dir / "keys/record-0002.key").unlink()
    wait_for_problem(books, "record-0002.key is gone")
    assert books.findings() == []
    server.restart()
    with refused("KEY_MISSING", key):
        books.Verify()
    administer(server, "keys", "forget", key)
    wait_until(lambda: health_of(server.address) == "SERVING")
    assert books.findings() == [(position, "UNKNOWN_KEY")]
