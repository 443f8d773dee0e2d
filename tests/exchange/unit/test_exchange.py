"""What Verify replays: an exchange holds only if its transaction is what its rate gives."""

from collections import defaultdict
from datetime import UTC, datetime

import pytest
from msgspec.structs import replace

from counterfoil_service.domain.accounts import dates
from counterfoil_service.domain.accounts.accounts import AccountType, CreateAccount
from counterfoil_service.domain.accounts.periods import ChangePeriod, SetTimeZone
from counterfoil_service.domain.chain.book import Book, Head, Ledger
from counterfoil_service.domain.chain.commands import RecordWriter
from counterfoil_service.domain.chain.errors import BrokenRecord
from counterfoil_service.domain.chain.records import RecordKey
from counterfoil_service.domain.posting.posting import Line
from counterfoil_service.features.exchange.model import PostExchange, Rounding
from counterfoil_service.features.exchange.rates import RecordRate


class EmptyBook(Book):
    """Nothing is stored, so nothing needs loading."""

    def __init__(self):
        super().__init__(Ledger(1, "books", bytes(16)), Head())
        self.newest = defaultdict(lambda: defaultdict(lambda: None))

    def ask(self, question):
        return None


@pytest.fixture
def book():
    return EmptyBook()


@pytest.fixture
def writer(book):
    return RecordWriter(book, datetime(2025, 6, 1, tzinfo=UTC), RecordKey("key", bytes(32)), {})


@pytest.mark.parametrize(
    "changes",
    [
        {"remainder": "0"},
        {"rounding": Rounding.UP},
        {"rounding": Rounding.DOWN},
        {"given_currency": "EUR"},
        {"rate": {"rate": "1.09", "id": ""}},
        {"rate": {"quote": "GBP", "id": ""}},
        {"rate": {"id": "rate_1_00000000"}},
    ],
)
def test_a_price_that_is_not_its_transactions_is_a_broken_record(book, writer, changes):
    writer.run(CreateAccount("cash", AccountType.ASSET, "USD"), "")
    writer.run(CreateAccount("euros", AccountType.ASSET, "EUR"), "")
    writer.run(RecordRate("EUR", "USD", "1.08", "ECB", idempotency_key="rate"), "")
    honest = PostExchange(Line("cash", "-100"), "euros", idempotency_key="fx").decide(book, writer)
    if "rate" in changes:
        changes = {"rate": replace(honest.rate, **changes["rate"])}
    with pytest.raises(BrokenRecord):
        writer.write(replace(honest, **changes))
    writer.write(honest)
    with pytest.raises(BrokenRecord):
        writer.write(honest)


def test_a_replay_needs_no_time_zone_database(book, writer, monkeypatch):
    commands = [
        SetTimeZone("Asia/Tokyo", idempotency_key="zone"),
        ChangePeriod(True, dates.parse_period("2024"), idempotency_key="close"),
    ]
    records = [writer.run(command, "").record for command in commands]
    monkeypatch.delattr(dates, "_zone")
    monkeypatch.delattr(dates, "_zone_names")
    replayed = EmptyBook()
    for record in records:
        replayed.apply(record)
    assert replayed.rows == [row for row in book.rows if row.table == "settings"]
