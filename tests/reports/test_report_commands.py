"""The commands that print reports, and each format that they write."""

import csv
import io
import json

import pytest
from pypdf import PdfReader

from tests.support.api import day, entries, refused
from tests.support.command import Command


@pytest.fixture
def run(server, api):
    return Command(server.address, api.ledger)


def pdf_text(path):
    text = " ".join(page.extract_text() for page in PdfReader(path).pages)
    return " ".join(text.replace("\N{ZERO WIDTH SPACE}", "").split())


def test_a_report_in_each_format_names_its_position(api, run, tmp_path):
    api.open("bank:#main $x")
    posted = api.post("bank:#main $x", "income", "1250.5", effective_time=day("2025-03-04"))
    command = "reports", "balance-sheet", "2025-03"
    assert run(*command).stdout.splitlines()[:7] == [
        "Balance sheet, up to 2025-03-31 (UTC)",
        f"Ledger {api.ledger} at position {posted.position}",
        "",
        "USD",
        "ACCOUNT                        AMOUNT",
        "    bank:#main $x             1250.50",
        "  Total bank                  1250.50",
    ]
    for suffix in ("json", "csv", "pdf"):
        run(*command, "--output", tmp_path / f"march.{suffix}")
    report = json.loads((tmp_path / "march.json").read_text())
    assert report == run.json(*command)
    assert report["heading"]["head"] == {"position": posted.position, "hash": posted.hash}
    rows = list(csv.DictReader((tmp_path / "march.csv").read_text("utf-8-sig").splitlines()))
    assert [row["amount"] for row in rows] == [line["amount"] for line in report["lines"]]
    assert {row["position"] for row in rows} == {str(posted.position)}
    text = pdf_text(tmp_path / "march.pdf")
    assert f"at position {posted.position}" in text
    assert "bank:#main $x 1,250.50" in text
    run("reports", "statement", "bank", "2025", "--output", tmp_path / "bank.pdf")
    assert posted.id in pdf_text(tmp_path / "bank.pdf")


def test_a_total_is_not_shown_twice(api, run, tmp_path):
    api.open("Assets:Bank")
    api.post("Assets:Bank", "income", "5")
    command = "reports", "balance-sheet"
    run(*command, "--output", tmp_path / "sheet.pdf")
    for text in (run(*command).stdout, pdf_text(tmp_path / "sheet.pdf")):
        assert "Total assets" in text and "Total Assets" not in text
    api.post("cash", "income", "1")
    assert "Total Assets" in run(*command).stdout


@pytest.mark.parametrize(("name", "hint"), [("march.xlsx", ".csv"), ("no/march.pdf", "directory")])
def test_no_report_is_made_for_a_file_that_cannot_be_written(api, run, tmp_path, name, hint):
    assert hint in run("month-end", "create", "2025-03", "--output", tmp_path / name, code=2).stderr
    assert not api.ListPackets().packets


def test_text_stays_text_in_a_spreadsheet_and_a_terminal(api, run):
    api.DeclareCurrency(currency="BTC", scale=8)
    api.open("=vault", currency="BTC")
    api.open("mined", "revenue", "BTC")
    texts = {
        "=1+1": "'=1+1",
        " @SUM(A1)": "' @SUM(A1)",
        "-5": "'-5",
        "a;+b": "a;'+b",
        'well-known, "quoted"\n\x1b[2J': 'well-known, "quoted"\n\x1b[2J',
    }
    for text in texts:
        api.post("mined", "=vault", "0.00000001", description=text)
    command = "reports", "statement", "=vault"
    opening, *rows, _ = csv.DictReader(io.StringIO(run(*command, "--format", "csv").stdout))
    assert [row["description"] for row in rows] == list(texts.values())
    assert (opening["account"], opening["balance"]) == ("'=vault", "0.00000000")
    assert rows[0]["balance"] == "-0.00000001"
    assert "\x1b" not in run(*command).stdout


def test_a_refused_report_leaves_the_file_as_it_was(api, run, tmp_path):
    api.open("euros", currency="EUR")
    api.post("cash", "income", "5")
    file = tmp_path / "report.pdf"
    file.write_text("last month")
    command = "reports", "trial-balance", "--total-currency", "EUR"
    assert "RATE_NOT_FOUND" in run(*command, "--output", file, code=3).stderr
    assert run(*command, "--format", "csv", code=3).stdout == ""
    assert [path.read_text() for path in tmp_path.iterdir()] == ["last month"]


def test_a_report_too_long_for_a_pdf_is_refused(api):
    for _ in range(5):
        api.PostTransaction(entries=entries("cash", "cash", "1") * 500)
    with refused("REPORT_TOO_LONG"):
        list(api.GetAccountStatement(account="cash", pdf=True))


def test_an_exchange_posted_by_the_command_appears_in_a_total_in_one_currency(api, run):
    api.open("euros", currency="EUR")
    run("rates", "record", "EUR", "USD", "1.08", "--source", "ECB")
    assert run("rates", "show", "usd", "eur").stdout.endswith(", inverted\n")
    assert [rate["rate"] for rate in run.items("rates", "list")] == ["1.08"]
    sides = "--debit", "euros", "--credit", "cash", "--credit-amount", "100"
    exchange = run.json("exchange", "post", *sides, "--rounding", "up")["exchange"]
    assert (exchange["debit_amount"], exchange["remainder"]) == ("92.60", "-1/135")
    assert "92.60 EUR" in run("exchange", "show", exchange["transaction"]["id"]).stdout
    table = run("reports", "trial-balance", "--total-currency", "USD").stdout
    assert "All currencies in USD" in table
    assert "At 1 EUR = 1.08 USD (ECB, " in table
