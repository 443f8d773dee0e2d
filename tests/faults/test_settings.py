"""Settings of Postgres that could lose an acknowledged write."""

import pytest

from counterfoil_service.store.embedded.cluster import FIXED_SETTINGS
from counterfoil_service.store.postgres.primary import host_urls
from tests.support.api import Api
from tests.support.harness import ServerExited, execute, running_postgres, wait_until


def warnings(server):
    return [line["setting"] for line in server.logs() if "setting is unsafe" in line["event"]]


def test_fsync_off_is_refused_at_the_start_and_warned_of_later(start_server, tmp_path, monkeypatch):
    monkeypatch.delitem(FIXED_SETTINGS, "fsync")
    with running_postgres(tmp_path) as postgres:
        server = start_server(database_url=postgres.admin_url)
        execute(postgres.admin_url, "ALTER SYSTEM SET fsync = off")
        execute(postgres.admin_url, "SELECT pg_reload_conf()")
        assert wait_until(lambda: warnings(server)) == ["fsync"]
        with pytest.raises(ServerExited, match="ALTER SYSTEM SET fsync = on") as caught:
            server.restart()
    assert caught.value.exit_code != 0 and "Traceback" not in str(caught.value)


def test_synchronous_commit_off_is_warned_of_and_overruled(start_server, database):
    execute(database.admin_url, f"ALTER DATABASE {database.name} SET synchronous_commit = off")
    waits = "current_setting('synchronous_commit') = 'on'"
    execute(database.admin_url, f"ALTER TABLE ledger.entries ADD CHECK ({waits})")
    server = start_server(database=database)
    assert Api(server.address, "books").set_up().post("cash", "income", "1").id
    assert wait_until(lambda: warnings(server)) == ["synchronous_commit"]


@pytest.mark.parametrize(
    ("hosts", "expected"),
    [("a", ["a"]), ("a:1,b", ["a:1", "b"]), ("[::1]:1,[::1]:2", ["[::1]:1", "[::1]:2"])],
)
def test_each_host_gets_the_rest_of_the_url(hosts, expected):
    url = "postgresql://me:p,w@{}/books?sslmode=require"
    assert host_urls(url.format(hosts)) == [url.format(host) for host in expected]
