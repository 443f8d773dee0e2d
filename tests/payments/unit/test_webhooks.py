"""Webhooks that arrive twice, out of order, or late."""

from datetime import timedelta

import pytest

from counterfoil_service.domain.accounts.periods import ChangePeriod, Period
from counterfoil_service.domain.posting.allocation import Source
from counterfoil_service.features.payments.commands import (
    ChangePayment,
    ExpirePayment,
    SettlePayment,
)
from counterfoil_service.features.payments.model import PaymentAction
from counterfoil_service.features.payments.references import FailureReported, named_payment
from tests.support.memory_ledger import refused
from tests.support.paying_in_memory import (
    adjust,
    change_payment,
    funds,
    pay,
    payment_state,
    processing,
    refused_in_state,
    settle,
    settled,
)
from tests.support.ruling_in_memory import activate, denied

CHARGE = {"gateway_reference": "ch_1"}


@pytest.fixture
def ledger(ledger):
    ledger.post("cash", "alice", "100")
    return ledger


def report_failure(ledger):
    return ledger.write(ChangePayment, "", PaymentAction.FAIL, "declined", "ch_1")


def test_a_payment_whose_failure_came_first_holds_nothing_however_often_it_comes(ledger):
    assert [type(report_failure(ledger).event) for _ in range(2)] == [FailureReported] * 2
    for amount in ("100", "5000"):
        late = pay(ledger, amount, expire_time=ledger.now - timedelta(hours=1), **CHARGE)
        assert (payment_state(ledger, late.id), ledger.held("alice")) == ("FAILED", "0.00")
    with refused_in_state("FAILED"):
        report_failure(ledger)


def test_a_failure_also_ends_a_payment_that_learns_its_reference_later(ledger):
    order = pay(ledger)
    report_failure(ledger)
    assert change_payment(ledger, order, "process", **CHARGE).state.name == "FAILED"
    assert ledger.held("alice") == "0.00"


def test_a_failure_finds_a_known_payment_by_its_reference(ledger):
    order = pay(ledger, **CHARGE)
    report_failure(ledger)
    assert (payment_state(ledger, order.id), ledger.held("alice")) == ("FAILED", "0.00")


def test_a_success_is_recorded_after_an_early_failure_and_only_once(ledger):
    report_failure(ledger)
    assert settled(ledger, "40", **CHARGE).captured == 40_00
    with refused("GATEWAY_REFERENCE_USED"):
        pay(ledger, "40", **CHARGE)
    with refused_in_state("SETTLED"):
        ledger.write(SettlePayment, "", late=True, **CHARGE)
    assert ledger.balance("bob") == "40.00"


@pytest.mark.parametrize("state", ["INITIATED", "FAILED", "EXPIRED"])
def test_a_late_success_is_recorded_only_if_the_request_says_so(ledger, state):
    order = pay(ledger, ttl=timedelta(hours=1), **CHARGE)
    if state == "FAILED":
        report_failure(ledger)
    if state == "EXPIRED":
        ledger.advance(hours=1)
        ledger.write(ExpirePayment, order.created)
    with refused_in_state(state):
        settle(ledger, order)
    with refused("EXCEEDS_HOLD"):
        settle(ledger, order, amount="101", late=True)
    ledger.write(SettlePayment, "", "60", late=True, **CHARGE)
    ledger.advance(days=1)
    assert (payment_state(ledger, order.id), funds(ledger, "alice")) == (
        "SETTLED",
        ("40.00", "40.00"),
    )


def test_a_late_success_is_checked_again_but_not_stopped_by_a_closed_today(ledger):
    order = change_payment(ledger, pay(ledger), "fail")
    ledger.post("alice", "cash", "100")
    ledger.write(ChangePeriod, True, Period(last_date=ledger.now.date()))
    with refused("INSUFFICIENT_FUNDS"):
        settle(ledger, order, late=True)
    fact = {"late": True, "override_min_balance": True, "reason": "the gateway paid"}
    activate(ledger, "small", "max_amount", amount="99", currency="USD")
    with denied():
        settle(ledger, order, **fact)
    settle(ledger, order, amount="99", **fact)
    assert ledger.balance("alice") == "-99.00"


def test_a_late_success_does_not_double_a_payment_that_took_over_its_reference(ledger):
    first = change_payment(ledger, pay(ledger, "10", **CHARGE), "fail")
    second = processing(ledger, "10", **CHARGE)
    with refused("GATEWAY_REFERENCE_USED", second.id):
        settle(ledger, first, late=True)
    change_payment(ledger, second, "fail")
    settle(ledger, first, late=True)
    assert ledger.read(named_payment, "", "ch_1").id == first.id


@pytest.mark.parametrize("ending", ["failed", "expired"])
def test_the_rest_of_a_partial_capture_can_succeed_late_and_expires_again(ledger, ending):
    order = settle(ledger, processing(ledger, ttl=timedelta(hours=1)), amount="30", keep_open=True)
    if ending == "failed":
        change_payment(ledger, order, "fail")
    ledger.advance(hours=1)
    assert settle(ledger, order, amount="20", late=True, keep_open=True).captured == 50_00
    assert funds(ledger, "alice") == ("50.00", "0.00")
    ledger.advance(hours=1)
    assert funds(ledger, "alice") == ("50.00", "50.00")
    settle(ledger, order, amount="10", late=True)
    with refused_in_state("SETTLED"):
        settle(ledger, order, amount="10", late=True)


def test_a_failure_is_not_missed_because_an_adjustment_gave_the_reference(ledger):
    order = pay(ledger)
    report_failure(ledger)
    adjust(ledger, order, "50", **CHARGE)
    assert change_payment(ledger, order, "process").state.name == "FAILED"


def test_a_payment_that_has_failed_needs_no_funds_in_its_sources(ledger):
    report_failure(ledger)
    sources = Source("alice"), Source("bob", "1")
    assert pay(ledger, "500", "", "income", sources=sources, **CHARGE).state.name == "FAILED"
