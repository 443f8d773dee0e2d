"""How an allocation draws on its sources and divides the total."""

import random
from datetime import timedelta
from decimal import ROUND_HALF_UP, Decimal

import pytest

from counterfoil_service.domain.accounts.accounts import find_account
from counterfoil_service.domain.accounts.changes import UpdateAccount
from counterfoil_service.domain.posting.allocation import (
    Destination,
    PostAllocation,
    Source,
    divide,
    normal_percent,
)
from tests.support.memory_ledger import refused
from tests.support.paying_in_memory import pay
from tests.support.ruling_in_memory import activate, denied

FEE = Destination("income", "2.9", "0.3")
REST = Destination("bob")


@pytest.fixture
def ledger(ledger):
    """Alice has 100 in cash and 5 of promotional credit."""
    ledger.open("promo", "liability", min_balance="0")
    ledger.post("cash", "promo", "5")
    ledger.post("cash", "alice", "100")
    return ledger


def allocate(ledger, amount, sources=("alice",), destinations=(REST,), **fields):
    sources = tuple(Source(each) if isinstance(each, str) else each for each in sources)
    record = ledger.write(PostAllocation, sources, tuple(destinations), amount, **fields)
    return [(entry.account, entry.amount) for entry in record.event.entries]


def test_promotional_credit_goes_first_and_a_part_of_zero_is_left_out(ledger):
    wallet = "promo", "alice"
    assert allocate(ledger, "3", wallet) == [("promo", "3.00"), ("bob", "-3.00")]
    assert allocate(ledger, "10", wallet) == [
        ("promo", "2.00"),
        ("alice", "8.00"),
        ("bob", "-10.00"),
    ]
    no_fee = Destination("income", "0.4")
    assert allocate(ledger, "1", wallet, [no_fee, REST]) == [("alice", "1.00"), ("bob", "-1.00")]


def test_a_fee_is_its_percent_rounded_half_up_plus_its_fixed_part(ledger):
    assert allocate(ledger, "5", destinations=[FEE, REST])[1:] == [
        ("income", "-0.45"),
        ("bob", "-4.55"),
    ]


def test_all_that_is_available_leaves_holds_scheduled_money_and_the_overdraft(ledger):
    ledger.write(UpdateAccount, "alice", "-500", "credit line")
    pay(ledger, "30")
    ledger.post("cash", "alice", "7", effective_time=ledger.now + timedelta(days=1))
    assert allocate(ledger, "") == [("alice", "70.00"), ("bob", "-70.00")]
    with refused("INSUFFICIENT_FUNDS", "nothing available"):
        allocate(ledger, "")
    tomorrow = ledger.now + timedelta(days=1)
    assert allocate(ledger, "", effective_time=tomorrow)[0] == ("alice", "7.00")
    assert allocate(ledger, "500")[0] == ("alice", "500.00")


def test_all_that_is_available_leaves_a_minimum_above_zero(ledger):
    ledger.write(UpdateAccount, "alice", "25", "reserve")
    assert allocate(ledger, "", ["alice", Source("promo", "2")])[:2] == [
        ("alice", "75.00"),
        ("promo", "2.00"),
    ]


def test_what_a_source_without_a_minimum_gives(ledger):
    ledger.open("gift", "liability")
    ledger.open("marketing", "expense")
    ledger.post("cash", "gift", "4")
    sources = [Source("marketing", "1"), "gift", "income"]
    assert allocate(ledger, "10", sources)[:3] == [
        ("marketing", "1.00"),
        ("gift", "4.00"),
        ("income", "5.00"),
    ]
    assert allocate(ledger, "10", [Source("gift", "3"), "alice"])[0] == ("gift", "3.00")


def test_sources_that_lack_the_amount_are_refused_unless_overridden(ledger):
    with refused("INSUFFICIENT_FUNDS", "have 105.00 USD available to give, not 105.01"):
        allocate(ledger, "105.01", ["promo", "alice"])
    entries = allocate(
        ledger, "110", ["promo", "alice"], override_min_balance=True, reason="offline"
    )
    assert entries[:2] == [("promo", "5.00"), ("alice", "105.00")]


def test_the_rules_judge_the_amounts_that_were_computed(ledger):
    activate(ledger, "small", "max_amount", amount="99", currency="USD")
    with denied():
        allocate(ledger, "")


@pytest.mark.parametrize(
    ("amount", "sources", "destinations", "reason", "field"),
    [
        (
            "1",
            ["alice"],
            [Destination("bob", "60"), Destination("income", "41")],
            "",
            "destinations",
        ),
        ("1", ["alice"], [REST, Destination("income")], "", "destinations[1]"),
        ("0.1", ["alice"], [FEE, REST], "", "destinations"),
        ("1", ["alice"], [FEE], "", "destinations"),
        ("1", ["alice", "alice"], [REST], "", "sources[1].account"),
        ("1", ["bob"], [REST], "", "destinations[0].account"),
        ("3", [Source("alice", "2")], [REST], "", "sources"),
        ("", ["cash"], [REST], "", "sources[0].up_to"),
        ("1", ["alice", "euros"], [REST], "CURRENCY_MISMATCH", "sources[1].account"),
        ("1", ["alice"], [Destination("euros")], "CURRENCY_MISMATCH", "destinations[0].account"),
        ("1", ["alice"], [Destination("bobby")], "ACCOUNT_NOT_FOUND", "destinations[0].account"),
        ("0.001", ["alice"], [REST], "INVALID_AMOUNT", "amount"),
        ("1", [], [REST], "INVALID_ARGUMENT", "sources"),
        ("1", ["alice"], [], "INVALID_ARGUMENT", "destinations"),
    ],
)
def test_bad_input_is_refused_by_field(ledger, amount, sources, destinations, reason, field):
    head = ledger.open("euros", "liability", "EUR").position
    with refused(reason or "INVALID_ALLOCATION") as caught:
        allocate(ledger, amount, sources, destinations)
    assert (caught.value.metadata["field"], ledger.book.head.position) == (field, head)


@pytest.mark.parametrize("text", ["100.000000000001", "101", "0.0000000000001"])
def test_a_percent_is_at_most_100_and_has_few_decimals(text):
    assert normal_percent("100.00") == "100"
    with refused("INVALID_ALLOCATION", "from 0 to 100"):
        normal_percent(text)


def test_the_parts_always_add_up_and_differ_from_their_rounding_only_where_they_must(ledger):
    chance, like = random.Random(15), ledger.read(find_account, "alice")
    for _ in range(3_000):
        amount = chance.choice([1, 2, 3, 7, 101, chance.randrange(1, 10**20)])
        cuts = sorted(chance.choice([0, 5_000, 10_000, chance.randrange(10_001)]) for _ in range(4))
        percents = [Decimal(b - a) / 100 for a, b in zip([0, *cuts], [*cuts, 10_000], strict=True)]
        destinations = [Destination("bob", str(percent)) for percent in percents]
        if chance.random() < 0.5:
            destinations[-1], percents = REST, percents[:-1]
        parts = divide(amount, destinations, like, "destinations")
        rounded = [int((amount * p / 100).quantize(1, ROUND_HALF_UP)) for p in percents]
        assert sum(parts) == amount and min(parts) >= 0
        moved = [abs(part - alone) for part, alone in zip(parts, rounded, strict=False)]
        forced = sum(rounded) - amount
        assert max(moved) <= 1
        assert sum(moved) == (max(forced, 0) if destinations[-1] is REST else abs(forced))
