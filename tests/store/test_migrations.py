"""Applying the migrations, and refusing a schema that does not match this version."""

import asyncio
import shutil

import asyncpg
import pytest
from structlog.testing import capture_logs

from counterfoil_service.store.postgres.migrations import (
    SQL_DIRECTORY,
    SchemaError,
    SchemaMissing,
    check_schema,
    migrate,
)
from tests.support.harness import ServerExited, execute, query, running_postgres, url_with

SHIPPED = sorted(path.stem for path in SQL_DIRECTORY.glob("[0-9]*.sql"))


@pytest.fixture
def empty(postgres):
    return postgres.create_database("ENCODING 'UTF8' TEMPLATE template0")


@pytest.fixture
def sql(tmp_path):
    """A copy of the migrations, which a test can change to simulate another version."""
    return shutil.copytree(SQL_DIRECTORY, tmp_path / "sql")


async def check(url, directory=SQL_DIRECTORY):
    connection = await asyncpg.connect(url)
    try:
        await check_schema(connection, directory)
    finally:
        await connection.close()


async def test_an_empty_database_is_migrated_once(empty):
    with pytest.raises(SchemaMissing, match="counterfoil-server migrate"):
        await check(empty.service_url)
    assert await migrate(empty.admin_url) == SHIPPED
    assert await migrate(empty.admin_url) == []
    await check(empty.service_url)


async def test_simultaneous_runs_apply_each_migration_once(empty):
    execute(
        empty.admin_url,
        f"ALTER DATABASE {empty.name} SET default_transaction_isolation = serializable",
    )
    runs = await asyncio.gather(*(migrate(empty.admin_url) for _ in range(4)))
    assert sorted(runs) == [[], [], [], SHIPPED]


async def test_an_old_schema_is_named_and_then_upgraded_despite_a_gap_in_the_numbers(database, sql):
    (sql / "9020_later.sql").write_text("CREATE TABLE bookkeeping.later ()")
    with pytest.raises(SchemaError, match=r"too old: it lacks 9020_later.*migrate"):
        await check(database.service_url, sql)
    assert await migrate(database.admin_url, sql) == ["9020_later"]
    await check(database.service_url, sql)


@pytest.mark.parametrize("action", [check, migrate])
async def test_a_migration_is_never_applied_after_a_later_one(database, sql, action):
    (sql / "0004_between.sql").write_text("CREATE TABLE bookkeeping.between ()")
    (sql / "9000_later.sql").write_text("SELECT 1")
    with pytest.raises(SchemaError, match=f"lacks migration 0004_between, .* later {SHIPPED[-1]}"):
        await action(database.admin_url, sql)
    assert query(database.admin_url, "SELECT to_regclass('bookkeeping.between')::text") == [(None,)]


def test_a_server_does_not_start_without_an_earlier_migration(database, start_server):
    execute(database.admin_url, "DELETE FROM bookkeeping.migrations WHERE number = 11")
    with pytest.raises(ServerExited, match="lacks migration 0011_packets, although"):
        start_server(database=database)


@pytest.mark.parametrize("action", [check, migrate])
async def test_a_newer_schema_is_refused(database, sql, action):
    (sql / "9000_later.sql").write_text("SELECT 1")
    await migrate(database.admin_url, sql)
    with pytest.raises(SchemaError, match=r"too new.*9000_later.*Upgrade"):
        await action(database.admin_url)


@pytest.mark.parametrize("action", [check, migrate])
async def test_an_edited_migration_is_refused(database, sql, action):
    with (sql / "0001_foundation.sql").open("a") as file:
        file.write("-- edited")
    with pytest.raises(SchemaError, match="0001_foundation has changed"):
        await action(database.admin_url, sql)


async def test_changed_line_endings_do_not_count_as_an_edit(database, sql):
    path = sql / "0001_foundation.sql"
    path.write_bytes(path.read_bytes().replace(b"\n", b"\r\n"))
    assert await migrate(database.admin_url, sql) == []


async def test_a_failing_migration_leaves_nothing_behind(empty, sql):
    (sql / "9000_broken.sql").write_text("SELECT 1 / 0")
    with pytest.raises(SchemaError, match=r"9000_broken failed.*division by zero"):
        await migrate(empty.admin_url, sql)
    assert query(empty.admin_url, "SELECT to_regnamespace('ledger')::text") == [(None,)]


@pytest.mark.parametrize("name", ["0001_twin.sql", "12_short.sql"])
async def test_a_misnumbered_file_is_not_skipped(database, sql, name):
    (sql / name).write_text("SELECT 1")
    with pytest.raises(SchemaError, match=name):
        await migrate(database.admin_url, sql)


async def test_a_database_in_another_encoding_is_refused(postgres):
    latin = postgres.create_database("ENCODING 'LATIN1' LOCALE 'C' TEMPLATE template0")
    for action in (check, migrate):
        with pytest.raises(SchemaError, match=r"LATIN1.*needs UTF8"):
            await action(latin.admin_url)


async def test_the_service_role_is_told_to_leave_migrating_to_the_owner(empty, database):
    for url in (empty.service_url, database.service_url):
        with pytest.raises(SchemaError, match="as the database's owner"):
            await migrate(url)


async def test_a_role_without_access_is_told_what_to_grant(postgres, database):
    with pytest.raises(SchemaError, match="GRANT counterfoil_service"):
        await check(url_with(database.admin_url, login=postgres.create_login()))


async def test_an_owner_who_cannot_create_roles_is_told_what_to_ask_for(tmp_path):
    # Roles belong to a whole cluster, so this needs one to itself.
    with running_postgres(tmp_path) as cluster:
        execute(cluster.admin_url, "DROP OWNED BY counterfoil_service")
        execute(cluster.admin_url, "DROP ROLE counterfoil_service")
        execute(cluster.admin_url, "CREATE USER own PASSWORD 'secret'")
        execute(cluster.admin_url, "ALTER DATABASE counterfoil OWNER TO own")
        owner_url = url_with(cluster.admin_url, login="own:secret")
        with capture_logs() as logs:
            assert await migrate(owner_url) == SHIPPED
        assert "CREATE ROLE counterfoil_service NOLOGIN" in logs[0]["advice"]
        await check(owner_url)

        execute(cluster.admin_url, "CREATE ROLE counterfoil_service ROLE counterfoil_server")
        execute(cluster.admin_url, "GRANT CONNECT ON DATABASE counterfoil TO counterfoil_service")
        await migrate(owner_url)
        await check(cluster.service_url)
