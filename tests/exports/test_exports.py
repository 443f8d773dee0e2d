"""The Export RPC: which records an export holds, and which ranges are refused."""

import json
import os
import secrets
from datetime import UTC

import pytest

from counterfoil.proof.checking import check_file
from tests.support.api import Api, refused, transfer
from tests.support.exporting import keys_of, lines_of, save, span


@pytest.fixture
def books(api):
    """A ledger of forty records."""
    api.PostTransactions(transactions=[transfer("cash", "income", "10") for _ in range(34)])
    return api


@pytest.fixture
def file(books, tmp_path):
    return save(books, tmp_path / "export.gz")


@pytest.fixture(scope="module")
def unchanged(server):
    """A ledger of six records, shared by the tests that write nothing to it."""
    return Api(server.address, f"test-{secrets.token_hex(6)}").set_up()


def test_an_export_holds_the_stored_records_and_is_audited(books, file):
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
    # The positions cut the range short, so the file must not claim to cover the whole period.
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
def test_bad_ranges_are_refused(unchanged, fields, reason):
    with refused(reason):
        list(unchanged.Export(**fields))


def test_large_records_come_in_pieces_of_at_most_a_mebibyte(api, tmp_path):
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
