"""Each repair in the runbook turns a damaged ledger into one that verifies and takes writes."""

import csv
import json

import pytest

from counterfoil_service.domain.chain.registry import row_types
from counterfoil_service.features.incidents.repair import PAGE_RECORDS
from tests.support.api import Api, Refused, refused, tamper, transfer
from tests.support.harness import Server, execute, query
from tests.support.repairing import repair

BOOKS = "ledger_id = 1"
HEAD = 6 + PAGE_RECORDS + 30


@pytest.fixture(scope="module")
def books(postgres, tmp_path_factory):
    """A running server, a backup of its database, and a ledger that is longer than a page."""
    server = Server(tmp_path_factory.mktemp("repair") / "data", postgres.create_database())
    with server:
        api = Api(server.address, "books").set_up()
        api.PostTransactions(transactions=[transfer("cash", "income", "1") for _ in range(6, HEAD)])
    ((id,),) = query(server.database.admin_url, "SELECT min(ledger_id) FROM ledger.ledgers")
    assert query(server.database.admin_url, "TABLE ledger.ledgers ORDER BY name DESC")[0][1] == id
    backup = postgres.create_database(f"TEMPLATE {server.database.name}")
    with server:
        api = Api(server.address, "books")
        api.server, api.backup_url = server, backup.service_url
        yield api


def damage(api, sql):
    tamper(api.server.database, sql)
    assert api.findings(ledger="")


def resolve_and_post(api):
    """Checks that the ledger verifies, resolves its incidents, and posts to it.

    It tries twice, because a check that began before the repair may open one more incident.
    """

    def posted():
        for incident in api.ListIncidents(ledger="", state="INCIDENT_STATE_OPEN").incidents:
            reply = api.ResolveIncident(ledger="", incident_id=incident.id, note="repaired")
            assert not reply.HasField("successor")
        try:
            return api.post("cash", "income", "1")
        except Refused as refusal:
            assert refusal.reason == "INCIDENT_OPEN"

    assert api.findings(ledger="") == []
    assert posted() or posted()
    assert api.findings(ledger="") == []


def test_a_ledger_that_was_deleted_whole_comes_back_from_a_backup(books):
    """This test must come first, while the backup still has every record."""
    head = books.GetLedger().ledger.head
    deletes = (f"DELETE FROM ledger.{kind.table} WHERE {BOOKS}" for kind in row_types())
    damage(books, ";".join(deletes))
    repair(books, "--ledger", "books", "--backup-url", books.backup_url)
    assert books.head() == head
    resolve_and_post(books)


def test_derived_rows_are_rebuilt_and_what_was_removed_is_kept(books):
    damage(
        books,
        f"UPDATE ledger.entries SET debits = 'NaN' WHERE {BOOKS} AND position = 8;"
        f"UPDATE ledger.entries SET latest_time = '200000-01-01' WHERE position = {HEAD};"
        f"DELETE FROM ledger.tree_nodes WHERE {BOOKS};"
        "INSERT INTO ledger.reversals VALUES (9, 8, 1, 'forged'), (0, 7, 1, ''), (5, 4, 99, '')",
    )
    repair(books, "--ledger", "books", "--drop-orphans")
    removed = removed_rows(books)
    assert ("ledger.reversals", {"position": 9, "original": 8, "ledger_id": 1, "id": "forged"}) in (
        removed
    )
    resolve_and_post(books)
    assert "rows removed: 0, rows written: 0" in repair(books, "--ledger", "books")


def test_records_come_back_from_a_backup_and_newer_ones_are_kept(books):
    books.post("cash", "income", "1")
    head = books.head()
    damage(
        books,
        f"DELETE FROM ledger.records WHERE {BOOKS} AND position IN (1, 20, {HEAD});"
        f"UPDATE ledger.records SET content = 'x' WHERE {BOOKS} AND position = 9;"
        f"UPDATE ledger.records SET time = '200000-01-01' WHERE {BOOKS} AND position = 500",
    )
    assert "no sound copy of record 1" in repair(books, "--ledger", "books", code=1)
    repair(books, "--ledger", "books", "--backup-url", books.backup_url)
    assert books.head() == head
    resolve_and_post(books)


def test_rows_beyond_the_head_are_removed_only_when_asked(books):
    head = books.head().position
    damage(books, f"INSERT INTO ledger.reversals VALUES ({head + 5}, 8, 1, 'forged')")
    assert "rows of later records" in repair(books, "--ledger", "books", code=1)
    repair(books, "--ledger", "books", "--cut-after", str(head))
    resolve_and_post(books)


def test_a_record_that_no_backup_has_is_given_up_with_an_accepted_rollback(books):
    transaction = books.post("cash", "income", "1")
    lost = transaction.position
    books.post("cash", "income", "1")
    books.GetCheckpoint()
    damage(books, f"UPDATE ledger.records SET content = 'x' WHERE {BOOKS} AND position = {lost}")
    with refused("RECORD_UNREADABLE", f"record {lost} is damaged"):
        books.GetTransaction(transaction_id=transaction.id)
    said = repair(books, "--ledger", "books", "--backup-url", books.backup_url, code=1)
    assert f"sound up to position {lost - 1}" in said
    repair(books, "--ledger", "books", "--cut-after", str(lost - 1))
    assert books.findings() == [(lost, "CHECKPOINT_MISMATCH")]
    accepted = books.server.administer("accept-rollback", "--ledger", "books", "--reason", "lost")
    assert accepted.returncode == 0, accepted.stderr
    resolve_and_post(books)


def test_sound_records_are_given_up_only_when_asked(books):
    head = books.head().position
    cut = "--ledger", "books", "--cut-after", str(head - 1)
    assert "nothing was cut" in repair(books, *cut, code=1)
    assert books.findings() == []
    books.GetCheckpoint()
    repair(books, *cut, "--even-if-sound")
    assert books.findings() == [(head, "CHECKPOINT_MISMATCH")]
    books.AcceptRollback(reason="forged")
    resolve_and_post(books)


def test_a_dropped_table_is_made_again_and_filled(books):
    url = books.server.database.admin_url
    execute(url, "CREATE TABLE public.shape (LIKE ledger.currencies INCLUDING ALL)")
    execute(url, "DROP TABLE ledger.currencies")
    assert books.findings(ledger="") == [(0, "SCHEMA_CHANGED")]
    execute(url, "CREATE TABLE ledger.currencies (LIKE public.shape INCLUDING ALL)")
    repair(books, "--ledger", "books")
    resolve_and_post(books)


def test_a_ledger_gets_its_uid_back(books):
    tamper(books.server.database, f"UPDATE ledger.ledgers SET uid = 'x' WHERE {BOOKS}")
    assert "rows removed: 1, rows written: 1" in repair(books, "--ledger", "books")
    resolve_and_post(books)


def removed_rows(api):
    path = max((api.server.data_dir / "repairs").iterdir())
    return [(table, json.loads(row)) for table, row in csv.reader(path.read_text().splitlines())]


def test_a_unique_value_is_taken_back_from_a_row_on_a_later_page(books):
    """No backup is needed, even for a record's idempotency key."""
    (first, *_), url = books.ListTransactions().transactions, books.server.database.admin_url
    reversal = books.Reverse(transaction_id=first.id, reason="a mistake").transaction
    books.PostTransactions(
        transactions=[transfer("cash", "income", "1") for _ in range(PAGE_RECORDS)]
    )
    head = books.head()
    last = head.position
    ((key,),) = query(
        url, f"SELECT idempotency_key FROM ledger.records WHERE {BOOKS} AND position = 9"
    )
    damage(
        books,
        f"UPDATE ledger.reversals SET position = {last} WHERE position = {reversal.position};"
        f"UPDATE ledger.records SET idempotency_key = 'x' WHERE {BOOKS} AND position = 9;"
        f"UPDATE ledger.records SET idempotency_key = '{key}' WHERE {BOOKS} AND position = {last}",
    )
    repair(books, "--ledger", "books")
    assert books.head() == head
    taken = [(table, row) for table, row in removed_rows(books) if row["position"] == last]
    assert ("ledger.records", key) in [(table, row.get("idempotency_key")) for table, row in taken]
    assert ("ledger.reversals", first.position) in [(t, row.get("original")) for t, row in taken]
    resolve_and_post(books)


def test_a_ledger_gets_its_name_back_without_orphaning_the_ledger_that_had_it(books):
    other = Api(books.address, "other").set_up()
    head = other.head()
    tamper(
        books.server.database,
        f"UPDATE ledger.ledgers SET name = 'hidden' WHERE {BOOKS};"
        "UPDATE ledger.ledgers SET name = 'books' WHERE name = 'other'",
    )
    repair(books, "--ledger", "books", "--drop-orphans")
    assert sorted(row["name"] for _, row in removed_rows(books)) == ["books", "hidden"]
    assert other.head() == head
    resolve_and_post(books)


def test_repair_needs_the_owner(books):
    refusal = books.server.administer("repair")
    assert (refusal.returncode, "role that owns the tables" in refusal.stderr) == (1, True)
