"""Steps of payments that race each other, through two server processes."""

from functools import partial

import pytest

from tests.support.api import Refused, race
from tests.support.paying import funds, pay, processing, state
from tests.support.raced_steps import race_step


@pytest.fixture(autouse=True)
def funded(api):
    api.post("cash", "alice", "1000")
    yield
    assert api.findings() == []


@pytest.mark.parametrize("same_key", [True, False])
def test_a_step_sent_twenty_times_at_once_moves_the_money_once(api, both, same_key):
    once = partial(race_step, both, same_key=same_key)
    parties = {"debit_account": "alice", "credit_account": "bob"}
    once("FailPayment", payment_id=once("CreatePayment", **parties, amount="600"))
    payment = once("CreatePayment", **parties, amount="600")
    assert funds(api, "alice") == ("1000.00", "400.00")
    once("ProcessPayment", payment_id=payment)
    once("SettlePayment", payment_id=payment, amount="500")
    once("CreatePayment", **parties, amount="7", settle=True, gateway_reference="ch_1")
    assert funds(api, "bob") == ("507.00", "507.00")
    assert funds(api, "alice") == ("493.00", "493.00")


def test_settling_and_failing_at_once_has_one_winner(both):
    payment = processing(both[0])
    calls = [call for api in both for call in (api.SettlePayment, api.FailPayment)] * 5
    replies = race([partial(call, payment_id=payment.id) for call in calls])
    (winner,) = [reply for reply in replies if not isinstance(reply, Refused)]
    left = {"SETTLED": "900.00", "FAILED": "1000.00"}[state(winner.payment)]
    assert funds(both[1], "alice") == (left, left)


def test_holds_and_postings_that_race_never_spend_the_same_funds(both):
    calls = [
        call
        for api in both
        for call in (partial(pay, api, "300"), partial(api.post, "alice", "bob", "300"))
    ]
    assert sum(not isinstance(reply, Refused) for reply in race(calls * 5)) == 3
    assert funds(both[0], "alice")[1] == "100.00"
