"""Routine work by a database administrator, and what the server reports during it."""

import asyncio
import os
import tempfile
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, suppress
from functools import partial
from pathlib import Path

import psutil
import pytest

from counterfoil_service.store.postgres.database import CONNECTION_ERRORS
from counterfoil_service.store.postgres.maintenance_deadlocks import DEADLOCK_SECONDS
from counterfoil_service.store.postgres.snapshots import export_snapshot, unpooled_snapshot
from tests.faults.nodes import Node
from tests.faults.site import small_disk
from tests.support.api import Api, Refused, ledger_locked, refused, table_locked, transfer
from tests.support.harness import Postgres, execute, query, wait_until
from tests.support.hurried import HURRIED, RESTLESS
from tests.support.probes import (
    health_of,
    problems_of,
    wait_for_health,
    wait_for_problem,
    wait_until_healthy,
)

MAINTENANCE = (
    "REINDEX TABLE ledger.records",
    "VACUUM FULL ledger.entries",
    "VACUUM FULL ledger.records",
    "REINDEX SCHEMA ledger",
)


def post_many(api, thousands):
    for _ in range(thousands):
        batch = [transfer("cash", "income", "1") for _ in range(1_000)]
        api.PostTransactions(transactions=batch, brief=True)


async def test_a_snapshot_keeps_its_instant_and_no_lock(database):
    count = "SELECT count(*) FROM bookkeeping.leases"
    async with unpooled_snapshot(database.service_url) as snapshot:
        assert await snapshot.fetchval(count) == 0
        await export_snapshot(snapshot)
        execute(database.admin_url, "INSERT INTO bookkeeping.leases VALUES ('a', 'b', now())")
        execute(database.admin_url, "BEGIN; LOCK bookkeeping.leases NOWAIT; COMMIT")
        execute(database.admin_url, "VACUUM FULL bookkeeping.leases")
        assert await snapshot.fetchval(count) == 0
        execute(database.admin_url, "BEGIN; LOCK bookkeeping.leases NOWAIT; COMMIT")


@pytest.mark.slow
@pytest.mark.parametrize("is_reading", [False, True])
async def test_a_snapshot_gives_way_once_the_server_waits_behind_it(start_server, is_reading):
    server = start_server("--sweep-rest-seconds", 3600, env=HURRIED)
    api, url = Api(server.address, "books").set_up(), server.database.admin_url
    post = partial(api.post, "cash", "income", "1", timeout=20)

    async def until_waiting(statement):
        started = asyncio.ensure_future(asyncio.to_thread(execute, url, statement))
        waiting = (
            "SELECT FROM pg_stat_activity WHERE query = $1 AND wait_event_type = 'Lock' "
            "AND datname = current_database()"
        )
        await asyncio.to_thread(wait_until, lambda: query(url, waiting, statement))
        return started

    with pytest.raises(CONNECTION_ERRORS):
        async with unpooled_snapshot(server.database.service_url) as snapshot:
            await snapshot.fetchval("SELECT 1")
            reindex = await until_waiting("REINDEX TABLE CONCURRENTLY ledger.entries")
            await asyncio.sleep(DEADLOCK_SECONDS + 1)
            assert not reindex.done(), "a snapshot that held only maintenance up was ended"
            vacuum = await until_waiting("VACUUM FULL ledger.entries")
            posting = asyncio.ensure_future(asyncio.to_thread(post))
            while is_reading and not posting.done():
                await snapshot.fetchval("SELECT count(*) FROM ledger.entries")
            await posting
            await snapshot.fetchval("SELECT 1")
    assert (await posting).id
    await asyncio.gather(reindex, vacuum, return_exceptions=True)  # They may deadlock each other.
    await asyncio.to_thread(wait_until_healthy, api)


@pytest.mark.slow
def test_maintenance_during_verify_and_checkpoints_only_pauses_the_work(start_server):
    server = start_server(*RESTLESS)
    api = Api(server.address, "books").set_up()
    post_many(api, 35)
    with ThreadPoolExecutor() as pool:
        for statement in MAINTENANCE:
            progress = api.StreamVerify()
            next(progress)
            post_many(api, 1)
            signing = pool.submit(api.GetCheckpoint)
            execute(server.database.admin_url, statement)
            api.post("cash", "income", "1")
            assert [*progress][-1].result.valid and signing.result().checkpoint
    wait_until_healthy(api)
    workers = psutil.Process(server.process.pid).children()
    assert {each.nice() for each in workers} == {os.nice(0)}


def test_timeouts_that_are_set_for_all_sessions_stop_nothing(start_server, database):
    found = (
        "SELECT name FROM pg_settings WHERE name ~ '^(statement|lock|idle_.*|transaction)_timeout'"
    )
    names = [name for (name,) in query(database.admin_url, found) if "slot" not in name]
    role = query(database.service_url, "SELECT session_user::text")[0][0]
    for name in names:
        target = f"ROLE {role} IN DATABASE {database.name}"
        execute(database.admin_url, f"ALTER {target} SET {name} = '400ms'")
    server = start_server(database=database)
    api = Api(server.address, "books").set_up()
    post_many(api, 3)
    waiting = "SELECT FROM pg_locks WHERE NOT granted AND waitstart < now() - interval '1 s'"
    with ThreadPoolExecutor() as pool, table_locked(database.admin_url, "ledger.entries"):
        calls = [pool.submit(each) for each in (api.GetCheckpoint, api.Verify)]
        calls.append(pool.submit(api.post, "cash", "income", "1"))
        calls.append(pool.submit(api.balance, "cash"))
        wait_until(lambda: any(c.done() for c in calls[1:]) or query(database.admin_url, waiting))
    assert [call.exception() for call in calls] == [None] * len(calls)
    wait_until_healthy(api)


def test_health_and_status_name_whoever_keeps_writes_waiting(start_server):
    server = start_server(env=HURRIED)
    api, other = (Api(server.address, name).set_up() for name in ("books", "other"))
    ((admin,),) = query(server.database.admin_url, "SELECT session_user::text")
    with ledger_locked(server, "books"):
        wait_for_problem(api, f"of user '{admin}' holds the lock of ledger books")
        assert not other.GetIntegrityStatus().problems
        assert health_of(server.address) == "SERVING"
    with table_locked(server.database.admin_url, "ledger.records"):
        wait_for_health("NOT_SERVING", server)
        assert f"of user '{admin}' has locked table 'records'" in problems_of(api)
    wait_until_healthy(api)


def test_locked_ledgers_leave_connections_for_the_others(start_server):
    server = start_server("--pool-size", "1")
    locked, other = (Api(server.address, name).set_up() for name in ("locked", "other"))
    waiting = "SELECT FROM pg_locks WHERE locktype = 'advisory' AND NOT granted"
    with ThreadPoolExecutor() as pool, ledger_locked(server, "locked"):
        posting = pool.submit(locked.post, "cash", "income", "1")
        wait_until(lambda: query(server.database.admin_url, waiting))
        other.post("cash", "income", "1", timeout=20)
    assert posting.result().id


def test_a_read_only_database_is_not_serving_and_comes_back_by_itself(start_server):
    server = start_server(env=HURRIED)
    api, database = Api(server.address, "books").set_up(), server.database
    switch = f"BEGIN READ WRITE; ALTER DATABASE {database.name} {{}}; COMMIT"
    execute(database.admin_url, switch.format("SET default_transaction_read_only = on"))
    wait_for_health("NOT_SERVING", server)
    query(
        database.admin_url,
        "SELECT pg_terminate_backend(pid) FROM pg_stat_activity "
        "WHERE datname = current_database() AND pid <> pg_backend_pid()",
    )
    with refused("DATABASE_UNAVAILABLE"):
        api.post("cash", "income", "1")
    wait_for_problem(api, "the database is read-only")
    execute(database.admin_url, switch.format("RESET default_transaction_read_only"))
    wait_until_healthy(api)
    api.post("cash", "income", "1")


def test_a_server_whose_writer_cannot_connect_is_not_serving(start_server):
    server = start_server(env=HURRIED)
    api, url = Api(server.address, "books").set_up(), server.database.admin_url
    switch = f"ALTER DATABASE {server.database.name} CONNECTION LIMIT {{}}"
    end_writers = """
        SELECT pg_terminate_backend(pid) FROM pg_stat_activity
        WHERE datname = current_database() AND pid <> pg_backend_pid()
            AND query ~ 'advisory_unlock|serializable'
    """
    execute(url, switch.format(0))
    wait_until(lambda: not query(url, end_writers) and health_of(server.address) == "NOT_SERVING")
    wait_for_problem(api, "too many connections")
    execute(url, switch.format(-1))
    wait_until_healthy(api)
    api.post("cash", "income", "1")


@pytest.mark.slow
def test_a_full_disk_under_postgres_is_not_serving_until_there_is_room(start_server):
    with ExitStack() as stack:
        directory = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="counterfoil-")))
        directory.chmod(0o755)
        disk = directory / "disk"
        if not stack.enter_context(small_disk(disk, megabytes=24)):
            pytest.skip("this user cannot mount a small disk")
        node = Node(directory / "postgres").start()
        stack.callback(node.stop_immediately)
        os.chown(disk, node.socket.stat().st_uid, -1)
        node.query(f"CREATE TABLESPACE small LOCATION '{disk}'")
        postgres = Postgres(node.url)
        database = postgres.create_database()
        node.query(f"ALTER DATABASE {database.name} SET TABLESPACE small")
        server = start_server(database=database, env=HURRIED)
        stack.callback(server.stop)
        api = Api(server.address, "books").set_up()

        with suppress(OSError), (disk / "ballast").open("wb", buffering=0) as ballast:
            while ballast.write(bytes(2**16)):
                pass
        wait_for_health("NOT_SERVING", server)
        wait_for_problem(api, "the database's disk is full")
        with pytest.raises(Refused, match="DATABASE_UNAVAILABLE"):
            post_many(api, 1)
        (disk / "ballast").unlink()
        wait_until_healthy(api)
        post_many(api, 1)
        assert (api.balance("cash"), api.findings()) == ("1000.00", [])
