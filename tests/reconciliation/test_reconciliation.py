"""Reconciling statements, through the RPCs and the `counterfoil` command."""

import csv
from datetime import UTC, date, datetime, timedelta
from decimal import Decimal
from functools import partial

import pytest

from tests.support.api import day, race, refused, transfer
from tests.support.command import Command
from tests.support.harness import REPOSITORY

BOOKS = REPOSITORY.parent / "shared" / "books" / "hackclub"


def post_cash(api, when, amount, reference=""):
    accounts = ("income", "cash") if amount[0] == "-" else ("cash", "income")
    fields = {"effective_time": day(when), "reference_id": reference}
    return api.post(*accounts, amount.lstrip("-"), **fields).id


def reconcile(api, *lines, **fields):
    names = "date", "amount", "reference"
    lines = [dict(zip(names, line.split(), strict=False)) for line in lines]
    return api.Reconcile(account="cash", lines=lines, **fields)


def counts(reply):
    return {field.name: count for field, count in reply.reconciliation.counts.ListFields()}


def differences(result):
    return [
        (
            one["outcome"],
            (one["line"] or {}).get("line"),
            (one["entry"] or {}).get("transaction_id"),
        )
        for one in result["items"]
        if not one["outcome"].startswith("matched")
    ]


def test_a_statement_with_planted_differences_yields_exactly_those(server, api, tmp_path):
    post_cash(api, "2026-01-02", "1250.50", "INV-1")
    post_cash(api, "2026-01-05", "-80")
    typo = post_cash(api, "2026-01-10", "95", "INV-2")
    uncashed = post_cash(api, "2026-01-12", "-300", "CHQ-7")
    post_cash(api, "2026-01-15", "42", "INV-3")
    rivals = post_cash(api, "2026-01-19", "7"), post_cash(api, "2026-01-21", "7")
    api.Reverse(
        transaction_id=post_cash(api, "2026-01-22", "1"),
        reason="x",
        effective_time=day("2026-01-23"),
    )
    path = tmp_path / "bank.csv"
    path.write_text(
        "Kontoauszug\n\nTag;Zweck;Ref;Soll;Haben\n01.01.2026;Opening balance;;;\n"
        "09.01.2026;Müller;inv-1;;1.250,50 $\n07.01.2026;Strom;;-80,00;\n"
        "10.01.2026;Meier;INV-2;;59,00\n15.01.2026;Roth;INV-3;;42,00\n"
        "15.01.2026;Roth;INV-3;;42,00\n20.01.2026;Bar;;;7,00\n"
        "31.01.2026;Gebühr \x1b[2J;;-4,90;\nTotal;;;-84,90;1.400,50\n",
        encoding="cp1252",
    )
    command = Command(server.address, api.ledger)
    columns = ("date=Tag", "description=Zweck", "debit=Soll", "credit=Haben")
    arguments = "reconcile", path, "--account=cash", *(f"--column={one}" for one in columns)
    head = api.head()
    shown = command(*arguments, "--dry-run").stdout
    assert "3 matched, 7 to look into. Nothing was recorded." in shown
    assert "Gebühr \\x1b[2J" in shown and api.head() == head
    result = command.json(*arguments)
    assert differences(result) == [
        ("amount_differs", 7, typo),
        ("only_on_statement", 11, None),
        ("only_in_books", None, uncashed),
        ("duplicate", 9, None),
        ("ambiguous", None, rivals[0]),
        ("ambiguous", 10, None),
        ("ambiguous", None, rivals[1]),
    ]
    assert command.json("reconciliations", "show", result["reconciliation"]["id"]) == result
    assert command.items("reconciliations", "list") == [result["reconciliation"]]
    again = command.json(*arguments)
    assert differences(again) == differences(result)
    assert again["reconciliation"]["counts"]["matched_earlier"] == 3
    assert api.findings() == []


@pytest.mark.skipif(not BOOKS.exists(), reason="the real books are not here")
def test_real_books_match_a_late_statement_without_references(server, ledger_name, tmp_path):
    command, account = Command(server.address, ledger_name), "Assets:Wells Fargo:Checking"
    command("import", "--accounts", BOOKS / "accounts.csv", BOOKS / "journal.csv")
    rows = [
        (
            date.fromisoformat(row["date"]) + timedelta(2),
            Decimal(row["debit"] or f"-{row['credit']}"),
        )
        for row in csv.DictReader((BOOKS / "journal.csv").read_text().splitlines())
        if row["account"] == account
    ]
    amounts = [amount for _, amount in rows]
    missing = next(row for row in rows[50:] if amounts.count(row[1]) == 1)
    rows[rows.index(missing)] = missing[0], Decimal("-0.77")
    path = tmp_path / "bank.csv"
    path.write_text("Date,Amount\n" + "".join(f"{when:%m/%d/%Y},{-a}\n" for when, a in rows))
    result = command.json("reconcile", path, "--account", account, "--invert")
    extra, absent, *rest = result["items"]
    assert (extra["outcome"], extra["line"]["amount"]) == ("only_on_statement", "-0.77")
    assert (absent["outcome"], Decimal(absent["entry"]["amount"])) == ("only_in_books", missing[1])
    assert [item["outcome"] for item in rest] == ["matched_by_amount"] * (len(rows) - 1)


def test_matched_entries_are_not_offered_again_and_open_ones_are_carried_forward(api):
    post_cash(api, "2026-01-30", "10")
    post_cash(api, "2026-01-10", "-20", "CHQ-1")
    post_cash(api, "2025-11-01", "-30", "00099")
    post_cash(api, "2025-11-01", "-40")
    january = reconcile(api, "2026-01-30 10", "2026-01-05 -30 99", period="2026-01")
    assert counts(january) == {
        "matched_by_amount": 1,
        "matched_by_reference": 1,
        "only_in_books": 1,
    }
    assert counts(reconcile(api, "2026-02-01 10")) == {"only_on_statement": 1, "only_in_books": 1}
    assert counts(reconcile(api, period="2026-03")) == {"only_in_books": 1}
    assert counts(reconcile(api, "2026-04-01 -20 chq-1")) == {"matched_by_reference": 1}
    assert counts(reconcile(api, period="2026-05")) == {}
    assert len(api.ListReconciliations(account="cash").reconciliations) == 5
    assert not api.ListReconciliations(account="income").reconciliations
    assert api.findings() == []


def test_an_old_entry_is_found_by_a_reference_in_any_script(api):
    post_cash(api, "2025-11-01", "10", "RÉF-1")
    post_cash(api, "2025-11-01", "20", "RÈF-2")
    reply = reconcile(api, "2026-01-05 10 réf-1", "2026-01-05 20 RÉF-2")
    assert counts(reply) == {"matched_by_reference": 1, "only_on_statement": 1}


def test_entries_have_their_dates_in_the_ledgers_time_zone(api):
    api.SetTimeZone(time_zone="Asia/Tokyo")
    api.post("cash", "income", "5", effective_time=datetime(2026, 1, 31, 20, tzinfo=UTC))
    assert counts(reconcile(api, "2026-02-01 5", window_days=0)) == {"matched_by_amount": 1}


def test_racing_statements_match_each_entry_once(both):
    for amount in range(1, 21):
        post_cash(both[0], "2026-01-10", str(amount))
    statements = [[f"2026-01-10 {amount} S{n}" for amount in range(1, 21)] for n in range(12)]
    replies = race([partial(reconcile, both[n % 2], *lines) for n, lines in enumerate(statements)])
    assert sorted(counts(reply).get("matched_by_amount", 0) for reply in replies) == [0] * 11 + [20]
    assert both[0].findings() == []


def test_a_repeated_key_returns_the_first_result(api):
    post_cash(api, "2026-01-10", "10")
    first = reconcile(api, "2026-01-10 10", idempotency_key="k")
    again = reconcile(api, "2026-01-10 10.00", idempotency_key="k")
    assert again.replayed and again.reconciliation == first.reconciliation
    with refused("IDEMPOTENCY_KEY_REUSED"):
        reconcile(api, "2026-01-10 11", idempotency_key="k")


def test_a_statement_too_large_for_one_record_is_recorded_whole(api):
    wide = "\x01" * 250  # Each of these characters takes six bytes in JSON.
    fields = {"effective_time": day("2026-01-10"), "description": wide}
    sales = [
        transfer("cash", "income", "1", reference_id=f"{n}{wide}", **fields) for n in range(900)
    ]
    api.PostTransactions(transactions=sales, brief=True, atomic=True)
    lines = [
        {"date": "2026-01-10", "amount": "1", "reference": f"{n}{wide}", "description": wide}
        for n in range(901)
    ]
    id = api.Reconcile(account="cash", lines=lines).reconciliation.id
    seen, token = [], ""
    while token or not seen:
        page = api.ListReconciliationItems(reconciliation_id=id, page_size=333, page_token=token)
        seen, token = seen + [item.line.line for item in page.items], page.next_page_token
    assert seen == [901, *range(1, 901)]
    assert api.findings() == []


@pytest.mark.parametrize(
    ("lines", "fields", "reason", "message"),
    [
        (["2026-02-30 1"], {}, "INVALID_ARGUMENT", r"lines\[0\]: date"),
        (["2026-01-01 1", "2026-01-01 0.001"], {}, "INVALID_AMOUNT", r"lines\[1\]"),
        (["2026-01-01 0"], {}, "INVALID_AMOUNT", "zero"),
        (["2026-01-01 1 a\0"], {}, "INVALID_ARGUMENT", "NUL"),
        (["2026-01-01 1"], {"period": "2026-02"}, "INVALID_ARGUMENT", "outside the period"),
        (["2026-01-01 1"], {"window_days": 61}, "INVALID_ARGUMENT", "window_days"),
        (["2026-01-01 1"], {"idempotency_key": ""}, "INVALID_ARGUMENT", "idempotency_key"),
        (["2026-01-01 1"] * 50_001, {}, "LIMIT_EXCEEDED", "50,000"),
        ([], {}, "INVALID_ARGUMENT", "needs a period"),
    ],
)
def test_an_invalid_request_is_refused(api, lines, fields, reason, message):
    with refused(reason, message):
        reconcile(api, *lines, **fields)


def test_the_id_of_a_transaction_is_not_found_as_a_reconciliation(api):
    with refused("RECONCILIATION_NOT_FOUND"):
        api.GetReconciliation(reconciliation_id=post_cash(api, "2026-01-01", "1"))
