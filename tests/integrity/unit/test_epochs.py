"""Which number a new epoch gets."""

from datetime import UTC, datetime, timedelta

import pytest

from counterfoil.proof.checkpoints import Origin
from counterfoil_service.domain.chain.book import Book, Head, Ledger
from counterfoil_service.domain.chain.commands import RecordWriter
from counterfoil_service.domain.chain.epochs import AcceptRollback, NoEpochNumber
from counterfoil_service.domain.chain.records import RecordKey
from counterfoil_service.domain.chain.settings import Setting, SettingRow

NOW = datetime(2026, 1, 1, tzinfo=UTC)
SECONDS = 365 * 86_400


def epochs(*acceptances, head_time=NOW):
    book = Book(Ledger(1, "books", bytes(16)), Head(5, time=head_time))
    book.newest[SettingRow].update(dict.fromkeys(Setting.names))
    writer = RecordWriter(book, NOW, RecordKey("k", b"k"), {})
    return [
        writer.run(
            AcceptRollback("lost", idempotency_key=str(key), **fields), "a"
        ).record.event.epoch
        for key, fields in enumerate({"clock_time": NOW} | each for each in acceptances)
    ]


def test_the_next_number_is_used_only_if_the_checkpoint_is_known_to_be_the_newest():
    assert epochs({"abandoned_epoch": 4, "is_newest": True}) == [5]
    assert epochs({"abandoned_epoch": 4}) == [SECONDS]


def test_the_clock_gives_the_number_if_the_checkpoint_is_older_than_the_chains_epoch():
    assert epochs({"is_newest": True}, {"is_newest": True}) == [2, SECONDS]


def test_the_number_rises_even_within_one_second():
    assert epochs({}, {}) == [SECONDS, SECONDS + 1]


def test_the_time_of_a_head_in_the_future_does_not_affect_the_number():
    assert epochs({}, head_time=NOW + timedelta(days=365)) == [SECONDS]


def test_a_number_that_checkers_could_not_parse_is_refused():
    (last,) = epochs({"clock_time": NOW.replace(year=2056)})
    assert Origin.parse(str(Origin("books", bytes(16), last))).epoch == last
    for year in (1970, 2057):
        with pytest.raises(NoEpochNumber, match=f"clock, which says {year}"):
            epochs({"clock_time": NOW.replace(year=year)})
