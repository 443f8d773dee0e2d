"""How the client reads the lines of a bank statement from a file."""

from types import SimpleNamespace

import pytest

from counterfoil.statements import read_statement
from counterfoil.tables import FileError, Options

ACCOUNT = SimpleNamespace(currency="USD", scale=2)


@pytest.fixture
def read(tmp_path):
    def read(text):
        (path := tmp_path / "bank.csv").write_text(text)
        return [line.amount for line in read_statement(path, ACCOUNT, Options())]

    return read


def test_a_summary_row_is_skipped_but_a_movement_that_resembles_one_is_not(read):
    start = "Date,Description,Type,Amount\n2026-01-05,Total Garage,Debit,12\n"
    for row in (",Closing balance:,,5", "Total for January,,Total,5", "2026-01-31,Day's total,,"):
        assert read(start + row) == [-12]
    for row in (",TOTAL 4412 PARIS,Debit,5", "Pending,Balance transfer,Debit,5"):
        with pytest.raises(FileError, match=r"line 3: .*date"):
            read(start + row)


def test_a_currency_in_the_heading_must_be_that_of_the_account(read):
    assert read("Date,Amount (USD)\n2026-01-05,1") == read("Date,Amount (NET)\n2026-01-05,1") == [1]
    with pytest.raises(FileError, match="in 'EUR', but the account is in USD"):
        read("Date,Amount (EUR)\n2026-01-05,1")
