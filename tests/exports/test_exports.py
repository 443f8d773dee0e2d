import gzip
import json
import os
import random
import tracemalloc
from datetime import UTC

import pytest

from counterfoil.proof import records
from counterfoil.proof.checking import check_file
from counterfoil.proof.errors import DoesNotHold
from counterfoil.proof.exports import Frontier, earlier_spans, record_line
from counterfoil.proof.merkle import root_hash
from counterfoil.proof.notes import Signer
from tests.support.api import Api, refused, tamper, transfer
from tests.support.command import Command
from tests.support.exporting import keys_of, lines_of, rewritten, save


@pytest.fixture
def books(api):
    """Forty records."""
    api.PostTransactions(transactions=[transfer("cash", "income", "10") for _ in range(34)])
    return api


@pytest.fixture
def file(books, tmp_path):
    return save(books, tmp_path / "export.gz")


def span(path, api):
    facts = check_file(path, keys_of(api)).facts
    return facts["first_position"], facts["last_position"]


def test_a_frontier_grows_to_the_root_of_the_whole_tree():
    leaves = [bytes([number]) * 32 for number in range(40)]
    for size in range(40):
        tree = Frontier(size, [root_hash(leaves[start:end]) for start, end in earlier_spans(size)])
        for grown in range(size + 1, 41):
            tree.add(leaves[grown - 1])
            assert tree.root() == root_hash(leaves[:grown])


def test_an_export_holds_the_very_records_and_is_audited(books, file):
    listed = books.ListRecords(page_size=100).records
    exported = [json.loads(line) for line in lines_of(file)[1:]]
    assert [(r["position"], r["hash"], r["content"]) for r in exported] == [
        (r.position, r.hash, json.loads(r.content)) for r in listed
    ]
    assert check_file(file, keys_of(books)).facts["transactions"] == 34
    (event,) = books.ListAuditEvents(event_type="export_started").events
    assert (event.metadata["first_position"], event.metadata["last_position"]) == ("1", "40")


def test_any_range_checks_on_its_own(books, tmp_path):
    for first, last in [(1, 1), (2, 16), (17, 17), (16, 33), (33, 40), (40, 40)]:
        path = save(books, tmp_path / "x", after_position=first - 1, last_position=last)
        assert span(path, books) == (first, last)


def test_a_period_runs_from_its_start_to_before_its_end(api, tmp_path):
    times = [api.post("cash", "income", "1").record_time.ToDatetime(UTC) for _ in range(4)]
    path = save(api, tmp_path / "x", start_time=times[1], end_time=times[3])
    assert span(path, api) == (8, 9)
    assert len(check_file(path, keys_of(api)).only_signed) == 3
    # Positions cut this one short, so it must not claim to be the whole period.
    save(api, path, start_time=times[0], end_time=times[3], after_position=7, last_position=8)
    assert span(path, api) == (8, 8)
    assert len(check_file(path, keys_of(api)).only_signed) == 1


@pytest.mark.parametrize(
    ("fields", "reason"),
    [
        ({"after_position": 6}, "NOTHING_TO_EXPORT"),
        ({"end_time": {"seconds": 1}}, "NOTHING_TO_EXPORT"),
        ({"last_position": 7}, "BEYOND_HEAD"),
        ({"after_position": 7}, "HISTORY_DIVERGED"),
        ({"after_position": 2, "after_hash": "ab" * 32}, "HISTORY_DIVERGED"),
        ({"after_position": -1}, "INVALID_ARGUMENT"),
        ({"after_hash": "ab" * 32}, "INVALID_ARGUMENT"),
        ({"actor": "\0"}, "INVALID_ARGUMENT"),
        ({"ledger": "nowhere"}, "LEDGER_NOT_FOUND"),
    ],
)
def test_bad_ranges_are_refused(api, fields, reason):
    with refused(reason):
        list(api.Export(**fields))


def test_large_records_come_in_pieces_that_a_client_takes(api, tmp_path):
    def noise():
        return {"noise": os.urandom(7000).hex()}

    for _ in range(2):
        api.PostTransaction(
            entries=[{"account": "cash", "debit": "1", "metadata": noise()} for _ in range(200)]
            + [{"account": "income", "credit": "200"}]
        )
    pieces = list(api.Export())
    assert max(len(piece.data) for piece in pieces) == 2**20
    assert span(save(api, tmp_path / "x"), api) == (1, 8)


def test_a_file_cut_anywhere_fails(api, tmp_path):
    whole, keys, cut = save(api, tmp_path / "x").read_bytes(), keys_of(api), tmp_path / "cut"
    for length in range(len(whole)):
        cut.write_bytes(whole[:length])
        with pytest.raises(DoesNotHold):
            check_file(cut, keys)


def test_any_changed_character_fails(books, tmp_path):
    plain = b"".join(lines_of(save(books, tmp_path / "x", after_position=21, last_position=23)))
    keys, edited, chance = keys_of(books), tmp_path / "edited", random.Random(1)
    edited.write_bytes(plain)
    assert span(edited, books) == (22, 23)
    for at in range(len(plain)):
        other = chance.choice(b'0123456789abcdef"{'.replace(plain[at : at + 1], b""))
        edited.write_bytes(plain[:at] + bytes([other]) + plain[at + 1 :])
        with pytest.raises(DoesNotHold):
            check_file(edited, keys)


def test_edits_are_named(books, file):
    lines = lines_of(file)
    for edited, problem in [
        ([*lines[:9], lines[9].replace(b"10.00", b"90.00"), *lines[10:]], "record 9 was changed"),
        (lines[:9] + lines[10:], "record 9 is missing"),
        (lines[:-1], "cut off at record 40"),
        (lines + lines[-1:], "has more data after"),
        ([lines[0].replace(b'_position":40', b'_position":39'), *lines[1:-1]], "server signed"),
        ([b"some other gzip file\n"], "not an export"),
        ([lines[0].replace(b"export/1", b"export/2", 1)], "does not know the format"),
    ]:
        with pytest.raises(DoesNotHold, match=problem):
            check_file(rewritten(file, edited), keys_of(books))
    with pytest.raises(DoesNotHold, match="not signed by the key"):
        check_file(file, [Signer("counterfoil", bytes(32)).key])


def test_a_record_that_is_hashed_anew_is_not_the_checkpoints(api, tmp_path):
    file = save(api, tmp_path / "x")
    *lines, last = lines_of(file)
    record = api.ListRecords().records[-1]
    uid = bytes.fromhex(json.loads(lines[1])["content"]["event"]["uid"])
    content, time = (
        record.content.replace("bob", "eve").encode(),
        record.record_time.ToDatetime(UTC),
    )
    previous, digest = bytes.fromhex(record.previous_hash), records.NO_ENTRIES_DIGEST
    hash = records.record_hash(uid, 6, time, previous, records.content_hash(content), digest)
    forged = record_line(6, time, hash, content)
    assert forged != last
    with pytest.raises(DoesNotHold, match="not those that the checkpoint covers"):
        check_file(rewritten(file, [*lines, forged]), keys_of(api))


@pytest.mark.parametrize("kept", [30, None])
def test_a_line_of_gigabytes_is_refused_without_inflating_it(books, file, kept):
    start, keys = lines_of(file)[0][:kept], keys_of(books)
    file.write_bytes(gzip.compress(start) + gzip.compress(b"0" * 2**23) * 500)
    tracemalloc.start()
    try:
        with pytest.raises(DoesNotHold, match="longer than any"):
            check_file(file, keys)
        assert tracemalloc.get_traced_memory()[1] < 30 * 2**20
    finally:
        tracemalloc.stop()


def test_a_directory_gets_only_what_is_new(api, tmp_path):
    run, key = Command(api.address, api.ledger), str(keys_of(api)[0])
    run("export", "--into", tmp_path, "--key", key)
    assert "Nothing is new" in run("export", "--into", tmp_path).stdout
    api.post("cash", "income", "1")
    run("export", "--into", tmp_path)
    files = sorted(tmp_path.iterdir())
    assert [span(path, api) for path in files] == [(1, 6), (7, 7)]
    assert "The export is genuine" in Command()("check", files[1], "--key", key).stdout


def test_the_audit_log_is_exported_with_its_own_event(api, tmp_path):
    run = Command(api.address, "_audit")
    first = run.json("export", "--into", tmp_path)
    api.RecordAuditEvent(category="billing", event_type="plan_changed")
    second = run.json("export", "--into", tmp_path, "--key", str(keys_of(api)[0]))
    assert second["first_position"] == first["last_position"] + 1
    text = b"".join(lines_of(tmp_path / second["path"]))
    assert b"plan_changed" in text
    assert f'"first_position":"{second["first_position"]}"'.encode() in text


def test_the_command_keeps_no_file_that_is_wrong_and_replaces_none(api, tmp_path):
    run, path = Command(api.address, api.ledger), tmp_path / "x.gz"
    run("export", "-o", path, "--key", str(Signer("counterfoil", bytes(32)).key), code=1)
    run("export", "-o", path, "--year", 1999, code=4)
    assert not list(tmp_path.iterdir())
    run("export", "-o", path, "--first", 2, "--last", 3)
    run("export", "-o", path, code=2)
    assert span(path, api) == (2, 3)


@pytest.mark.parametrize(
    "damage", ["UPDATE ledger.records SET content = content || ' '", "DELETE FROM ledger.records"]
)
def test_damage_behind_the_checkpoint_ends_the_export(start_server, tmp_path, damage):
    server = start_server()
    api = Api(server.address, "shop").set_up()
    api.PostTransactions(transactions=[transfer("cash", "income", "10") for _ in range(34)])
    api.GetCheckpoint()
    where = (
        "position = 9 AND ledger_id = (SELECT ledger_id FROM ledger.ledgers WHERE name = 'shop')"
    )
    tamper(server.database, f"{damage} WHERE {where}")
    failure = Command(server.address, "shop")("export", "--into", tmp_path, code=1)
    assert "position 9" in failure.stderr
    assert not list(tmp_path.iterdir())
