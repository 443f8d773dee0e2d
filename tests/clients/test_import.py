"""`counterfoil import`, which loads a journal file into a ledger on a real server."""

import csv
import subprocess
from datetime import date, timedelta
from decimal import Decimal

import pytest

from counterfoil.cli.frame import Exit
from counterfoil.client import Client
from tests.support.api import Api, day
from tests.support.command import Command
from tests.support.harness import BIN, REPOSITORY, wait_until
from tests.support.names import REAL_NAMES
from tests.support.workbooks import write_workbook

BOOKS = REPOSITORY.parent / "shared" / "books" / "hackclub"
HEADER = "transaction,date,description,account,debit,credit,currency\n"


def sale(number, when, amount, description="Sale", debit="cash", credit="income"):
    start = f"{number},{when},{description}"
    return f"{start},{debit},{amount},,USD\n{start},{credit},,{amount},USD\n"


YEAR = sale(1, "2025-01-20", "1250.50") + sale(2, "2025-02-01", "10") + sale(3, "2025-02-01", "10")


@pytest.fixture
def command(server, ledger_name):
    return Command(server.address, ledger_name)


@pytest.fixture
def load(command, tmp_path):
    """Imports rows, and returns the tally. If it should exit with `code`, returns the error."""

    def load(rows, *flags, header=HEADER, accounts=None, code=0):
        (tmp_path / "journal.csv").write_text(header + rows)
        if accounts:
            (tmp_path / "accounts.csv").write_text(accounts)
            flags += ("--accounts", tmp_path / "accounts.csv")
        arguments = "import", *flags, tmp_path / "journal.csv"
        return command(*arguments, code=code).stderr if code else command.json(*arguments)

    return load


@pytest.mark.skipif(not BOOKS.exists(), reason="the real books are not here")
def test_real_books_agree_with_hledger_and_import_once(server, ledger_name, command):
    arguments = "import", "--accounts", BOOKS / "accounts.csv", BOOKS / "journal.csv"
    assert "Posted 1,359 of 1,359 transactions and opened 51" in command(*arguments).stdout
    api = Api(server.address, ledger_name)
    figures = list(csv.DictReader((BOOKS / "balances.csv").read_text().splitlines()))
    assert len(figures) > 100
    for figure in figures:
        as_of = day(figure["before"]) - timedelta(microseconds=1)
        balance = api.GetBalance(account=figure["account"], as_of=as_of).balance
        net = Decimal(balance.debits) - Decimal(balance.credits)
        assert net == Decimal(figure["debits_minus_credits"]), figure
    head = api.head()
    assert command.json(*arguments)["already_imported"] == 1359
    assert api.head() == head
    assert api.findings() == []


def test_identical_transactions_both_post_and_the_same_journal_in_another_format_posts_nothing(
    api, load, command, tmp_path
):
    assert load(YEAR)["posted"] == 3
    assert api.balance("cash") == "1270.50"
    head = api.head()
    sorted_by_account = (
        "003;INCOME;(10,00);01.02.2025;Sale\n2,0;Income;-10;01.02.2025;Sale\n"
        "1;income;-1.250,5;20.01.2025;Sale\n3;Cash;10;01.02.2025;Sale\n"
        "2;CASH;10;01.02.2025;Sale\n1;cash;$1.250,50;20.01.2025;Sale\n"
    )
    header = "Journal\n\nNo.;Account;Amount;DATE;Memo\n"
    assert load(sorted_by_account, header=header)["already_imported"] == 3
    sheet = [
        ["transaction", "date", "description", "account", "amount"],
        [1, date(2025, 1, 20), "Sale", "cash", 1250.5],
        [None, None, None, "income", -1250.5],
    ]
    workbook = write_workbook(tmp_path / "books.xlsx", Journal=sheet)
    assert command.json("import", workbook)["already_imported"] == 1
    assert load(YEAR, "--time-zone", "Pacific/Auckland")["already_imported"] == 3
    assert api.head() == head


def test_numbers_may_restart_each_year_and_a_file_may_grow(api, load):
    load(YEAR)
    next_year = YEAR.replace("2025", "2026")
    assert load(sale(1, "2026-01-20", "1250.50"))["posted"] == 1
    assert load(next_year)["posted"] == 2
    assert load(YEAR + next_year + sale(4, "2026-02-01", "10"))["posted"] == 1
    assert api.balance("cash") == "2551.00"


@pytest.mark.parametrize(
    ("old", "new", "line", "message"),
    [
        ("1250.50", "1205.50", 2, "differs from txn_"),
        ("2025-01-20,Sale", "2025-01-20,Gift", 2, "differs from txn_"),
        ("2025-01-20", "2025-01-29", 2, "another date or number"),
        ("2025-01-20", "2026-01-20", 2, "another date or number"),
        ("3,2025", "7,2025", 6, "another date or number"),
    ],
)
def test_an_edit_after_the_import_is_never_posted_again(api, load, old, new, line, message):
    load(YEAR)
    edited = YEAR.replace(old, new) + sale(9, "2025-03-01", "5")
    error = load(edited, code=2)
    assert f"line {line}:" in error and message in error
    assert api.balance("cash") == "1270.50"
    tally = load(edited, "--skip-changed")
    assert (tally["posted"], tally["changed"], tally["already_imported"]) == (1, 1, 2)
    assert api.balance("cash") == "1275.50"


def test_renumbering_after_an_insertion_posts_nothing_twice(api, load):
    load(sale(1, "2025-01-01", "1") + sale(2, "2025-01-01", "2"))
    shifted = sale(1, "2025-01-01", "1") + sale(2, "2025-01-01", "50") + sale(3, "2025-01-01", "2")
    assert load(shifted, "--skip-changed")["changed"] == 2
    assert api.balance("cash") == "3.00"


def test_another_journal_may_use_the_same_numbers(api, load):
    load(YEAR)
    assert "--source" in load(sale(1, "2025-01-20", "7"), code=2)
    assert load(sale(1, "2025-01-20", "7"), "--source", "till")["posted"] == 1


def test_every_error_is_listed_with_its_line_and_nothing_is_posted(api, load):
    head = api.head()
    rows = [
        sale(1, "2025-01-01", "1.00"),
        sale(2, "2025-01-02", "2", debit="cashh"),
        "3,2025-01-03,,cash,3,,USD\n3,2025-01-03,,income,,2.99,USD\n",
        "4,2025-01-04,,cash,0.001,,USD\n4,2025-02-30,,income,,4,USD\n",
        "5,2025-01-05,,cash,€5,,USD\n5,2025-01-05,,income,,5,EUR\n",
        sale(1, "2025-01-01", "1.00"),
    ]
    found = load("".join(rows), code=2).splitlines()
    expected = {
        2: "repeated on line 12",
        4: "did you mean 'cash'",
        6: "debits exceed credits by 0.01 USD",
        8: "more than the 2 decimals",
        9: "not a date",
        10: "the amount is in '€'",
        11: "is in USD, not 'EUR'",
    }
    for text, (line, message) in zip(found[1:], expected.items(), strict=True):
        assert f"line {line}: " in text and message in text
    assert api.head() == head


def test_minimum_balances_and_closed_accounts_are_checked_before_posting(api, load):
    api.CloseAccount(account="bob")
    funded = sale(1, "2025-01-01", "5", credit="alice")
    error = load(
        funded
        + sale(2, "2025-01-02", "6", debit="alice")
        + sale(3, "2025-01-03", "1", credit="bob"),
        code=2,
    )
    assert "line 4: transaction '2' of 2025-01-02 would take 'alice' below" in error
    assert "line 6: account 'bob' is closed" in error
    assert load(sale(2, "2025-01-02", "5", debit="alice") + funded)["posted"] == 2


def test_dates_are_in_the_ledgers_zone_and_closed_periods_are_checked_first(api, load):
    api.SetTimeZone(time_zone="America/New_York")
    load(sale(1, "2025-01-01", "1"))
    assert (
        api.ListTransactions().transactions[0].effective_time.ToJsonString()
        == "2025-01-01T05:00:00Z"
    )
    api.ClosePeriod(period="2025-01")
    rows = sale(1, "2025-01-01", "1") + sale(2, "2025-02-01", "1")
    error = load(rows + sale(3, "2025-01-31", "1"), code=2)
    assert (
        "1 problem" in error
        and "line 6: transaction '3' of 2025-01-31 is dated in a closed" in error
    )
    assert load(rows)["posted"] == 1


def test_a_refusal_during_posting_names_its_line(api, load, monkeypatch):
    post_batch = Client.post_batch

    def close_first(*arguments, **options):
        api.CloseAccount(account="bob")
        return post_batch(*arguments, **options)

    monkeypatch.setattr(Client, "post_batch", close_first)
    error = load(YEAR + sale(4, "2025-03-01", "1", credit="bob"), code=4)
    assert "line 8: account 'bob' is closed; 0 transactions were posted" in error
    assert api.balance("cash") == "0.00"


def test_a_dry_run_or_a_bad_file_does_not_even_create_the_ledger(load, command):
    rows = sale(1, "2025-01-01", "1", debit="Assets:Cash", credit="Income:Sales")
    assert load(rows, "--dry-run")["accounts_opened"] == 2
    load(rows + "2,2025-01-01,,Assets:Cash,1,,USD\n", code=2)
    command("ledgers", "show", code=3)
    assert load(rows)["accounts_opened"] == 2
    typo = sale(2, "2025-01-01", "1", debit="Assets:Csah", credit="Income:Sales")
    assert "--open-accounts" in load(typo, code=2)
    assert load(typo, "--open-accounts")["accounts_opened"] == 1


def test_an_accounts_file_opens_new_accounts_and_must_agree_with_existing_ones(api, load):
    accounts = "Name,Type,Currency,Scale\nCASH,Assets,usd,\nab,asset,BTC,8\naB,equity,btc,\n"
    rows = "1,2025-01-01,,ab,0.00000001,,\n1,2025-01-01,,aB,,0.00000001,\n"
    assert load(rows, accounts=accounts)["accounts_opened"] == 2
    assert api.balance("aB") == "0.00000001"
    assert load(rows, accounts=accounts)["already_imported"] == 1
    assert "could be 'aB' or 'ab'" in load(rows.replace("ab", "AB"), code=2)
    wrong = load(rows, accounts="account,type,currency\ncash,expense,USD\nx,asset,XYZ\n", code=2)
    assert "line 2: account 'cash' already has the type 'asset'" in wrong
    assert "line 3: XYZ is not an ISO 4217" in wrong


def test_a_killed_import_goes_on_where_it_stopped(api, load, command, tmp_path):
    rows = "".join(sale(number, "2025-01-01", "1") for number in range(3000))
    (tmp_path / "long.csv").write_text(HEADER + rows)
    start = api.head().position
    arguments = [BIN / "counterfoil", "import", tmp_path / "long.csv"]
    with subprocess.Popen(arguments, env=command.env, stdout=subprocess.DEVNULL) as process:
        try:
            wait_until(lambda: api.head().position > start)
        finally:
            process.kill()
    assert load(rows)["already_imported"] >= 500
    assert api.balance("cash") == "3000.00"


def test_real_names_are_found_opened_and_shown(api, load, command):
    for name in REAL_NAMES:
        api.open(name)
    names = [*REAL_NAMES, *(f"Assets:{name}" for name in REAL_NAMES)]
    rows = "".join(sale(n, "2025-01-20", "5", debit=name) for n, name in enumerate(names, 1))
    assert load(rows, "--open-accounts")["posted"] == len(names)
    assert {api.balance(name) for name in REAL_NAMES} == {"5.00"}
    listed = command("accounts", "list").stdout
    assert [name for name in REAL_NAMES if name not in listed] == []
    assert api.findings() == []


def test_a_file_cannot_open_a_deceiving_name_or_choose_between_two_that_look_alike(api, load):
    overridden = sale(1, "2025-01-20", "5", debit="Assets:\u202ex")
    assert "U+202E" in load(overridden, "--open-accounts", code=Exit.BAD_INPUT)
    api.open("a b")
    api.open("a\xa0b")
    assert "cannot tell which" in load(sale(1, "2025-01-20", "5", debit="a b"), code=Exit.BAD_INPUT)
