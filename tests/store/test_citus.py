"""The service on a Citus cluster. COUNTERFOIL_TEST_DATABASE_URL must name its coordinator."""

import asyncio
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import AsyncExitStack, suppress

import asyncpg
import pytest

from counterfoil_service.integrity.monitor.guards import Guards
from counterfoil_service.integrity.verify.verifier import INLINE_RECORDS
from counterfoil_service.runtime.errors import OperatorError
from counterfoil_service.store.postgres.database import connect
from counterfoil_service.store.postgres.guards import restore_guards
from counterfoil_service.store.postgres.migrations import migrate
from counterfoil_service.store.writer.clock import Clock
from tests.support.api import Api, Refused, ledger_id, transfer
from tests.support.citus import Citus
from tests.support.harness import ServerExited, execute, query, url_with, wait_until
from tests.support.paging import every_page
from tests.support.tables import TABLES

EMPTY = "ENCODING 'UTF8' TEMPLATE template0"
BY_HAND = "SET citus.enable_ddl_propagation = off; SET citus.enable_manual_changes_to_shards = on;"
LABELS = {"metadata": {"order": "A-7"}, "private_data": {"subject": "zoe", "fields": {"a": "b"}}}
LAYOUT = """
    SELECT table_name::text, distribution_column, colocation_id FROM citus_tables
    JOIN pg_class ON oid = table_name WHERE relnamespace::regnamespace::text <> 'bookkeeping'
"""
OTHER_SHARDS = """
    SELECT shard_name(logicalrelid, shardid) FROM pg_dist_shard
    JOIN pg_dist_placement USING (shardid) JOIN pg_dist_local_group USING (groupid)
    WHERE shardminvalue IS NOT NULL
        AND NOT EXISTS (
            SELECT FROM unnest($1::int[]) AS id
            WHERE hashint4(id) BETWEEN shardminvalue::int AND shardmaxvalue::int
        )
"""


@pytest.fixture(autouse=True)
def only_on_citus(postgres):
    if not isinstance(postgres, Citus) or len(postgres.nodes) < 3:
        pytest.skip("needs a Citus coordinator with two workers")


def home(postgres, database, table, id):
    """Returns the URL of the worker that has a ledger's shard of a table, and the shard's name."""
    ((host, port, shard),) = query(
        database.admin_url,
        "SELECT nodename, nodeport, shardid FROM pg_dist_shard_placement "
        "WHERE shardid = get_shard_id_for_distribution_column($1::text::regclass, $2::int)",
        table,
        id,
    )
    urls = dict(
        zip(map(tuple, postgres.nodes[1:]), postgres.worker_urls(database.admin_url), strict=True)
    )
    return urls[host, port], f"{table}_{shard}"


def assert_distributed(database):
    layout = {name: tuple(place) for name, *place in query(database.admin_url, LAYOUT)}
    assert layout.keys() == TABLES.keys()
    assert layout.pop("ledger.ledgers")[0] == "<none>"
    assert set(layout.values()) == {("ledger_id", layout["ledger.records"][1])}


def blocked_edits(api):
    events = api.ListAuditEvents(ledger="", event_type="edit_blocked").events
    return [(event.metadata["operation"], event.metadata["table"]) for event in events]


def test_migrate_distributes_every_table_by_ledger(database):
    assert_distributed(database)


async def test_a_coordinator_that_the_workers_do_not_know_is_refused(postgres):
    url = postgres.create_database(EMPTY).admin_url
    query(url, "SELECT citus_remove_node($1, $2)::text", *postgres.nodes[0])
    with pytest.raises(OperatorError, match="citus_set_coordinator_host"):
        await migrate(url)


async def test_a_database_with_history_is_distributed_once_it_has_the_extension(
    postgres, start_server, tmp_path
):
    database = postgres.create_database(EMPTY)
    execute(database.admin_url, "DROP EXTENSION citus CASCADE")
    for url in postgres.worker_urls(database.admin_url):
        execute(url, "DROP EXTENSION citus CASCADE; CREATE EXTENSION citus")
    await migrate(database.admin_url)
    server = start_server(database=database)
    api = Api(server.address, "books").set_up()
    posted = api.post("cash", "income", "1", **LABELS)
    server.stop()
    execute(database.admin_url, "CREATE EXTENSION citus")
    postgres.join(database.admin_url)
    with pytest.raises(ServerExited, match=r"yet to distribute ledger\.records.*migrate"):
        server.start()
    assert await migrate(database.admin_url) == []
    assert_distributed(database)
    server.start()
    api.post("cash", "income", "2")
    annotate_and_erase(api, posted)
    assert ids_of_the_order(api) == [posted.id]
    assert (api.balance("cash"), api.findings(ledger="")) == ("3.00", [])
    async with connect(database.service_url) as service:
        assert await (await Guards.at_startup(service, tmp_path, Clock())).findings(service) == []


async def test_one_ledger_is_posted_read_and_verified_while_all_other_shards_are_locked(
    postgres, start_server
):
    """The audit chain's shards are not locked either, since Verify records its verdict there."""
    server = start_server()
    database = server.database
    names, by_shard = [f"books-{number}" for number in range(8)], {}
    for name in names:
        Api(server.address, name).CreateLedger()
    Api(server.address, names[0]).Verify()
    for name in ["_audit", *names]:
        id = ledger_id(database, name)
        by_shard.setdefault(home(postgres, database, "ledger.records", id), (name, id))
    (_, audit_id), (name, id), (other, _), *_ = by_shard.values()
    api, elsewhere = Api(server.address, name).set_up(), Api(server.address, other).set_up()
    async with AsyncExitStack() as stack:
        for url in postgres.worker_urls(database.admin_url):
            await lock_other_shards(await stack.enter_async_context(connect(url)), [id, audit_id])
        with pytest.raises(Refused, match="DEADLINE_EXCEEDED"):
            elsewhere.balance("cash", timeout=2)

        posted = api.post("cash", "income", "1", reference_id="first", **LABELS)
        batch = [transfer("cash", "income", "1") for _ in range(INLINE_RECORDS)]
        api.PostTransactions(transactions=batch, atomic=True)
        api.Reverse(transaction_id=posted.id, reason="a mistake")
        assert api.balance("cash") == f"{INLINE_RECORDS}.00"
        assert api.balance("cash", as_of=posted.effective_time) == "1.00"
        assert api.GetTransaction(transaction_id=posted.id).transaction.id == posted.id
        assert api.ListTransactions(reference_id="first").transactions[0].id == posted.id
        assert api.ListEntries(account="cash").entries
        annotate_and_erase(api, posted)
        assert api.findings() == []
    assert ids_of_the_order(api) == [posted.id]  # A search by metadata asks every shard.


def ids_of_the_order(api):
    found = every_page(api, "ListTransactions", metadata={"order": "A-7", "ticket": "T-1"})
    return [each.id for each in found]


def annotate_and_erase(api, posted):
    reply = api.AnnotateTransaction(transaction_id=posted.id, metadata={"ticket": "T-1"})
    assert reply.transaction.private_data.subject == "zoe"
    assert api.EraseSubject(subject="zoe", reason="asked").erased_count == 1
    assert not api.ListPrivateData(subject="zoe").items


async def lock_other_shards(worker, ids):
    shards = ", ".join(name for (name,) in await worker.fetch(OTHER_SHARDS, ids))
    await worker.execute(f"{BY_HAND} SET lock_timeout = 200")
    for _ in range(50):  # Timing out and retrying avoids a deadlock with the monitor.
        with suppress(asyncpg.LockNotAvailableError):
            return await worker.execute(f"BEGIN; LOCK {shards}")
        await worker.execute("ROLLBACK")
    pytest.fail("the shards stayed in use")


async def test_a_weakened_shard_is_found_and_repaired(postgres, database, tmp_path):
    url, shard = home(postgres, database, "ledger.entries", 1)
    trigger = "refuse_change" + shard.removeprefix("ledger.entries")
    weakenings = {
        f"ALTER TABLE {shard} DISABLE TRIGGER {trigger}": "disabled on",
        f"DROP TRIGGER {trigger} ON {shard}": "refuse_change is gone on",
        f"CREATE RULE r AS ON INSERT TO {shard} DO INSTEAD NOTHING": "rule r was added on",
        f"GRANT DELETE ON {shard} TO counterfoil_service": "counterfoil_service has DELETE",
        "DROP FUNCTION ledger.refuse_change CASCADE": "refuse_change is gone or replaced on",
    }
    async with connect(database.service_url) as service, connect(database.admin_url) as owner:
        guards = await Guards.at_startup(service, tmp_path, Clock())
        for sql, problem in weakenings.items():
            execute(url, BY_HAND + sql)
            first, *_ = await guards.findings(service)
            assert problem in first.message
            assert await restore_guards(owner)
            assert await guards.findings(service) == [], sql


def test_an_edit_made_on_a_worker_is_blocked_and_logged(postgres, start_server):
    server = start_server()
    api, database = Api(server.address, "books").set_up(), server.database
    url, shard = home(postgres, database, "ledger.accounts", ledger_id(database, "books"))
    with pytest.raises(asyncpg.RestrictViolationError):
        execute(url, f"{BY_HAND} DELETE FROM {shard}")
    assert wait_until(lambda: blocked_edits(api)) == [("DELETE", "ledger.accounts")]


async def test_a_ledger_that_has_committed_only_on_the_coordinator_is_not_damaged(start_server):
    server = start_server()
    api, url = Api(server.address, "newborn"), server.database.admin_url
    ((copy,),) = query(
        url,
        "SELECT shard_name(logicalrelid, shardid) FROM pg_dist_shard "
        "WHERE logicalrelid = 'ledger.ledgers'::regclass",
    )
    execute(
        url, f"{BY_HAND} INSERT INTO {copy} VALUES (1, 77, 'newborn', uuid_send(gen_random_uuid()))"
    )
    assert api.findings() == api.findings(ledger="") == []
    with pytest.raises(Refused, match="still being created"):
        api.GetCheckpoint()
    assert not api.ListIncidents(ledger="").incidents


@pytest.mark.timeout(900)
async def test_shards_move_to_a_new_worker_under_load_and_nothing_is_lost(
    postgres, start_server, tmp_path
):
    """This follows docs/operations/citus.md, with an owner who is not a superuser."""
    owner = postgres.create_login()
    database = postgres.create_database(f"OWNER {owner.split(':')[0]} {EMPTY}")
    old, new = postgres.nodes[1:3]
    query(database.admin_url, "SELECT citus_remove_node($1, $2)::text", *new)
    await migrate(url_with(database.admin_url, login=owner))
    server = start_server(database=database)
    apis = [Api(server.address, f"books-{number}").set_up() for number in range(4)]
    stop = threading.Event()

    def post(api):
        acknowledged = {}
        while not stop.wait(0.1):
            batch = [transfer("cash", "income", "1") for _ in range(1 + len(acknowledged) % 5)]
            results = api.PostTransactions(transactions=batch, atomic=True).results
            acknowledged |= {each.transaction.position: each.transaction.hash for each in results}
        return acknowledged

    def verify():
        while not stop.wait(1):
            assert apis[0].findings(ledger="") == []

    with ThreadPoolExecutor(len(apis) + 1) as pool:
        posting, verifying = [pool.submit(post, api) for api in apis], pool.submit(verify)
        try:
            async with connect(database.admin_url) as admin, asyncio.timeout(600):
                async with admin.transaction():
                    await admin.execute("SELECT citus_add_node($1, $2)", *new)
                    await admin.execute("REVOKE ALL ON ALL ROUTINES IN SCHEMA ledger FROM PUBLIC")
                await admin.execute("SELECT citus_rebalance_start()")
                await admin.execute("SELECT citus_rebalance_wait()")
                assert await holders(admin) == {tuple(old), tuple(new)}
                await admin.execute("SELECT citus_drain_node($1, $2)", *old)
                assert await holders(admin) == {tuple(new)}
        finally:
            stop.set()
    verifying.result()
    for api, posted in zip(apis, posting, strict=True):
        acknowledged = posted.result()
        stored = query(
            database.admin_url,
            "SELECT position, encode(hash, 'hex') FROM ledger.records "
            "WHERE ledger_id = $1 AND position > 6",
            ledger_id(database, api.ledger),
        )
        assert dict(stored) == acknowledged != {}
        assert api.balance("cash") == f"{len(acknowledged)}.00"
    assert apis[0].findings(ledger="") == []
    assert not apis[0].ListIncidents(ledger="").incidents
    async with connect(database.service_url) as service:
        assert await (await Guards.at_startup(service, tmp_path, Clock())).findings(service) == []
    with pytest.raises(asyncpg.RestrictViolationError):
        execute(database.admin_url, "DELETE FROM ledger.entries WHERE ledger_id = 2")
    counted = wait_until(
        lambda: apis[0].ListAuditEvents(ledger="", event_type="edits_blocked").events
    )
    assert counted[0].metadata["count"] == "1"


async def holders(admin):
    rows = await admin.fetch(
        "SELECT nodename, nodeport FROM pg_dist_shard_placement JOIN pg_dist_shard USING (shardid) "
        "WHERE logicalrelid = 'ledger.records'::regclass"
    )
    return set(map(tuple, rows))
