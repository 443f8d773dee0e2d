"""The guards that keep the ledger tables append-only. A new table without them fails here."""

import asyncpg
import pytest

from counterfoil_service.integrity.monitor.guards import Guards
from counterfoil_service.store.postgres.database import connect
from counterfoil_service.store.postgres.guards import restore_guards
from counterfoil_service.store.postgres.migrations import migrate
from counterfoil_service.store.postgres.roles import excess_privileges
from counterfoil_service.store.writer.clock import Clock
from tests.support.citus import Citus, as_ddl
from tests.support.harness import execute, query, url_with

ROW, BEFORE, INSERT, DELETE, UPDATE, TRUNCATE = (1 << bit for bit in range(6))  # pg_trigger.tgtype

UNGUARDED_TABLES = f"""
SELECT relname FROM pg_class
WHERE relnamespace = 'ledger'::regnamespace AND relkind IN ('r', 'p')
AND NOT ARRAY[{ROW | BEFORE | DELETE | UPDATE}, {BEFORE | TRUNCATE}] <@ ARRAY(
    SELECT tgtype::int FROM pg_trigger
    WHERE tgrelid = pg_class.oid AND tgfoid = 'ledger.refuse_change'::regproc
    AND tgenabled = 'A' AND tgqual IS NULL AND tgattr = ''::int2vector
)
"""

PRIVILEGES = """
SELECT relname, ARRAY(
    SELECT privilege
    FROM unnest('{SELECT,INSERT,UPDATE,DELETE,TRUNCATE,REFERENCES,TRIGGER}'::text[]) AS privilege
    WHERE has_table_privilege(pg_class.oid, privilege)
    OR (privilege = 'UPDATE' AND has_any_column_privilege(pg_class.oid, 'UPDATE'))
) FROM pg_class WHERE relnamespace = $1::text::regnamespace AND relkind IN ('r', 'p')
"""

CHANGES = ["UPDATE ledger.sample SET n = 2", "DELETE FROM ledger.sample", "TRUNCATE ledger.sample"]


@pytest.fixture(scope="module")
def shipped(postgres):
    """A database as the migrations leave it. Tests share it, and must not change it."""
    return postgres.create_database()


@pytest.fixture
async def sample(database):
    """A database with two more tables, added as a later migration would add them."""
    execute(
        database.admin_url,
        "CREATE TABLE ledger.sample (n int, ledger_id int); CALL ledger.protect('ledger.sample');"
        "CREATE TABLE bookkeeping.sample (n serial)",
    )
    await migrate(database.admin_url)
    execute(database.service_url, "INSERT INTO ledger.sample VALUES (1, 1)")
    return database


async def excess(url):
    connection = await asyncpg.connect(url)
    try:
        return await excess_privileges(connection)
    finally:
        await connection.close()


def test_every_ledger_table_has_its_triggers(shipped):
    assert query(shipped.admin_url, UNGUARDED_TABLES) == []


def test_the_search_for_unguarded_tables_notices_a_missing_or_weakened_trigger(sample):
    execute(
        sample.admin_url,
        as_ddl(
            "CREATE TABLE ledger.bare (); ALTER TABLE ledger.sample ENABLE TRIGGER refuse_change"
        ),
    )
    assert {row[0] for row in query(sample.admin_url, UNGUARDED_TABLES)} == {"bare", "sample"}


def test_the_service_can_only_read_and_append_to_every_ledger_table(sample):
    privileges = dict(query(sample.service_url, PRIVILEGES, "ledger"))
    assert "sample" in privileges
    assert privileges == {table: ["SELECT", "INSERT"] for table in privileges}


def test_the_service_can_delete_private_data_but_not_change_it(shipped):
    privileges = dict(query(shipped.service_url, PRIVILEGES, "private"))
    assert privileges == {table: ["SELECT", "INSERT", "DELETE"] for table in ("data", "dropped")}


def test_the_service_can_change_its_bookkeeping_but_not_the_list_of_migrations(sample):
    privileges = dict(query(sample.service_url, PRIVILEGES, "bookkeeping"))
    assert privileges["migrations"] == ["SELECT"]
    assert privileges["sample"] == ["SELECT", "INSERT", "UPDATE", "DELETE"]
    execute(sample.service_url, "INSERT INTO bookkeeping.sample DEFAULT VALUES")


def test_privileges_stop_the_service(sample):
    for statement in [
        *CHANGES,
        "ALTER TABLE ledger.sample DISABLE TRIGGER refuse_change",
        "ALTER TABLE ledger.sample ALTER n TYPE bigint USING 2",
        "DROP TABLE ledger.sample",
        "CREATE TABLE ledger.mine ()",
        "SET session_replication_role = replica",
    ]:
        with pytest.raises(asyncpg.InsufficientPrivilegeError):
            execute(sample.service_url, statement)


@pytest.mark.parametrize("mode", ["origin", "replica"])
def test_triggers_stop_the_owner(sample, mode):
    for statement in CHANGES:
        message = f"ledger.sample is append-only: {statement.split()[0]} is not allowed"
        with pytest.raises(asyncpg.RestrictViolationError, match=message):
            execute(sample.admin_url, f"SET session_replication_role = {mode}; {statement}")
    assert query(sample.admin_url, "SELECT n FROM ledger.sample") == [(1,)]


async def test_migrating_takes_back_a_wider_grant(sample):
    execute(
        sample.admin_url,
        "GRANT DELETE ON ledger.sample TO PUBLIC;"
        "GRANT UPDATE (n) ON ledger.sample TO counterfoil_service",
    )
    assert await excess(sample.service_url) == [
        "it has DELETE on ledger tables",
        "it has UPDATE on ledger tables",
    ]
    await migrate(sample.admin_url)
    assert await excess(sample.service_url) == []


async def test_the_service_role_has_no_excess_privileges(shipped):
    assert await excess(shipped.service_url) == []


async def test_stronger_roles_are_described(postgres, sample):
    assert await excess(sample.admin_url) == ["it is a superuser"]

    owner = postgres.create_login("CREATEROLE").split(":")[0]
    execute(sample.admin_url, f"ALTER TABLE ledger.sample OWNER TO {owner}")
    member = postgres.create_login(f"NOINHERIT IN ROLE {owner}")
    reasons = await excess(url_with(sample.admin_url, login=member))
    assert {"it owns tables in schema ledger", "it can create roles"} <= set(reasons)


RETRIGGER = "CREATE OR REPLACE TRIGGER refuse_change BEFORE {} ON ledger.entries FOR EACH ROW {} "
RETRIGGER += "EXECUTE FUNCTION {}(); ALTER TABLE ledger.entries ENABLE ALWAYS TRIGGER refuse_change"
GUARD, LENIENT = "ledger.refuse_change", "suppress_redundant_updates_trigger"
WEAKENINGS = {
    "DROP TRIGGER refuse_truncate ON ledger.entries": "refuse_truncate is gone",
    "ALTER TABLE ledger.entries DISABLE TRIGGER refuse_change": "is disabled",
    "ALTER TABLE ledger.entries ENABLE TRIGGER refuse_change": "is not ENABLE ALWAYS",
    RETRIGGER.format("UPDATE", "", GUARD): "fires on other events",
    RETRIGGER.format("UPDATE OF line OR DELETE", "", GUARD): "fires on other events",
    RETRIGGER.format("UPDATE OR DELETE", "WHEN (false)", GUARD): "has a WHEN clause",
    RETRIGGER.format("UPDATE OR DELETE", "", LENIENT): "runs another function",
    f"CREATE TRIGGER x BEFORE UPDATE ON ledger.entries FOR EACH ROW EXECUTE FUNCTION {LENIENT}()": (
        "trigger x was added"
    ),
    f"CREATE OR REPLACE FUNCTION {GUARD}() RETURNS trigger LANGUAGE plpgsql SECURITY DEFINER "
    "SET search_path = pg_catalog, pg_temp AS 'BEGIN RETURN NEW; END'": "refuse_change is gone or",
    f"ALTER FUNCTION {GUARD} RESET search_path": "refuse_change is gone or replaced",
    f"DROP FUNCTION {GUARD} CASCADE": "refuse_change is gone or replaced",
    "CREATE RULE r AS ON INSERT TO ledger.entries DO INSTEAD NOTHING": "rule r was added",
    "ALTER TABLE ledger.entries ENABLE ROW LEVEL SECURITY": "row security is on",
    "ALTER TABLE ledger.entries SET UNLOGGED": "unlogged",
    "CREATE TABLE public.child () INHERITS (ledger.entries)": "child inherits from it",
    "GRANT DELETE ON ledger.entries TO counterfoil_service": "counterfoil_service has DELETE",
    "GRANT UPDATE (amount) ON ledger.entries TO counterfoil_service": "has UPDATE",
    "GRANT SELECT ON ledger.entries TO PUBLIC": "PUBLIC has SELECT",
    "GRANT INSERT ON ledger.entries TO pg_monitor": "pg_monitor has INSERT",
    "GRANT INSERT ON ledger.entries TO counterfoil_service WITH GRANT OPTION": "may pass on",
    "GRANT CREATE ON SCHEMA ledger TO counterfoil_service": "has CREATE on SCHEMA",
    "GRANT SELECT ON private.data TO PUBLIC": "PUBLIC has SELECT on TABLE private.data",
    "GRANT DELETE ON private.data TO pg_monitor": "pg_monitor has DELETE on TABLE private.data",
    "GRANT UPDATE ON private.dropped TO counterfoil_service": "has UPDATE on TABLE private.dropped",
    "GRANT CREATE ON SCHEMA private TO counterfoil_service": "has CREATE on SCHEMA private",
    "ALTER FUNCTION ledger.metadata_terms STABLE": "metadata_terms is gone or replaced",
}


async def test_the_monitor_sees_each_weakening_and_repair_undoes_it(postgres, database, tmp_path):
    async with connect(database.service_url) as service, connect(database.admin_url) as owner:
        guards = await Guards.at_startup(service, tmp_path, Clock())
        await owner.execute("GRANT SELECT ON ledger.entries TO pg_monitor")
        for sql, problem in WEAKENINGS.items():
            assert await guards.findings(service) == [], sql
            if isinstance(postgres, Citus) and "INHERITS" in sql:
                continue  # Citus refuses inheritance even to a superuser.
            await owner.execute(as_ddl(sql))
            first, *_ = await guards.findings(service)
            assert problem in first.message
            assert first.damage.name == ("PRIVILEGE_WIDENED" if "GRANT" in sql else "GUARD_CHANGED")
            assert await restore_guards(owner)
        assert await guards.findings(service) == []


async def test_a_logins_privilege_is_a_finding_only_if_it_was_gained_after_the_start(
    postgres, database, tmp_path
):
    login = postgres.create_login("IN ROLE counterfoil_service")
    role = login.split(":")[0]
    execute(database.admin_url, f"GRANT DELETE ON ALL TABLES IN SCHEMA ledger TO {role}")
    async with connect(url_with(database.admin_url, login=login)) as connection:
        guards = await Guards.at_startup(connection, tmp_path, Clock())
        assert await guards.findings(connection) == []
        execute(database.admin_url, f"GRANT UPDATE ON ledger.entries TO {role}")
        (finding,) = await guards.findings(connection)
    assert finding.message.endswith("has gained a right: it has UPDATE on ledger tables")
