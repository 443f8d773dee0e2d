"""An edit that a guard blocks reaches the audit log, though its transaction rolled back."""

import json
from contextlib import suppress
from urllib.parse import parse_qs, urlsplit

import asyncpg
import pytest

from counterfoil_service.integrity.monitor.blocked_edits import BURST_EVENTS
from counterfoil_service.store.postgres.database import connect
from counterfoil_service.store.postgres.migrations import migrate
from tests.support.api import Api
from tests.support.harness import execute, query, url_with, wait_until
from tests.support.hurried import HURRIED

EDIT = "UPDATE ledger.accounts SET owner = E'it''s \\\\ mine' WHERE name = 'alice'"


def logged(database, event_type):
    rows = query(
        database.admin_url,
        "SELECT content FROM ledger.records JOIN ledger.audit_events USING (ledger_id, position) "
        "WHERE event_type = $1 ORDER BY position",
        event_type,
    )
    return [json.loads(content)["event"]["metadata"] for (content,) in rows]


def attempt(url, sql):
    with pytest.raises(asyncpg.RestrictViolationError):
        execute(url, sql)


async def test_each_attempt_is_logged_with_its_row_and_a_flood_is_summarised(start_server):
    server = start_server()
    api, database = Api(server.address, "books").set_up(), server.database
    attempt(database.admin_url, EDIT)
    attempt(database.admin_url, "DELETE FROM ledger.records WHERE ledger_id = 1 AND position = 1")
    attempt(database.admin_url, "TRUNCATE ledger.entries")
    wait_until(lambda: len(logged(database, "edit_blocked")) == 3)
    update, delete, truncate = logged(database, "edit_blocked")
    assert (update["table"], update["operation"]) == ("ledger.accounts", "UPDATE")
    assert update["database_user"] == urlsplit(database.admin_url).username
    assert update["client_address"]
    assert json.loads(update["original_row"])["name"] == "alice"
    assert json.loads(update["attempted_change"]) == {"owner": "it's \\ mine"}
    assert (delete["operation"], json.loads(delete["original_row"])["position"]) == ("DELETE", "1")
    assert "attempted_change" not in delete
    assert truncate["operation"] == "TRUNCATE"
    assert "original_row" not in truncate
    assert not any("blocked edits" in warning for warning in api.GetIntegrityStatus().warnings)

    flood = BURST_EVENTS + 50
    async with connect(database.admin_url) as connection:
        for _ in range(flood):
            with suppress(asyncpg.RestrictViolationError):
                await connection.execute(EDIT)

    def accounted_for():
        summed = sum(int(each["count"]) for each in logged(database, "edits_blocked"))
        return len(logged(database, "edit_blocked")) + summed

    wait_until(lambda: accounted_for() == flood + 3)
    assert len(logged(database, "edit_blocked")) < BURST_EVENTS + 10
    assert not api.ListIncidents(ledger="").incidents


def test_without_dblink_an_edit_is_blocked_and_counted_and_the_server_says_so(
    start_server, database
):
    execute(
        database.admin_url,
        "DROP EXTENSION dblink; INSERT INTO bookkeeping.blocked_edits_logged VALUES (true, 999)",
    )
    server = start_server(database=database, env=HURRIED)
    api = Api(server.address, "books").set_up()
    wait_until(
        lambda: query(database.admin_url, "TABLE bookkeeping.blocked_edits_logged")[0][1] < 1
    )
    attempt(database.admin_url, EDIT)
    attempt(database.admin_url, "TRUNCATE ledger.entries")
    wait_until(lambda: sum(int(each["count"]) for each in logged(database, "edits_blocked")) == 2)
    assert "dblink extension is not installed" in api.GetIntegrityStatus().warnings[0]
    assert "dblink extension is not installed" in server.output()


def test_an_edit_is_still_blocked_when_reporting_hangs_or_is_gone(database):
    attempt(database.admin_url, "LOCK bookkeeping.blocked_edits; TRUNCATE ledger.entries")
    execute(database.admin_url, "DROP SCHEMA bookkeeping CASCADE")
    attempt(database.admin_url, "TRUNCATE ledger.entries")


async def test_an_owner_who_is_no_superuser_reports_through_a_foreign_server(postgres):
    """This follows the steps in docs/operations/monitoring.md."""
    owner, reporter = postgres.create_login(), postgres.create_login()
    (owner_role, _), (role, password) = owner.split(":"), reporter.split(":")
    with suppress(asyncpg.InvalidPasswordError):
        query(url_with(postgres.admin_url, login=f"{role}:wrong"), "SELECT")
        pytest.skip("this Postgres asks for no password, and dblink then serves only a superuser")
    database = postgres.create_database(f"OWNER {owner_role} ENCODING 'UTF8' TEMPLATE template0")
    owner_url = url_with(database.admin_url, login=owner)
    problem = "SELECT ledger.reporting_problem()"
    await migrate(owner_url)
    assert query(database.service_url, problem) == [("the dblink extension is not installed",)]
    parts = urlsplit(database.admin_url)
    options = {name: value for name, (value,) in parse_qs(parts.query).items()}
    host, port = options.get("host", parts.hostname), options.get("port", parts.port or 5432)
    # Postgres may have no right to walk the socket's path, but that folder is its working
    # directory.
    if host.startswith("/"):
        host = "/proc/self/cwd"
    execute(
        database.admin_url,
        "CREATE SCHEMA dblink; CREATE EXTENSION dblink SCHEMA dblink;"
        f"GRANT USAGE ON SCHEMA dblink TO {owner_role};"
        f"GRANT USAGE ON SCHEMA bookkeeping TO {role};"
        f"GRANT SELECT, INSERT ON bookkeeping.blocked_edits TO {role};"
        "CREATE SERVER counterfoil_loopback FOREIGN DATA WRAPPER dblink_fdw "
        f"OPTIONS (host '{host}', port '{port}', dbname '{database.name}', connect_timeout '2');"
        f"GRANT USAGE ON FOREIGN SERVER counterfoil_loopback TO {owner_role};"
        f"CREATE USER MAPPING FOR {owner_role} SERVER counterfoil_loopback "
        f"OPTIONS (user '{role}', password '{password}')",
    )
    assert query(database.service_url, problem) == [(None,)]
    attempt(owner_url, "TRUNCATE ledger.entries")
    ((details,),) = query(database.admin_url, "SELECT details FROM bookkeeping.blocked_edits")
    assert json.loads(details)["database_user"] == owner_role
