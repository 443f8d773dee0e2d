"""Rights that come through membership of a role.

Roles are shared by a whole Postgres cluster, so these tests start their own.
"""

from datetime import timedelta

import pytest

from counterfoil_service.integrity.monitor import memberships
from counterfoil_service.integrity.monitor.guards import Guards
from counterfoil_service.store.postgres.database import connect
from counterfoil_service.store.postgres.migrations import migrate
from counterfoil_service.store.writer.clock import Clock
from tests.support.api import Api
from tests.support.harness import (
    Postgres,
    Server,
    execute,
    run,
    running_postgres,
    url_with,
    wait_until,
)


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    with running_postgres(tmp_path_factory.mktemp("postgres")) as running:
        yield Postgres(running.admin_url)


class Site:
    """A database as on a managed service, whose administrator is a member of the owner role.

    The administrator is not a superuser.
    """

    def __init__(self, cluster, data_dir):
        self.cluster, self.data_dir = cluster, data_dir
        owner = cluster.create_login()
        self.owner = name_of(owner)
        self.administrator = cluster.create_login(f"CREATEDB CREATEROLE IN ROLE {self.owner}")
        self.sql(f"GRANT counterfoil_service TO {name_of(self.administrator)} WITH ADMIN OPTION")
        self.database = cluster.create_database(f"OWNER {self.owner} TEMPLATE template0")
        run(migrate(self.url(owner)))

    def sql(self, sql):
        execute(self.cluster.admin_url, sql)

    def url(self, login):
        return url_with(self.database.admin_url, login=login)

    def start(self, url=None):
        """Does what a server does at startup. Returns a function that checks the guards."""
        url = url or self.database.service_url
        (self.data_dir / "keys").mkdir(parents=True, exist_ok=True)
        self.guards = guards = run(on(url, Guards.at_startup, self.data_dir, Clock()))
        return lambda: [finding.message for finding in run(on(url, guards.findings))]


async def on(url, work, *arguments):
    async with connect(url) as connection:
        return await work(connection, *arguments)


def name_of(login):
    return login.split(":")[0]


@pytest.fixture
def site(cluster, tmp_path):
    return Site(cluster, tmp_path / "data")


def test_each_way_to_a_strong_role_is_found_and_a_restart_does_not_accept_it(site):
    findings = site.start()
    login = name_of(site.cluster.create_login("NOINHERIT"))
    group = name_of(site.cluster.create_login(f"IN ROLE {site.owner}"))
    site.sql(f"ALTER ROLE {group} NOLOGIN")
    superuser = name_of(site.cluster.create_login("SUPERUSER"))
    predefined = ["pg_write_all_data", "pg_write_server_files", "pg_execute_server_program"]
    direct = {role: role for role in (site.owner, superuser, *predefined)}
    for granted, strong in (direct | {group: site.owner}).items():
        assert findings() == []
        site.sql(f"GRANT {granted} TO {login}")
        assert findings() == site.start()() == [f"login {login} is a member of {strong}"]
        site.sql(f"REVOKE {granted} FROM {login}")
    execute(site.database.admin_url, f"ALTER TABLE ledger.entries OWNER TO {login}")
    assert findings() == [f"login {login} owns the database, or a part of the ledger's schema"]


def test_what_the_servers_login_gains_while_it_is_stopped_is_found(site):
    login = site.cluster.create_login("IN ROLE counterfoil_service")
    assert site.start(site.url(login))() == []
    site.sql(f"GRANT {site.owner} TO {name_of(login)}")
    assert site.start(site.url(login))() == [f"login {name_of(login)} is a member of {site.owner}"]


def test_a_new_service_login_is_a_warning_until_it_is_used_or_a_day_has_passed(site, monkeypatch):
    findings = site.start()
    create = "CREATE ROLE {} LOGIN PASSWORD 'secret' IN ROLE counterfoil_service"
    for login in ("next_login", "stranger"):
        execute(site.url(site.administrator), create.format(login))
    assert findings() == []
    assert [each.split()[1] for each in site.guards.memberships.warnings] == [
        "next_login",
        "stranger",
    ]
    rotated = site.start(site.url("next_login:secret"))
    monkeypatch.setattr(memberships, "ROTATION_TIME", timedelta(microseconds=1))
    expected = ["login stranger is a member of counterfoil_service"]
    assert findings() == rotated() == site.start()() == expected


def test_logins_that_cannot_write_to_this_database_are_not_reported(site):
    name = site.database.name
    site.sql(f"REVOKE CONNECT ON DATABASE {name} FROM PUBLIC")
    site.sql(f"GRANT CONNECT ON DATABASE {name} TO counterfoil_service")
    findings = site.start()
    site.cluster.create_login("IN ROLE pg_write_all_data")
    reader = name_of(site.cluster.create_login("IN ROLE pg_read_all_data"))
    site.sql(f"GRANT CONNECT ON DATABASE {name} TO {reader}")
    assert findings() == []


def test_a_missing_data_directory_neither_reports_nor_accepts_a_membership(site):
    findings = site.start()
    away = site.data_dir.rename(site.data_dir.with_name("away"))
    login = name_of(site.cluster.create_login(f"IN ROLE {site.owner}"))
    assert (findings(), site.data_dir.exists()) == ([], False)
    away.rename(site.data_dir)
    assert findings() == [f"login {login} is a member of {site.owner}"]


def test_a_data_directory_that_moves_to_another_cluster_accepts_its_logins(site, database):
    assert site.start(database.service_url)() == []
    assert site.start()() == []


def test_a_cluster_that_withholds_its_id_is_watched_too(site):
    execute(site.database.admin_url, "REVOKE ALL ON FUNCTION pg_control_system FROM PUBLIC")
    findings = site.start()
    login = name_of(site.cluster.create_login(f"IN ROLE {site.owner}"))
    assert findings() == [f"login {login} is a member of {site.owner}"]


@pytest.mark.slow
def test_a_membership_opens_an_incident_and_can_be_accepted(site):
    with Server(site.data_dir, site.database) as server:
        api = Api(server.address, "")
        spare = name_of(site.cluster.create_login("IN ROLE counterfoil_service"))
        status = api.GetIntegrityStatus()
        assert all(table.protected for table in status.tables)
        assert f"login {spare} is a member of counterfoil_service" in str(status.warnings)

        login = name_of(site.cluster.create_login(f"IN ROLE {site.owner}"))
        (incident,) = wait_until(lambda: api.ListIncidents().incidents)
        assert incident.summary == f"PRIVILEGE_WIDENED: login {login} is a member of {site.owner}"
        assert server.administer("accept-login", "nobody", "--reason", "typo").returncode == 1
        accepted = server.administer("accept-login", login, "--reason", "runs migrations")
        assert accepted.returncode == 0, accepted.stderr
        reply = api.ResolveIncident(incident_id=incident.id, note="accepted")
        assert not reply.HasField("successor")
        (event,) = api.ListAuditEvents(event_type="login_accepted").events
        assert (event.message, event.metadata["login"]) == ("runs migrations", login)
