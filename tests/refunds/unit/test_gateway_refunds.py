"""Refunds in one call, several at once, from a reserve, and payments that come back."""

import pytest

from counterfoil_service.domain.accounts.accounts import find_account
from counterfoil_service.domain.accounts.entries import EntryRow
from counterfoil_service.domain.accounts.periods import ChangePeriod, Period
from counterfoil_service.domain.posting.transactions import find_transaction
from counterfoil_service.features.refunds.returned_payments import ReturnPayment
from tests.support.api import day
from tests.support.memory_ledger import refused
from tests.support.paying_in_memory import (
    allow_automatic_refunds,
    change_account,
    change_dispute,
    change_refund,
    current,
    dispute_in,
    entries_of,
    funds,
    payment_state,
    processing,
    refund_at_once,
    refund_in,
    refundable_shares,
    refused_in_state,
    settle,
    settled,
)
from tests.support.ruling_in_memory import activate, denied


@pytest.fixture
def reserve(ledger, payment):
    ledger.open("reserve", "liability", min_balance="0")
    ledger.post("cash", "reserve", "200")
    allow_automatic_refunds(ledger)


def test_the_automatic_limit_bounds_the_sum_of_a_payments_automatic_refunds(ledger, payment):
    with refused("APPROVAL_REQUIRED"):
        refund_at_once(ledger, payment, "1")
    allow_automatic_refunds(ledger, "25")
    refund_in(ledger, "REFUNDED", payment, "40")
    refund = refund_at_once(ledger, payment, "20")
    assert (refund.state.name, refund.approvals_required) == ("REFUNDED", 0)
    with refused("APPROVAL_REQUIRED") as caught:
        refund_at_once(ledger, payment, "5.01")
    assert caught.value.metadata == {"automatic": "5.00"}
    refund_at_once(ledger, payment, "5")
    assert (current(ledger, payment).refunded, funds(ledger, "bob")) == (65_00, ("31.50", "31.50"))


def test_a_refunds_reference_is_on_its_transaction_and_is_used_once(ledger, payment):
    allow_automatic_refunds(ledger)
    refund = refund_at_once(ledger, payment, "100", gateway_reference="re_1")
    assert ledger.read(find_transaction, refund.transaction_id).event.reference_id == "re_1"
    with refused("GATEWAY_REFERENCE_USED", refund.id):
        refund_at_once(ledger, payment, "100", gateway_reference="re_1")


def test_an_automatic_refund_passes_the_rules_and_posts_after_a_closed_today(ledger, payment):
    allow_automatic_refunds(ledger)
    activate(ledger, "small", "max_amount", amount="20", currency="USD")
    ledger.write(ChangePeriod, True, Period(last_date=ledger.now.date()))
    with denied():
        refund_at_once(ledger, payment, "50")
    refund_at_once(ledger, payment, "10")
    assert current(ledger, payment).automatic_refunds == 10_00


def test_refunds_under_way_together_never_exceed_the_payment(ledger, payment):
    allow_automatic_refunds(ledger)
    first = refund_in(ledger, "APPROVED", payment, "50")
    with refused_in_state("REFUND_INITIATED"):
        refund_in(ledger, "INITIATED", payment, "30")
    second = refund_in(ledger, "PROCESSING", payment, "30", concurrent=True)
    with refused("EXCEEDS_CAPTURE", "leave 20.00 USD"):
        refund_at_once(ledger, payment, "20.01")
    refund_at_once(ledger, payment, "20")
    states = [payment_state(ledger, payment.id)]
    for refund, action in [
        (second, "fail"),
        (first, "process"),
        (second, "retry"),
        (first, "complete"),
        (second, "complete"),
    ]:
        change_refund(ledger, refund, action)
        states.append(payment_state(ledger, payment.id).removeprefix("REFUND_"))
    assert states == ["REFUND_PROCESSING", "INITIATED", *["PROCESSING"] * 3, "REFUNDED"]
    assert funds(ledger, "alice") == ("500.00", "500.00")


def test_a_reserve_pays_only_what_the_seller_cannot(ledger, payment, reserve):
    ledger.post("bob", "cash", "70")
    with refused("INSUFFICIENT_FUNDS"):
        refund_at_once(ledger, payment, "50")
    refund = refund_at_once(ledger, payment, "50", draw_on="reserve")
    assert entries_of(ledger, refund.transaction_id) == [
        ("bob", "20.00", ""),
        ("income", "5.00", ""),
        ("reserve", "25.00", ""),
        ("alice", "", "50.00"),
    ]
    assert refundable_shares(ledger, payment) == {"bob": 45_00, "income": 5_00}


@pytest.mark.parametrize("action", ["freeze_debits", "freeze", "close"])
def test_the_platform_pays_for_a_seller_who_is_frozen_or_gone(ledger, payment, action):
    if action == "close":
        ledger.post("bob", "cash", "90")
    change_account(ledger, "bob", action)
    refund = refund_in(ledger, "REFUNDED", payment, "100", draw_on="income")
    assert entries_of(ledger, refund.transaction_id) == [
        ("income", "100.00", ""),
        ("alice", "", "100.00"),
    ]


def test_what_cannot_be_drawn_on(ledger, payment, reserve):
    ledger.open("euros", "liability", "EUR")
    for account, reason in [("euros", "CURRENCY_MISMATCH"), ("alice", "INVALID_ARGUMENT")]:
        with refused(reason) as caught:
            refund_at_once(ledger, payment, "1", draw_on=account)
        assert caught.value.metadata["field"] == "draw_on"
    ledger.post("bob", "cash", "90")
    ledger.post("reserve", "cash", "200")
    with refused("INSUFFICIENT_FUNDS", "reserve"):
        refund_at_once(ledger, payment, "10", draw_on="reserve")
    refund_at_once(ledger, payment, "10", draw_on="reserve", override_min_balance=True)
    assert ledger.balance("reserve") == "-9.00"


def test_a_payout_comes_back_once_even_to_an_account_that_was_closed(ledger, payment):
    payout = settled(ledger, "90", "bob", "cash", gateway_reference="po_1")
    change_account(ledger, "bob", "close")
    change_account(ledger, "cash", "freeze")
    ledger.write(ReturnPayment, "", "no such bank account", "po_1")
    assert (payment_state(ledger, payout.id), funds(ledger, "bob")) == (
        "RETURNED",
        ("90.00", "90.00"),
    )
    assert ledger.read(find_account, "bob").state.name == "OPEN"
    with refused("INVALID_TRANSITION", "RETURNED already"):
        ledger.write(ReturnPayment, payout.id, "again")
    with refused_in_state("RETURNED"):
        refund_in(ledger, "INITIATED", payout)


def test_a_return_takes_what_refunds_leave_and_releases_what_is_held(ledger, payment):
    order = processing(ledger)
    with refused_in_state("PROCESSING"):
        ledger.write(ReturnPayment, order.id, "early")
    settle(ledger, order, amount="60", keep_open=True)
    refund = refund_in(ledger, "PROCESSING", order, "10")
    ledger.write(ReturnPayment, order.id, "recalled")
    assert (current(ledger, order).returned, funds(ledger, "alice")) == (
        50_00,
        ("390.00", "390.00"),
    )
    change_refund(ledger, refund, "complete")
    assert (payment_state(ledger, order.id), ledger.balance("alice")) == ("RETURNED", "400.00")


@pytest.mark.parametrize("named_at", ["request", "process"])
def test_the_reserves_part_is_worked_out_when_the_funds_are_held(
    ledger, payment, reserve, named_at
):
    def draw_on(step):
        return {"draw_on": "reserve"} if step == named_at else {}

    refund = refund_in(ledger, "APPROVED", payment, "100", **draw_on("request"))
    ledger.post("bob", "cash", "90")
    change_refund(ledger, refund, "process", **draw_on("process"))
    assert (ledger.held("reserve"), ledger.held("bob")) == ("90.00", "0.00")
    change_account(ledger, "bob", "close")
    change_refund(ledger, refund, "fail")
    change_account(ledger, "bob", "reopen")
    ledger.post("cash", "bob", "30")
    change_refund(ledger, refund, "retry")
    change_refund(ledger, refund, "complete")
    assert (funds(ledger, "reserve"), funds(ledger, "bob")) == (("140.00",) * 2, ("0.00",) * 2)
    change_account(ledger, "bob", "close")


def test_money_does_not_go_back_before_the_date_of_its_capture(ledger, payment):
    allow_automatic_refunds(ledger)
    sale = settled(ledger, "500", "cash", "income", effective_time=day("2062-06-01"))
    salary = settled(ledger, "500", "cash", "bob", effective_time=day("2062-06-01"))
    refund_at_once(ledger, sale, "5")
    lost = dispute_in(ledger, "LOST", sale)
    change_dispute(ledger, lost, "win", after_loss=True)
    ledger.write(ReturnPayment, salary.id, "recalled")
    dates = {
        entry.effective_time for entry in ledger.rows(EntryRow) if entry.position > sale.created
    }
    assert (dates, funds(ledger, "bob")) == ({day("2062-06-01")}, ("90.00", "90.00"))
