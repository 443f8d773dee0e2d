"""Reports and account statements, compared with fixed figures and with sums of the entries."""

import random
from collections import Counter
from datetime import timedelta
from decimal import Decimal

import pytest

from counterfoil.v1 import report_pb2 as pb
from counterfoil_service.features.reports.queries import PAGE_ACCOUNTS, SHORT_CHAIN_RECORDS
from tests.support.api import day, race, refused, transfer


def report(api, kind, **fields):
    replies = list(api.GetReport(kind=f"REPORT_KIND_{kind.upper()}", **fields))
    return replies[0].heading, [line for reply in replies for line in reply.lines]


def amounts(api, kind, **fields):
    """Returns the name and amount of each line. A subtotal's name is followed by a colon."""
    return [
        (line.name + ":" * (line.kind == pb.REPORT_LINE_KIND_SUBTOTAL), line.amount)
        for line in report(api, kind, **fields)[1]
    ]


def statement(api, account, **fields):
    replies = api.GetAccountStatement(account=account, **fields)
    return [line for reply in replies for line in reply.lines]


@pytest.fixture
def books(api):
    for name in ("bank", "bank:main", "bank:main:eu", "bank two"):
        api.open(name)
    api.open("capital", "equity")
    api.open("costs:rent", "expense")
    for debit, credit, amount, date in [
        ("bank", "capital", "1000", "2024-12-31T23:59:59.999999"),
        ("bank:main", "income", "300", "2025-01-01"),
        ("bank:main:eu", "alice", "50", "2025-01-31T23:30"),
        ("bank two", "income", "7", "2025-02-01"),
        ("costs:rent", "bank:main", "120.50", "2025-01-15"),
    ]:
        api.post(debit, credit, amount, effective_time=day(date), description=f"to {debit}")
    return api


def test_a_balance_sheet_balances_and_keeps_similar_names_out_of_a_subtotal(books):
    assert amounts(books, "balance_sheet", period="2025-02") == [
        ("bank", "1000.00"),
        ("bank:main", "179.50"),
        ("bank:main:eu", "50.00"),
        ("bank:main:", "229.50"),
        ("bank:", "1229.50"),
        ("bank two", "7.00"),
        ("Total assets", "1236.50"),
        ("alice", "50.00"),
        ("Total liabilities", "50.00"),
        ("capital", "1000.00"),
        ("Earnings not yet closed", "186.50"),
        ("Total equity", "1186.50"),
        ("Total liabilities and equity", "1236.50"),
    ]
    assert amounts(books, "balance_sheet", depth=1)[:4] == [
        ("bank", "1000.00"),
        ("bank:", "1229.50"),
        ("bank two", "7.00"),
        ("Total assets", "1236.50"),
    ]


def test_an_income_statement_counts_only_its_period(books):
    assert amounts(books, "income_statement", period="2025-01") == [
        ("income", "300.00"),
        ("Total revenue", "300.00"),
        ("costs:rent", "120.50"),
        ("costs:", "120.50"),
        ("Total expenses", "120.50"),
        ("Net income", "179.50"),
    ]
    assert amounts(books, "income_statement", period="2025-02..")[-1] == ("Net income", "7.00")
    heading, lines = report(books, "income_statement", period="2024")
    assert (heading.period.last_date, lines) == ("2024-12-31", [])


def test_a_trial_balance_has_equal_sides(books):
    _, lines = report(books, "trial_balance", period="2025-01")
    rows = {
        line.name: (
            line.opening,
            line.debits,
            line.credits,
            line.debit_balance,
            line.credit_balance,
        )
        for line in lines
    }
    assert rows["capital"] == ("-1000.00", "0.00", "0.00", "0.00", "1000.00")
    assert rows["Total"] == ("0.00", "470.50", "470.50", "1350.00", "1350.00")


def test_a_report_at_a_position_is_the_same_whatever_came_since(books):
    books.open("euros", currency="EUR")
    rate = {"base": "EUR", "quote": "USD", "source": "ECB", "effective_time": day("2025-01-01")}
    books.RecordRate(rate="1.10", **rate)
    books.PostExchange(
        debit_account="euros",
        credit_account="bank",
        debit_amount="10",
        effective_time=day("2025-01-02"),
    )

    def read(**at):
        return (
            report(books, "trial_balance", period="2025-01", total_currency="USD", **at),
            statement(books, "bank", period="2025-01", **at),
            "".join(reply.text for reply in books.ExportJournal(**at)),
        )

    before = read()
    head = before[0][0].head
    assert head == books.head()
    books.open("bank:late")
    books.post("bank:late", "income", "1", effective_time=day("2025-01-10"))
    books.post("bank:main", "income", "1", effective_time=day("2024-01-10"))
    books.RecordRate(rate="2", **rate)
    books.SetTimeZone(time_zone="Asia/Tokyo")
    assert read(at_position=head.position) == before
    assert all(now != then for now, then in zip(read(), before, strict=True))


def test_periods_follow_the_time_zone(books):
    books.SetTimeZone(time_zone="europe/paris")
    heading, _ = report(books, "trial_balance", period="2025-03")
    assert heading.period.time_zone == "Europe/Paris"
    assert heading.period.start_time.ToJsonString() == "2025-02-28T23:00:00Z"
    assert heading.period.end_time.ToJsonString() == "2025-03-31T22:00:00Z"
    assert [line.date for line in statement(books, "alice", period="2025-02")][1] == "2025-02-01"


def test_a_statement_runs_by_date_over_an_account_and_those_beneath_it(books):
    assert [
        (line.date, line.account, line.description, line.debit, line.credit, line.balance)
        for line in statement(books, "bank", period="2025")
    ] == [
        ("", "bank", "", "", "", "1000.00"),
        ("2025-01-01", "bank:main", "to bank:main", "300.00", "", "1300.00"),
        ("2025-01-15", "bank:main", "to costs:rent", "", "120.50", "1179.50"),
        ("2025-01-31", "bank:main:eu", "to bank:main:eu", "50.00", "", "1229.50"),
        ("", "bank", "", "350.00", "120.50", "1229.50"),
    ]
    assert statement(books, "income")[-1].balance == "307.00"
    assert statement(books, "costs")[-1].balance == "120.50"
    with refused("ACCOUNT_NOT_FOUND", "did you mean 'bank'"):
        statement(books, "ban")


@pytest.mark.parametrize("backdated", [0, 0.1, 1])
def test_figures_are_the_sums_of_the_entries_however_they_were_backdated(api, backdated):
    """`cash` has a history long enough to be bisected, and its statement has several pages."""
    chance = random.Random(7)
    wallets = [f"wallets:{number}" for number in range(5)]
    for name in wallets:
        api.open(name)
    start, posted = day("2025-01-01"), []
    for number in range(900):
        hours = chance.randrange(900) if chance.random() < backdated else number
        pair = chance.sample(["cash", chance.choice(wallets)], 2)
        posted.append((*pair, chance.randrange(1, 999), start + timedelta(hours=hours // 3 * 6)))
    results = api.PostTransactions(
        transactions=[transfer(d, c, str(n), effective_time=time) for d, c, n, time in posted]
    ).results
    for count, first, last in [(900, 0, 80), (900, 31, 58), (600, 20, 20), (450, 45, 99)]:
        begin, end = start + timedelta(first), start + timedelta(last + 1)
        opening, debits, credits = Counter(), Counter(), Counter()
        for debit, credit, amount, time in posted[:count]:
            if time < begin:
                opening.update({debit: amount, credit: -amount})
            elif time < end:
                debits[debit] += amount
                credits[credit] += amount
        at = {"at_position": results[count - 1].transaction.position}
        period = f"{begin.date()}..{(end - timedelta(1)).date()}"
        assert {
            line.name: tuple(map(Decimal, (line.opening, line.debits, line.credits)))
            for line in report(api, "trial_balance", period=period, **at)[1]
            if line.kind == pb.REPORT_LINE_KIND_ACCOUNT
        } == {name: (opening[name], debits[name], credits[name]) for name in ["cash", *wallets]}
        inside = [item for item in posted[:count] if begin <= item[3] < end]
        assert [
            Decimal(line.debit or line.credit)
            for line in statement(api, "cash", period=period, **at)[1:-1]
        ] == [amount for *_, amount, _ in sorted(inside, key=lambda item: item[3])]
        balance = api.GetBalance(account="cash", as_of=begin, **at).balance
        assert balance.version == sum(time <= begin for *_, time in posted[:count])


def test_a_report_of_several_pages_is_the_same_by_look_ups_and_in_one_pass(api):
    """The accounts are looked up while the chain is short, and read in one pass once it is long."""
    parent = "w" * 200
    names = [f"{parent}:{number}:a:b" for number in range(PAGE_ACCOUNTS + 1)]
    race([lambda name=name: api.open(name) for name in names])
    postings = [
        transfer(*pair, f"{number + 1}{'0' * 20}", effective_time=day(f"2025-0{month}-01"))
        for number, name in enumerate(names)
        for month, pair in enumerate([(name, "income"), ("cash", name), (name, "cash")], 1)
    ]
    api.PostTransactions(transactions=postings[::-1], brief=True)
    _, lines = report(api, "trial_balance", period="2025-02")
    listed = [line.name for line in lines if line.kind == pb.REPORT_LINE_KIND_ACCOUNT]
    assert sorted(listed) == sorted([*names, "cash", "income"])
    total = f"{sum(range(len(names) + 1))}{'0' * 20}.00"
    assert [(line.opening, line.credits) for line in lines if line.name == parent] == [(total,) * 2]
    assert statement(api, parent, period="2025-01")[-1].balance == total
    while api.head().position < SHORT_CHAIN_RECORDS:
        later = {"effective_time": day("2026-01-01")}
        batch = [transfer("cash", "income", "1", **later) for _ in range(4000)]
        api.PostTransactions(transactions=batch, brief=True)
    position = api.head().position
    api.post(names[0], "cash", "1", effective_time=day("2025-02-02"))
    assert report(api, "trial_balance", period="2025-02", at_position=position)[1] == lines


def test_a_total_in_one_currency_uses_the_rates_at_the_end_and_never_assumes_one(api):
    api.open("yen", currency="JPY")
    api.open("yen sales", "revenue", "JPY")
    api.open("unused", currency="CHF")
    api.post("yen", "yen sales", "1000", effective_time=day("2025-01-05"))
    api.post("cash", "income", "10", effective_time=day("2025-01-05"))
    rate = {"base": "USD", "quote": "JPY", "source": "bank"}
    api.RecordRate(rate="100", effective_time=day("2025-02-01"), **rate)
    replies = api.GetReport(
        kind="REPORT_KIND_BALANCE_SHEET", period="2025-01", total_currency="USD"
    )
    with refused("RATE_NOT_FOUND", "JPY and USD"):
        next(replies)
    api.RecordRate(rate="150", effective_time=day("2025-01-31T16:00"), **rate)
    heading, lines = report(api, "balance_sheet", period="2025-01", total_currency="usd")
    assert [(used.rate.rate, used.inverted) for used in heading.rates] == [("150", True)]
    assert [(line.name, line.currency, line.amount) for line in lines if line.converted] == [
        ("Total assets", "USD", "16.67"),
        ("Total liabilities", "USD", "0.00"),
        ("Earnings not yet closed", "USD", "16.67"),
        ("Total equity", "USD", "16.67"),
        ("Total liabilities and equity", "USD", "16.67"),
    ]
    assert amounts(api, "income_statement", total_currency="JPY")[-1] == ("Net income", "2000")
    assert amounts(api, "income_statement", currency="JPY")[-1] == ("Net income", "1000")


@pytest.mark.parametrize(
    ("fields", "reason"),
    [
        ({"period": "March"}, "INVALID_ARGUMENT"),
        ({"depth": -1}, "INVALID_ARGUMENT"),
        ({"at_position": 999}, "INVALID_ARGUMENT"),
        ({"currency": "GBP"}, "UNKNOWN_CURRENCY"),
        ({"total_currency": "GBP"}, "UNKNOWN_CURRENCY"),
    ],
)
def test_a_bad_request_is_refused(api, fields, reason):
    with refused(reason):
        report(api, "trial_balance", **fields)
