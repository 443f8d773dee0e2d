"""What the offline checker makes of an export that was cut, edited or forged."""

import gzip
import json
import random
import secrets
import tracemalloc
from datetime import UTC

import pytest

from counterfoil.proof import records
from counterfoil.proof.checking import check_file
from counterfoil.proof.errors import DoesNotHold
from counterfoil.proof.exports import record_line
from counterfoil.proof.notes import Signer
from tests.support.api import Api, transfer
from tests.support.exporting import keys_of, lines_of, rewritten, save, span


@pytest.fixture(scope="module")
def books(server):
    """A ledger of forty records."""
    api = Api(server.address, f"test-{secrets.token_hex(6)}").set_up()
    api.PostTransactions(transactions=[transfer("cash", "income", "10") for _ in range(34)])
    return api


@pytest.fixture
def file(books, tmp_path):
    return save(books, tmp_path / "export.gz")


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


def test_the_error_says_what_was_edited(books, file):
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


def test_a_forged_record_with_a_matching_hash_fails_against_the_checkpoint(api, tmp_path):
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
