"""What counts towards a limit on the total or the count in a window."""

from datetime import timedelta

import pytest

from tests.support import paying_in_memory as paying
from tests.support.api import day
from tests.support.ruling_in_memory import activate, denied, last_usage


@pytest.fixture
def ledger(ledger):
    ledger.post("cash", "alice", "1000")
    return ledger


def test_a_rolling_window_counts_postings_from_before_the_rule_and_ignores_backdating(ledger):
    ledger.post("alice", "bob", "6")
    window = {"accounts": ["alice"], "window_seconds": 3600}
    activate(ledger, "count", "max_count", count=1, **window)
    activate(ledger, "total", "max_total", amount="10", currency="USD", **window)
    ledger.advance(hours=1, microseconds=-1)
    with denied():
        ledger.post("alice", "bob", "6", effective_time=ledger.now - timedelta(days=9))
    assert last_usage(ledger) == ["2", "12.00"]
    ledger.advance(microseconds=1)
    ledger.post("alice", "bob", "10")
    assert last_usage(ledger) == ["1", "10.00"]


@pytest.mark.parametrize(
    ("offset", "midnight"), [("+05:30", "2030-01-01T18:30"), ("-05:00", "2030-01-02T05:00")]
)
def test_a_daily_limit_starts_again_at_midnight_in_its_offset(ledger, offset, midnight):
    activate(ledger, "r", "max_total", amount="100", currency="USD", day_offset=offset)
    ledger.now = day(midnight) - timedelta(days=1)
    ledger.post("alice", "bob", "80")
    ledger.advance(days=1, microseconds=-1)
    with denied("would reach 110.00 USD in a day"):
        ledger.post("alice", "bob", "30")
    ledger.advance(microseconds=1)
    ledger.post("alice", "bob", "100")


@pytest.mark.parametrize(("account", "side"), [("alice", "debit"), ("bob", "credit")])
@pytest.mark.parametrize("check", ["max_total", "max_count"])
def test_a_hold_counts_until_it_ends_and_what_was_held_always_posts(ledger, check, account, side):
    limit = {"amount": "100", "currency": "USD"} if check == "max_total" else {"count": 2}
    activate(ledger, "r", check, side=side, accounts=[account], window_seconds=600, **limit)
    first, second = paying.processing(ledger, "50"), paying.processing(ledger, "50")
    with denied():
        ledger.post("alice", "bob", "1")
    paying.change_payment(ledger, first, "fail")
    paying.settle(ledger, second)
    third = paying.processing(ledger, "50")
    with denied():
        paying.pay(ledger, "1")
    activate(ledger, "largest", "max_amount", amount="1", currency="USD")
    paying.settle(ledger, third)
    paying.dispute_in(ledger, "LOST", second, "50")
    assert ledger.balance("bob") == "50.00"


def test_a_hold_stops_counting_when_it_expires(ledger):
    activate(ledger, "r", "max_count", accounts=["alice"], count=1, window_seconds=600)
    paying.pay(ledger, ttl=timedelta(minutes=1))
    ledger.advance(minutes=1, microseconds=-1)
    with denied():
        ledger.post("alice", "bob", "1")
    ledger.advance(microseconds=1)
    ledger.post("alice", "bob", "1")


def test_a_refund_counts_while_it_is_held_and_only_once_after_it_has_posted(ledger):
    refund = paying.refund_in(ledger, "APPROVED", paying.settled(ledger))
    activate(ledger, "r", "max_count", accounts=["bob"], count=2, window_seconds=600)
    for action in ("process", "fail", "retry"):
        paying.change_refund(ledger, refund, action)
    ledger.post("bob", "cash", "1")
    assert last_usage(ledger) == ["2"]
    paying.change_refund(ledger, refund, "complete")
    with denied("would reach 3 debits"):
        ledger.post("bob", "cash", "1")
