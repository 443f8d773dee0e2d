"""An administrator disables the triggers and changes the tables, and Verify says where."""

import sys

import asyncpg
import pytest

from counterfoil_service.domain.chain.registry import event_types
from counterfoil_service.integrity.keys.keyring import Keyring
from counterfoil_service.integrity.verify.replay import PAGE_RECORDS
from counterfoil_service.integrity.verify.verifier import STRETCH_RECORDS, Verifier
from counterfoil_service.store.postgres.database import Database
from tests.support import samples
from tests.support.api import Api, race, refused, tamper, transfer
from tests.support.citus import Citus, as_ddl
from tests.support.harness import Server, execute, query
from tests.support.incidents import give_up_private_data, have_an_incident
from tests.support.receiver import Receiver
from tests.support.tables import TABLES

NO_FREEZE = "--on-incident", "alert"
"""These tests are about Verify and the writer's own checks, which a freeze would hide."""
# Citus takes only immutable functions in an UPDATE.
LATER = "timezone('UTC', timezone('UTC', {}) + interval '1 microsecond')"
CHANGES = {
    "smallint": ["{} + 1000"],
    "integer": ["{} + 1000"],
    "bigint": ["{} + 1000000"],
    "numeric": ["{} + 1", "'NaN'"],
    "boolean": ["NOT {}"],
    "text": ["{} || 'x'"],
    "bytea": ["set_byte({0}, 3, get_byte({0}, 3) # 1)"],
    "date": ["{} + 1"],
    "timestamp with time zone": [LATER, "'200000-01-01'"],
}


@pytest.fixture(scope="module")
def sample(postgres, tmp_path_factory):
    """A stopped server whose database has rows in every table."""
    data_dir, database = tmp_path_factory.mktemp("sample") / "data", postgres.create_database()
    with Receiver() as receiver, Server(data_dir, database, env=receiver.env) as server:
        api = Api(server.address, "books")
        samples.write_all(api, server)
        have_an_incident(server, Api(server.address, "damaged").set_up())
    give_up_private_data(server, "books")
    return server


def with_transactions(server, ledger):
    """Creates a ledger whose records 1 to 6 set it up, and 7 to 11 are transactions."""
    api = Api(server.address, ledger).set_up()
    api.posted = [api.post("cash", "income", "10", description="rent") for _ in range(5)]
    return api


@pytest.fixture(scope="module")
def shared_server(postgres, tmp_path_factory):
    data_dir = tmp_path_factory.mktemp("tampered") / "data"
    with Server(data_dir, postgres.create_database(), *NO_FREEZE) as server:
        yield server


@pytest.fixture
def shared(shared_server, ledger_name):
    """A server and a new ledger on it. A test may damage only that ledger."""
    return shared_server, with_transactions(shared_server, ledger_name)


@pytest.fixture
def own(start_server):
    """A server and a ledger, for a test that restarts the server or damages whole tables."""
    server = start_server(*NO_FREEZE)
    return server, with_transactions(server, "books")


async def findings(server):
    verifier = Verifier(
        Database(server.database.service_url, *[None] * 4), Keyring(server.data_dir / "keys"), None
    )
    return [report async for report in verifier.verify(None)][-1].findings


def test_the_sample_has_every_kind_of_record_and_every_table_has_a_row_class(sample):
    url = sample.database.admin_url
    kinds = query(
        url, "SELECT convert_from(content, 'UTF8')::json #>> '{event,kind}' FROM ledger.records"
    )
    tables = query(
        url,
        "SELECT schemaname || '.' || tablename FROM pg_tables "
        "WHERE schemaname IN ('ledger', 'private')",
    )
    assert {kind for (kind,) in kinds} == {kind.__struct_config__.tag for kind in event_types()}
    assert {name for (name,) in tables} == TABLES.keys()


async def edits(connection, table, key):
    """Yields SQL that changes each column of one row in turn, deletes a row, and inserts one."""
    columns = await connection.fetch(
        "SELECT quote_ident(attname), atttypid::regtype::text, attnotnull FROM pg_attribute "
        "WHERE attrelid = $1::regclass AND attnum > 0 AND NOT attisdropped ORDER BY attnum",
        table,
    )

    def one_row(condition="true"):
        return (
            f"WHERE ({key}) IN (SELECT {key} FROM {table} WHERE {condition} ORDER BY {key} LIMIT 1)"
        )

    for name, sql_type, required in columns:
        for value in CHANGES[sql_type] + ([] if required else ["NULL"]):
            row = one_row(f"{name} IS NOT NULL")
            yield f"UPDATE {table} SET {name} = {value.format(name)} {row}"
    yield f"DELETE FROM {table} {one_row()}"
    for shift in (1, 1000000, -1000000):
        copy = ", ".join(
            f"position + {shift}" if "position" in (n.strip('"'),) else n for n, *_ in columns
        )
        yield f"INSERT INTO {table} SELECT {copy} FROM {table} {one_row()}"


@pytest.mark.slow
@pytest.mark.parametrize("table", TABLES)
async def test_verify_catches_any_change_to_any_column_or_row(postgres, sample, table, monkeypatch):
    kind = TABLES[table]
    monkeypatch.setattr("counterfoil_service.integrity.verify.verifier.INLINE_RECORDS", sys.maxsize)
    connection = await asyncpg.connect(sample.database.admin_url)
    if kind.schema == "ledger":
        await connection.execute(as_ddl(f"ALTER TABLE {table} DISABLE TRIGGER refuse_change"))
    await connection.execute(f"CREATE TEMPORARY TABLE original AS TABLE {table}")
    # Uniqueness would refuse some of the edits, and an administrator can drop it.
    for (drop,) in await connection.fetch(
        "SELECT coalesce('ALTER TABLE ' || indrelid::regclass || ' DROP CONSTRAINT ' || conname, "
        "'DROP INDEX ' || indexrelid::regclass) FROM pg_index LEFT JOIN pg_constraint "
        "ON conindid = indexrelid WHERE indrelid = $1::regclass AND indisunique",
        table,
    ):
        await connection.execute(drop)
    unnoticed = []
    async for edit in edits(connection, table, ", ".join([*kind.order, "ledger_id"])):
        if isinstance(postgres, Citus) and " SET ledger_id" in edit:
            continue  # Citus refuses this edit even to a superuser.
        assert (await connection.execute(edit)).endswith(" 1"), f"the sample has no row for {edit}"
        if not await findings(sample):
            unnoticed.append(edit)
        await connection.execute(f"DELETE FROM {table}; INSERT INTO {table} TABLE original")
    await connection.close()
    assert unnoticed == []
    assert await findings(sample) == []


def rows_of(api):
    return f"ledger_id = (SELECT ledger_id FROM ledger.ledgers WHERE name = '{api.ledger}')"


EDIT = "decode(replace(encode(content, 'escape'), '{}', '{}'), 'escape')"


@pytest.mark.parametrize(
    ("sql", "position", "reason"),
    [
        ("DELETE FROM ledger.records", 1, "RECORD_MISSING"),
        ("DELETE FROM ledger.records", 9, "RECORD_MISSING"),
        ("DELETE FROM ledger.records", 11, "ROW_EXTRA"),
        (
            f"UPDATE ledger.records SET content = {EDIT.format('rent', 'gift')}",
            11,
            "CONTENT_HASH_MISMATCH",
        ),
        (f"UPDATE ledger.records SET time = {LATER.format('time')}", 9, "RECORD_HASH_MISMATCH"),
        ("UPDATE ledger.records SET signature = sha256('')", 9, "SIGNATURE_INVALID"),
        ("UPDATE ledger.records SET key_id = 'deadbeef'", 9, "UNKNOWN_KEY"),
        ("UPDATE ledger.entries SET amount = amount * 2", 9, "ROW_CHANGED"),
        ("DELETE FROM ledger.entries", 9, "ROW_MISSING"),
    ],
)
def test_a_finding_names_the_ledger_position_and_reason(shared, sql, position, reason):
    server, api = shared
    damaged_before = {finding.ledger for finding in api.Verify(ledger="").findings}
    assert damaged_before.isdisjoint([api.ledger, "_audit", ""])
    tamper(server.database, f"{sql} WHERE {rows_of(api)} AND position = {position}")
    reply = api.Verify(ledger="")
    assert not reply.valid
    new = [finding for finding in reply.findings if finding.ledger not in damaged_before]
    assert {(finding.ledger, finding.position) for finding in new} == {(api.ledger, position)}
    assert new[0].reason == reason


def test_an_expected_head_catches_a_cut_tail_and_the_writer_does_not_append_to_it(shared):
    server, api = shared
    head = api.head()
    assert api.findings(expected=head) == []
    assert api.findings(expected={"position": 9, "hash": head.hash}) == [(9, "EXPECTED_MISMATCH")]
    cut = f"WHERE {rows_of(api)} AND position > 9"
    tamper(server.database, f"DELETE FROM ledger.records {cut}; DELETE FROM ledger.entries {cut}")
    with refused("CHAIN_DAMAGED"):
        api.post("cash", "income", "1")
    assert (11, "EXPECTED_MISMATCH") in api.findings(expected=head)


def test_a_row_that_was_falsified_used_and_put_back_breaks_a_rule(own):
    server, api = own
    set_minimum = "UPDATE ledger.accounts SET min_balance = {} WHERE name = 'alice'"
    server.stop()
    tamper(server.database, set_minimum.format("NULL"))
    server.start()
    overdraft = api.post("alice", "cash", "500")
    tamper(server.database, set_minimum.format("0"))
    assert api.findings() == [(overdraft.position, "RULE_BROKEN")]


def test_a_dropped_table_is_a_finding(own):
    server, api = own
    execute(server.database.admin_url, "DROP TABLE ledger.reversals")
    assert api.findings() == [(0, "SCHEMA_CHANGED")]


def test_verify_transaction_judges_each_part(shared):
    server, api = shared

    def invalid_parts(transaction):
        reply = api.VerifyTransaction(transaction_id=transaction.id)
        return {field.name for field, value in reply.ListFields() if value is False}

    first, _, third, fourth, _ = api.posted
    assert invalid_parts(first) == set()
    with refused("TRANSACTION_NOT_FOUND"):
        api.VerifyTransaction(transaction_id="txn_7_00000000")
    tamper(
        server.database,
        f"UPDATE ledger.records SET signature = sha256('') WHERE {rows_of(api)} AND position = 7;"
        f"UPDATE ledger.entries SET debits = 0 WHERE {rows_of(api)} AND position = 10;"
        f"DELETE FROM ledger.records WHERE {rows_of(api)} AND position = 8",
    )
    assert invalid_parts(first) == {"valid", "signature_valid", "chain_position_valid"}
    assert invalid_parts(third) == {"valid", "chain_position_valid"}
    assert invalid_parts(fourth) == {"valid", "rows_valid"}


def test_a_long_chain_is_verified_in_stretches_with_progress_and_no_false_alarm(own):
    server, api = own

    def post_batch():
        batch = [transfer("cash", "income", "1") for _ in range(PAGE_RECORDS)]
        return api.PostTransactions(transactions=batch, brief=True)

    race([post_batch] * 5)
    progress, *_ = race([lambda: list(api.StreamVerify()), post_batch, post_batch])
    assert progress[0].records_checked == STRETCH_RECORDS < progress[0].records_total
    assert progress[-1].result.valid
    assert progress[-1].result.records_checked == progress[-1].records_total
    edge = STRETCH_RECORDS + 1
    tamper(server.database, f"UPDATE ledger.entries SET number = 1 WHERE position = {edge}")
    assert api.findings() == [(edge, "ROW_CHANGED")]
