"""Damaged private data is told from erased, and comes back from a backup or an export."""

import shutil

import pytest

from counterfoil.proof.errors import DoesNotHold
from counterfoil_service.features.exports.restore import ExportFiles
from counterfoil_service.store.postgres.migrations import migrate
from tests.support.api import Api, refused, tamper
from tests.support.exporting import keys_of, lines_of, rewritten, save, span
from tests.support.harness import Server, ServerExited, execute, run
from tests.support.private_data import MARA, OTTO, counts, shown, state
from tests.support.repairing import repair


@pytest.fixture
def books(postgres, start_server):
    """Three postings about Otto and one about Mara, who was erased after the backup was made."""
    server = start_server()
    api = Api(server.address, "books").set_up()
    posted = [api.post("cash", "income", "1", private_data=d) for d in (OTTO, OTTO, OTTO, MARA)]
    server.stop()
    backup = postgres.create_database(f"TEMPLATE {server.database.name}")
    api = Api(server.start().address, "books")
    api.server, api.backup_url, api.posted = server, backup.service_url, posted
    api.erasure = api.EraseSubject(subject=MARA["subject"], reason="asked")
    yield api
    postgres.drop_database(backup.name)


def states(api):
    return [state(api.VerifyTransaction(transaction_id=each.id)) for each in api.posted]


def test_damage_is_told_from_erasure_and_mended_without_undoing_the_erasure(books):
    gone, changed, moved, erased = (each.position for each in books.posted)
    execute(
        books.server.database.admin_url,
        f"DELETE FROM private.data WHERE position = {gone};"
        f"INSERT INTO private.dropped VALUES ({gone}, 1, 'forged', 'forged');"
        "UPDATE private.data SET content = replace(content, 'Otto', 'Eve') "
        f"WHERE position = {changed};"
        f"UPDATE private.data SET subject = 'hidden' WHERE position = {moved};"
        f"INSERT INTO private.data SELECT at, ledger_id, subject, content FROM private.data, "
        f"unnest(ARRAY[2, {erased}]) AS at WHERE position = {changed}",
    )
    assert books.findings() == [
        (2, "PRIVATE_DATA_EXTRA"),
        (gone, "PRIVATE_DATA_MISSING"),
        (changed, "PRIVATE_DATA_CHANGED"),
        (moved, "PRIVATE_DATA_CHANGED"),
        (erased, "PRIVATE_DATA_EXTRA"),
    ]
    expected = ["MISSING", "CHANGED", "CHANGED", "ERASED"]
    assert states(books) == expected
    assert [shown(each) for each in books.ListTransactions().transactions] == [
        (each, None) for each in expected
    ]

    assert f"no sound copy of the private data of record {gone} (2 in all)" in repair(
        books, "--ledger", "books", code=1
    )
    said = repair(books, "--ledger", "books", "--backup-url", books.backup_url)
    assert (states(books), counts(books)) == (["PRESENT"] * 3 + ["ERASED"], (3, 1, 0))
    assert "Otto" not in said + books.server.output()
    assert not (books.server.data_dir / "repairs").exists()

    execute(books.server.database.admin_url, f"DELETE FROM private.data WHERE position = {gone}")
    repair(books, "--ledger", "books", "--drop-private-data")
    assert counts(books) == (2, 1, 1)


def test_a_note_that_private_data_was_dropped_is_damage_unless_it_was(books):
    positions = [2, books.posted[0].position, books.posted[3].position]
    notes = ", ".join(f"({position}, 1, 'forged', 'forged')" for position in positions)
    execute(books.server.database.admin_url, f"INSERT INTO private.dropped VALUES {notes}")
    assert books.findings() == [(position, "PRIVATE_DATA_EXTRA") for position in positions]
    repair(books, "--ledger", "books")
    assert counts(books) == (3, 1, 0)


def test_a_forged_or_lost_erasure_is_found_and_a_cut_brings_nobody_back(books):
    first, erased, erasure = books.posted[0], books.posted[3].position, books.erasure.position
    tamper(
        books.server.database,
        f"DELETE FROM private.data WHERE position = {first.position};"
        f"UPDATE ledger.erasures SET erased = {first.position}",
    )
    assert not books.VerifyTransaction(transaction_id=first.id).valid
    assert books.findings() == [(erased, "PRIVATE_DATA_MISSING"), (erasure, "ROW_CHANGED")]
    from_backup = "--ledger", "books", "--backup-url", books.backup_url
    repair(books, *from_backup)
    assert counts(books) == (3, 1, 0)
    repair(books, *from_backup, "--cut-after", str(erased), "--even-if-sound")
    assert states(books) == ["PRESENT"] * 3 + ["DROPPED"]


def test_exports_and_restores_carry_private_data_only_when_asked(start_server, postgres, tmp_path):
    server = start_server()
    api = Api(server.address, "books").set_up()
    posted = [api.post("cash", "income", "1", private_data=data) for data in (OTTO, MARA)]
    early = save(api, tmp_path / "early.gz", include_private_data=True)
    erased = api.EraseSubject(subject=MARA["subject"], reason="asked").position
    late = save(api, tmp_path / "late.gz", after_position=erased - 1)
    plain, full = (save(api, tmp_path / f"{n}.gz", include_private_data=n) for n in (False, True))
    private_lines = [line for line in lines_of(full) if line not in lines_of(plain)][1:]
    assert [b"Brambleworth" in line for line in private_lines] == [True]
    assert span(full, api) == (1, erased)
    with pytest.raises(
        DoesNotHold, match=f"private data of record {posted[0].position} was changed"
    ):
        span(rewritten(full, [line.replace(b"Otto", b"Eve") for line in lines_of(full)]), api)

    to_store = ExportFiles([early, late], keys_of(api), with_private_data=True).records()
    assert [each.position for each in to_store if each.private_data] == [posted[0].position]

    def restored(*arguments):
        new = Server(tmp_path / str(len(arguments)) / "data", postgres.create_database())
        shutil.copytree(server.data_dir / "keys", new.data_dir / "keys")
        if len(arguments) > 2:
            assert "Give --private-data" in new.administer("restore", early, late).stderr
        done = new.administer("restore", *arguments)
        assert done.returncode == 0, done.stderr
        with new:
            back = Api(new.address, "books")
            assert back.head() == api.head()
            return [shown(each) for each in back.ListTransactions().transactions], counts(back)

    gone = ("ERASED", None)
    assert restored(early, late, "--private-data") == ([("PRESENT", OTTO), gone], (1, 1, 0))
    assert restored(full, "--no-private-data") == ([("DROPPED", None), gone], (0, 1, 1))

    execute(server.database.admin_url, "DELETE FROM private.data")
    with refused("BROKEN_RECORD", "private data is gone"):
        save(api, tmp_path / "broken.gz", include_private_data=True)


def test_a_dump_without_the_private_schema_can_be_put_to_use(books):
    server = books.server
    server.stop()
    execute(server.database.admin_url, "DROP SCHEMA private CASCADE")
    with pytest.raises(ServerExited, match="lacks the schema `private`"):
        server.start()
    run(migrate(server.database.admin_url))
    repair(books, "--ledger", "books", "--drop-private-data")
    assert counts(Api(server.start().address, "books")) == (0, 1, 3)
