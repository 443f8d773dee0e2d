"""hledger, an independent program, reads the journal and agrees with the reports."""

import csv
import io
import os
import re
import subprocess
from decimal import Decimal
from urllib.parse import unquote

import pytest

from tests.support import tools
from tests.support.api import day
from tests.support.command import Command
from tests.support.harness import REPOSITORY, TIMEOUT_SECONDS
from tests.support.names import REAL_NAMES

HACK_CLUB = REPOSITORY.parent / "shared" / "books" / "hackclub"
AMOUNT = re.compile(r"(-?[0-9.]+) \S+")

needs_books = pytest.mark.skipif(not HACK_CLUB.is_dir(), reason="the Hack Club books are absent")

NAMES = [
    *("two  spaces", "two   spaces", "two %20spaces", "(virtual)", "[balanced]", "(a):(b)"),
    *(";comment", "a;b", "a  ; b", "*cleared", "! pending", "#1", "50%", "a = 5", "a @ b"),
    *('say "hi"', "Café:日本", "5 USD", "back\\slash"),
    *(*REAL_NAMES, "山田 太郎", "Dupont et fils"),
]
TEXTS = [
    *("two\nlines\r\n    cash  5 USD", "a ; b", "* (x) | y", "date:2030-01-01", "[2030-01-01]"),
    *("x, date2:nonsense", "line\u2028break\x1b", "tab\there", "100%3B"),
]


def hledger(journal, *arguments):
    done = subprocess.run(
        [tools.require("hledger"), "--strict", "-f", journal, *arguments, "-O", "csv"],
        env=os.environ | {"LC_ALL": "C.UTF-8"},
        capture_output=True,
        encoding="utf-8",
        timeout=TIMEOUT_SECONDS,
    )
    assert done.returncode == 0, done.stderr
    return list(csv.reader(io.StringIO(done.stdout)))


def hledger_amounts(journal, *arguments):
    """Returns the amounts other than zero, which hledger prints with their currency."""
    cells = ((row[0], AMOUNT.fullmatch(row[-1])) for row in hledger(journal, *arguments))
    return {unquote(name): Decimal(amount[1]) for name, amount in cells if amount}


def report_amounts(run, *arguments, kinds=("account",)):
    lines = run.json("reports", *arguments)["lines"]
    amounts = {line["name"]: Decimal(line["amount"]) for line in lines if line["kind"] in kinds}
    return {name: amount for name, amount in amounts.items() if amount}


def test_awkward_names_and_text_keep_their_balances_and_dates(server, api, tmp_path):
    run, journal = Command(server.address, api.ledger), tmp_path / "books.journal"
    api.SetTimeZone(time_zone="Asia/Tokyo")
    api.DeclareCurrency(currency="E_18", scale=18)
    for code, amount in [("JPY", "1000"), ("KWD", "1.000"), ("E_18", f"{'9' * 20}.{'1' * 18}")]:
        api.open(f"held:{code}", currency=code)
        api.open(f"owed:{code}", "liability", code)
        api.post(f"held:{code}", f"owed:{code}", amount, effective_time=day("2025-06-01"))
    texts = [TEXTS[number % len(TEXTS)] for number in range(len(NAMES))]
    for number, (name, text) in enumerate(zip(NAMES, texts, strict=True), 1):
        api.open(name)
        api.PostTransaction(
            description=text,
            effective_time=day("2024-12-31T15:00"),
            entries=[
                {"account": name, "debit": f"{number}.25", "description": text},
                {"account": "income", "credit": f"{number}.25"},
            ],
        )
    run("reports", "journal", "--output", journal)
    ours = report_amounts(run, "trial-balance", "2025")
    assert len(ours) == len(NAMES) + 7
    assert hledger_amounts(journal, "balance", "--no-total", "-p", "2025") == ours
    assert hledger_amounts(journal, "balancesheet", "--no-total") == report_amounts(
        run, "balance-sheet"
    )
    assert [unquote(row[3]) for row in hledger(journal, "register", "income")[1:]] == texts


@needs_books
def test_the_hack_club_books_agree_with_hledger_at_each_year_end(server, ledger_name, tmp_path):
    run, journal = Command(server.address, ledger_name), tmp_path / "hackclub.journal"
    run("import", "--accounts", HACK_CLUB / "accounts.csv", HACK_CLUB / "journal.csv")
    published = list(csv.reader((HACK_CLUB / "balances.csv").read_text().splitlines()))
    for year in (2015, 2016, 2017):
        assert report_amounts(run, "trial-balance", year) == {
            account: Decimal(amount)
            for before, account, amount in published
            if before == f"{year + 1}-01-01" and Decimal(amount)
        }
    run("reports", "journal", "--output", journal)
    for year in ("2015", "2016", "2017"):
        for report in ("balance-sheet", "income-statement"):
            tree = report.replace("-", ""), "--tree", "--no-elide", "--no-total", "-p", year
            ours = report_amounts(run, report, year, kinds=("account", "subtotal"))
            assert ours
            assert hledger_amounts(journal, *tree) == ours
