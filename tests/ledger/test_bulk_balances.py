"""Many balances in one call. Each figure must agree with what GetBalance gives."""

import random
from collections import Counter
from datetime import UTC, timedelta
from decimal import Decimal

import pytest

from counterfoil_service.features.ledger.total_queries import PAGE_ACCOUNTS
from tests.support.api import day, refused, transfer
from tests.support.paying import pay

AMOUNTS = ("posted", "available", "scheduled", "debits", "credits")
NAMES = ["cash", "income", "alice", "bob", "tab:ann", "tab:ben", "tab:till"]


@pytest.fixture
def busy(api):
    """A ledger with a hold, and with entries in no order of date, both past and future."""
    api.open("tab:ann", "liability")
    api.open("tab:ben", "liability")
    api.open("tab:till")
    api.post("cash", "alice", "500", effective_time=day("2025-01-01"))
    pay(api, "30")
    chance = random.Random(1)
    times = [day(f"{year}-03-0{number}") for year in (2025, 2099) for number in range(1, 6)]
    postings = [
        transfer(
            *chance.sample(["cash", "income", *NAMES[4:]], 2),
            str(chance.randint(1, 99)),
            effective_time=chance.choice(times),
        )
        for _ in range(60)
    ]
    api.PostTransactions(transactions=postings, atomic=True)
    return api


VIEWS = [
    {},
    {"at_position": 40},
    {"as_of": day("2025-03-03")},
    {"as_of": day("2099-03-02"), "at_position": 40},
]


def totals_of(api, prefix, **fields):
    """Returns the count and the posted balance for each currency and type."""
    return {
        (total.currency, of_type.type): (of_type.accounts, of_type.posted)
        for total in api.GetBalanceTotals(prefix=prefix, **fields).totals
        for of_type in total.types
    }


def count_under(api, prefix, **fields):
    return sum(count for count, _ in totals_of(api, prefix, **fields).values())


def test_named_balances_come_in_the_order_asked_and_at_one_position(busy):
    names = [*reversed(NAMES), "cash"]
    for view in VIEWS:
        reply = busy.GetBalances(accounts=names, **view)
        assert reply.position == view.get("at_position", busy.head().position)
        assert [(item.account, item.balance) for item in reply.balances] == [
            (name, busy.GetBalance(account=name, **view).balance) for name in names
        ]


def test_a_bad_name_among_many_is_pointed_out(api):
    with refused("ACCOUNT_NOT_FOUND", "did you mean 'alice'") as caught:
        api.GetBalances(accounts=["cash", "alise"])
    assert caught.value.metadata["field"] == "accounts[1]"
    with refused("INVALID_ARGUMENT", r"accounts\[1\] is required"):
        api.GetBalances(accounts=["cash", ""])
    with refused("INVALID_ARGUMENT", "accounts is empty"):
        api.GetBalances()
    with refused("LIMIT_EXCEEDED"):
        api.GetBalances(accounts=["cash"] * 1001)
    with refused("INVALID_ARGUMENT", "at_position"):
        api.GetBalances(accounts=["cash"], at_position=99)


def test_a_total_is_the_sum_of_the_balances_of_each_type(busy):
    types = {account.name: account.type for account in busy.ListAccounts().accounts}
    for view in VIEWS:
        for prefix in ("", "tab:", "alice"):
            expected = Counter()
            for name in [name for name in NAMES if name.startswith(prefix)]:
                balance = busy.GetBalance(account=name, **view).balance
                expected[types[name], "accounts"] += 1
                for field in AMOUNTS:
                    expected[types[name], field] += Decimal(getattr(balance, field))
            reply = busy.GetBalanceTotals(prefix=prefix, **view)
            (total,) = reply.totals
            assert reply.position == view.get("at_position", busy.head().position)
            assert dict(expected) == {
                (of_type.type, field): Decimal(getattr(of_type, field))
                for of_type in total.types
                for field in ("accounts", *AMOUNTS)
            }
            net = sum(Decimal(each.debits) - Decimal(each.credits) for each in total.types)
            assert Decimal(total.net_debit) == net


def test_a_total_keeps_currencies_apart_and_is_exact_at_any_size(api):
    most = "9" * 38
    for name in ("w:1", "w:2"):
        api.open(name, "liability", "JPY")
        api.post(api.open(f"bank:{name}", currency="JPY").account.name, name, most)
    api.open("w:3", "liability")
    api.post("cash", "w:3", "0.01")
    for view in ({}, {"as_of": day("2099-01-01")}):
        totals = api.GetBalanceTotals(prefix="w:", **view).totals
        assert [(each.currency, each.net_debit, each.types[0].posted) for each in totals] == [
            ("JPY", str(-2 * int(most)), str(2 * int(most))),
            ("USD", "-0.01", "0.01"),
        ]


def test_a_prefix_is_only_text(api):
    before = api.head().position
    for name in ("a%b", "a_b", "axb", "a\\b", "a'b", "A%b", "café:家", "café🏠"):
        api.open(name)
    counts = {"a%": 1, "a_": 1, "a\\": 1, "a'": 1, "%": 0, "a": 6, "cafe\u0301": 2, "axb": 1}
    assert {prefix: count_under(api, prefix) for prefix in counts} == counts
    assert count_under(api, "a", at_position=before) == 1
    with refused("INVALID_ARGUMENT", "prefix"):
        api.GetBalanceTotals(prefix="a\0")


def test_a_total_counts_each_account_once_across_its_pages(api):
    names = [f"w:{number}" for number in range(PAGE_ACCOUNTS + 2)]
    items = [
        {"account": name, "type": 1 + number % 2, "currency": "USD"}
        for number, name in enumerate(names)
    ]
    for start in range(0, len(items), 1000):
        api.CreateAccounts(accounts=items[start : start + 1000])
    api.FreezeAccount(account="w:7", reason="a second row of one account")
    api.post(min(names), max(names), "5")
    half = len(names) // 2
    assert totals_of(api, "w:") == {("USD", 1): (half, "5.00"), ("USD", 2): (half, "5.00")}


def assert_days_agree(api, account, period, **view):
    days = api.ListDailyBalances(account=account, period=period, **view).days
    previous = None
    for each in days:
        as_of = each.end_time.ToDatetime(UTC) - timedelta.resolution
        balance = api.GetBalance(account=account, as_of=as_of, **view).balance
        assert each.balance == balance.posted, each.date
        for side in ("debits", "credits") if previous else ():
            change = Decimal(getattr(balance, side)) - Decimal(getattr(previous, side))
            assert Decimal(getattr(each, side)) == change, each.date
        previous = balance
    assert len({each.balance for each in days}) > 1


def test_daily_balances_count_backdated_and_scheduled_entries_on_their_dates(busy):
    for period in ("2025-02-27..2025-03-06", "2025-03-03..2025-03-04", "2099-02-28..2099-03-06"):
        assert_days_agree(busy, "cash", period)
        assert_days_agree(busy, "tab:ann", period, at_position=60)


def test_daily_balances_of_a_long_history(api):
    chance, start = random.Random(2), day("2025-01-01")
    hours = [hour - (chance.randint(1, 200) if hour % 9 == 0 else 0) for hour in range(400)]
    postings = [
        transfer("cash", "income", str(number), effective_time=start + timedelta(hours=hour))
        for number, hour in enumerate(hours, 1)
    ]
    api.PostTransactions(transactions=postings, atomic=True)
    assert_days_agree(api, "income", "2024-12-29..2025-01-19")


@pytest.mark.parametrize(
    ("zone", "period", "ends"),
    [
        # The second day has 25 hours, then 23, and then none at all.
        ("Africa/Cairo", "2025-10-29..2025-10-31", ["10-29T21", "10-30T22", "10-31T22"]),
        ("Africa/Cairo", "2025-04-24..2025-04-26", ["04-24T22", "04-25T21", "04-26T21"]),
        ("Pacific/Apia", "2011-12-29..2011-12-31", ["12-30T10", "12-30T10", "12-31T10"]),
    ],
)
def test_a_day_ends_where_the_next_begins(api, zone, period, ends):
    api.SetTimeZone(time_zone=zone)
    ends = [day(f"{period[:4]}-{end}") for end in ends]
    api.post("cash", "income", "10", effective_time=ends[1])
    api.post("cash", "income", "1", effective_time=ends[1] - timedelta.resolution)
    reply = api.ListDailyBalances(account="cash", period=period)
    assert reply.time_zone == zone
    assert [each.end_time.ToDatetime(UTC) for each in reply.days] == ends
    first = "1.00" if ends[0] == ends[1] else "0.00"
    assert [each.balance for each in reply.days] == [first, "1.00", "11.00"]
    assert [reply.days[0].debits, reply.days[2].debits] == [first, "10.00"]


def test_all_pages_of_days_are_read_at_the_position_of_the_first(both):
    api, replica = both
    api.post("cash", "income", "7", effective_time=day("2024-02-10"))
    request = {"account": "cash", "period": "2024-02", "page_size": 20}
    first = api.ListDailyBalances(**request)
    api.post("cash", "income", "100", effective_time=day("2024-01-01"))
    api.SetTimeZone(time_zone="Asia/Tokyo")
    second = replica.ListDailyBalances(**request, page_token=first.next_page_token)
    assert (second.position, second.time_zone) == (first.position, "UTC")
    assert not second.next_page_token
    assert [(each.date, each.balance) for each in (*first.days, *second.days)] == [
        (f"2024-02-{number:02}", "7.00" if number >= 10 else "0.00") for number in range(1, 30)
    ]


def test_a_period_of_days_needs_both_ends_and_is_paged_however_long(api):
    for period in ("", "2025..", "..2025", "2025-02-30", "2026..2025"):
        with refused("INVALID_ARGUMENT", "period"):
            api.ListDailyBalances(account="cash", period=period)
    with refused("ACCOUNT_NOT_FOUND"):
        api.ListDailyBalances(account="till", period="2025")
    reply = api.ListDailyBalances(account="cash", period="1000..8999", page_size=5000)
    assert (len(reply.days), reply.days[0].date) == (1000, "1000-01-01")
    assert reply.next_page_token


def test_a_total_sees_holds_as_they_were_at_a_past_position(timed_api, clock):
    api = timed_api
    api.post("cash", "alice", "50")
    pay(api, "30", ttl=timedelta(seconds=20))
    position = api.head().position
    clock.advance(30)
    for view, available in [({}, "50.00"), ({"at_position": position}, "20.00")]:
        (total,) = api.GetBalanceTotals(prefix="alice", **view).totals
        (named,) = api.GetBalances(accounts=["alice"], **view).balances
        assert total.types[0].available == named.balance.available == available
