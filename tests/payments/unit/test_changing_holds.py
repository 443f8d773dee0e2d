"""Adjusting a hold, capturing it in parts, and capturing above it."""

from datetime import timedelta

import pytest

from counterfoil_service.domain.accounts.periods import ChangePeriod, Period
from counterfoil_service.domain.posting.transactions import effective_time_of, find_transaction
from counterfoil_service.features.payments.commands import ExpirePayment
from counterfoil_service.features.payments.holding import PaymentExpired
from counterfoil_service.features.payments.shares import Split
from tests.support.api import day
from tests.support.memory_ledger import refused
from tests.support.paying_in_memory import (
    adjust,
    change_account,
    change_payment,
    entries_of,
    funds,
    pay,
    payment_state,
    processing,
    refund_in,
    refundable_shares,
    refused_in_state,
    settle,
    settled,
    splits,
)
from tests.support.ruling_in_memory import activate, denied, last_usage

DAY = timedelta(days=1)


@pytest.fixture
def ledger(ledger):
    ledger.post("cash", "alice", "500")
    return ledger


def test_a_hold_is_raised_within_the_funds_and_lowered_at_any_time(ledger):
    stay = adjust(ledger, pay(ledger), "500")
    with refused("INSUFFICIENT_FUNDS", "has 0.00 USD available; taking 0.01 USD"):
        adjust(ledger, stay, "500.01")
    change_account(ledger, "alice", "freeze")
    assert adjust(ledger, stay, "40").amount == 40_00
    assert funds(ledger, "alice") == ("500.00", "460.00")
    with refused("ACCOUNT_FROZEN"):
        adjust(ledger, stay, "41")
    settle(ledger, change_payment(ledger, stay, "process"))
    assert funds(ledger, "alice") == ("460.00", "460.00")
    with refused_in_state("SETTLED"):
        adjust(ledger, stay, "50")


def test_an_adjusted_hold_expires_whole_and_at_its_new_time(ledger):
    stay = adjust(ledger, pay(ledger, ttl=DAY), "150")
    adjust(ledger, stay, ttl=3 * DAY)
    ledger.advance(days=2)
    assert funds(ledger, "alice") == ("500.00", "350.00")
    ledger.advance(days=1)
    assert funds(ledger, "alice") == ("500.00", "500.00")
    with refused_in_state("EXPIRED"):
        adjust(ledger, stay, ttl=DAY)


def test_the_rules_judge_the_new_total_and_count_one_hold(ledger):
    unjudged = pay(ledger, "60")
    window = {"accounts": ["bob"], "window_seconds": 3600}
    activate(ledger, "amount", "max_amount", amount="100", currency="USD")
    activate(ledger, "count", "max_count", side="credit", count=1, **window)
    activate(ledger, "total", "max_total", side="credit", amount="100", currency="USD", **window)
    adjust(ledger, unjudged, "90")
    adjust(ledger, unjudged, "20")
    adjust(ledger, unjudged, "100")
    assert last_usage(ledger) == ["1", "100.00"]
    with denied("amount"):
        adjust(ledger, unjudged, "101")
    change_payment(ledger, unjudged, "fail")
    pay(ledger, "7")
    assert last_usage(ledger) == ["1", "7.00"]


def test_an_order_ships_in_two_boxes_and_the_first_is_refunded_meanwhile(ledger):
    order = settle(
        ledger, processing(ledger), amount="30", splits=splits(income="3"), keep_open=True
    )
    assert (payment_state(ledger, order.id), funds(ledger, "alice")[1]) == (
        "PARTIALLY_SETTLED",
        "400.00",
    )
    with refused("EXCEEDS_CAPTURE"):
        refund_in(ledger, "INITIATED", order, "31")
    refund_in(ledger, "REFUNDED", order, "10")
    with refused("EXCEEDS_HOLD", "holds 70.00 USD") as caught:
        settle(ledger, order, amount="70.01")
    assert caught.value.metadata["field"] == "amount"
    order = settle(ledger, order, amount="50", splits=splits(income="5"))
    assert (order.captured, order.state.name) == (80_00, "REFUNDED")
    assert refundable_shares(ledger, order) == {"bob": 63_00, "income": 7_00}
    assert funds(ledger, "alice") == ("430.00", "430.00")
    with refused_in_state("REFUNDED"):
        settle(ledger, order, amount="1")


@pytest.mark.parametrize("ending", ["fail", "adjust", "expire", "capture"])
def test_each_way_to_end_the_rest_of_a_partial_capture(ledger, ending):
    order = settle(ledger, processing(ledger, ttl=DAY), amount="30", keep_open=True)
    with refused("INVALID_ARGUMENT", "30.00 USD that has been captured"):
        adjust(ledger, order, "29")
    match ending:
        case "fail":
            change_payment(ledger, order, "fail")
        case "adjust":
            adjust(ledger, order, "30")
        case "expire":
            ledger.advance(days=1)
        case "capture":
            settle(ledger, order, keep_open=True)
    left = "400.00" if ending == "capture" else "470.00"
    assert (payment_state(ledger, order.id), funds(ledger, "alice")) == ("SETTLED", (left, left))
    with refused_in_state("SETTLED"):
        settle(ledger, order, amount="1")
    ledger.post("alice", "cash", left)
    change_account(ledger, "alice", "close")


def test_a_tip_is_captured_up_to_the_limit_if_the_funds_are_there(ledger):
    with refused("INVALID_ARGUMENT", "capture_limit must be at least amount"):
        pay(ledger, capture_limit="99")
    meal = processing(ledger, capture_limit="120")
    ledger.post("alice", "cash", "390")
    with refused("EXCEEDS_HOLD", "capture limit of 120.00 USD, and cannot capture 120.01"):
        settle(ledger, meal, amount="120.01")
    with refused("INSUFFICIENT_FUNDS"):
        settle(ledger, meal, amount="120")
    meal = settle(
        ledger, meal, amount="120", override_min_balance=True, reason="forced by the network"
    )
    assert (meal.captured, funds(ledger, "alice")) == (120_00, ("-10.00", "-10.00"))


def test_a_split_may_be_a_percent_and_one_of_zero_is_left_out(ledger):
    fee = Split("income", "0.3", "2.9")
    posted = settled(ledger, splits=(fee, Split("cash", "", "0.001"))).transaction_id
    assert entries_of(ledger, posted)[1:] == [("bob", "", "96.80"), ("income", "", "3.20")]
    posted = settled(ledger, splits=splits(income="0")).transaction_id
    assert entries_of(ledger, posted)[1:] == [("bob", "", "100.00")]
    with refused("INVALID_ALLOCATION", "splits add up to 0.30 USD, not 0.10"):
        settled(ledger, "0.1", splits=(fee,))


def test_a_capture_takes_its_date_unless_that_is_closed(ledger):
    order = processing(ledger, gateway_reference="ch_1")
    ledger.write(ChangePeriod, True, Period(last_date=day("2024-05-31").date()))
    with refused("PERIOD_CLOSED"):
        settle(ledger, order, effective_time=day("2024-05-31"))
    posted = ledger.read(
        find_transaction, settle(ledger, order, effective_time=day("2024-06-01")).transaction_id
    )
    assert effective_time_of(posted) == day("2024-06-01")
    assert (posted.event.reference_type, posted.event.reference_id) == ("gateway", "ch_1")


def test_a_capture_that_is_dated_ahead_cannot_be_spent_by_either_side(ledger):
    settled(ledger, effective_time=ledger.now + DAY)
    assert (funds(ledger, "alice")[1], funds(ledger, "bob")[1]) == ("400.00", "0.00")


def test_an_expiry_is_recorded_once_and_never_early(ledger):
    order = pay(ledger, ttl=DAY)
    assert ledger.write(ExpirePayment, order.created) is None
    with refused("BROKEN_RECORD"):
        ledger.forge(PaymentExpired(order.id))
    ledger.advance(days=1)
    assert ledger.write(ExpirePayment, order.created).event == PaymentExpired(order.id)
    assert ledger.write(ExpirePayment, order.created) is None
    assert (payment_state(ledger, order.id), funds(ledger, "alice")[1]) == ("EXPIRED", "500.00")
