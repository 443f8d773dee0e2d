"""Rules hold on every RPC that moves money, in batches and in races."""

import hashlib
from functools import partial

import pytest

from counterfoil.v1 import ledger_pb2
from tests.support import paying
from tests.support.api import Api, Refused, entries, race, transfer
from tests.support.harness import wait_until
from tests.support.receiver import Receiver
from tests.support.ruling import denied, limit_amount, limit_daily_total


@pytest.fixture
def api(api):
    api.post("cash", "alice", "1000")
    return api


def test_every_rpc_that_moves_money_is_judged_and_records_its_denial(api):
    large, small = api.post("alice", "bob", "60"), api.post("alice", "bob", "5")
    refund = paying.refund_in(api, "APPROVED", paying.settled(api, "70"), "60")
    api.open("euros", "liability", "EUR")
    limit_amount(api, "50")
    halves = [*entries("alice", "bob", "30"), *entries("alice", "income", "30")]
    line = {"description": "x", "quantity": "1", "unit_price": "60", "revenue_account": "income"}
    exchange = {"debit_amount": "60", "rate": "0.5", "rate_source": "me"}
    ways = [
        partial(api.PostTransaction, entries=halves),
        partial(api.PostTransactions, transactions=[transfer("alice", "bob", "60")], atomic=True),
        partial(api.Reverse, transaction_id=large.id, reason="r", override_min_balance=True),
        partial(api.Correct, transaction_id=small.id, reason="r", entries=halves),
        partial(api.PostExchange, debit_account="alice", credit_account="euros", **exchange),
        partial(paying.pay, api, "60"),
        partial(paying.settled, api, "60"),
        partial(api.ProcessRefund, refund_id=refund.id),
        partial(api.IssueInvoice, receivable_account="cash", lines=[line]),
    ]
    for way in ways:
        position = api.head().position
        with denied("would reach 60.00 USD at once") as caught:
            way()
        assert api.head().position == position + 1
        assert api.Explain(id=caught.value.metadata["decision_id"]).reproduced
    assert api.findings() == []


def test_a_daily_limit_holds_against_a_race_across_two_servers(both):
    api = both[0]
    limit_daily_total(api, "100")
    ways = [lambda via: via.post("alice", "bob", "7"), lambda via: paying.pay(via, "7")]
    results = race([partial(ways[n // 2 % 2], both[n % 2]) for n in range(60)])
    denials = [each for each in results if isinstance(each, Refused)]
    assert [each.reason for each in denials] == ["DENIED_BY_RULE"] * 46
    assert paying.funds(api, "alice")[1] == "902.00"
    recorded = {each.id for each in api.ListDecisions(denied=True).decisions}
    assert recorded == {each.metadata["decision_id"] for each in denials}
    assert api.findings() == []


def test_a_denial_is_recorded_even_in_a_failed_batch_and_does_not_use_up_its_key(api):
    limit_daily_total(api, "100")
    items = [transfer("alice", "bob", "60", idempotency_key=key) for key in "ab"]
    with denied("item 1 of the batch") as caught:
        api.PostTransactions(transactions=items, atomic=True)
    assert api.balance("bob") == "0.00"
    (denial,) = api.ListDecisions().decisions
    assert (denial.id, denial.denied_key) == (caught.value.metadata["decision_id"], "b")
    assert api.Explain(id=denial.id).reproduced

    allowed, refusal = api.PostTransactions(transactions=items[::-1]).results
    assert refusal.error.metadata["rule"] == "daily"
    assert api.PostTransaction(**items[1]).transaction == allowed.transaction
    assert [each.id for each in api.ListDecisions(denied_key="b").decisions] == [denial.id]
    page = api.ListDecisions(page_size=1, start_time=allowed.transaction.record_time)
    assert (page.decisions[0].subject_id, bool(page.next_page_token)) == (
        allowed.transaction.id,
        True,
    )
    assert api.findings() == []


def test_an_exclusion_sends_an_alert_and_is_in_the_history_of_the_account(start_server):
    with Receiver() as receiver:
        api = Api(start_server(env=receiver.env).address, "books").set_up()
        api.post("cash", "alice", "1000")
        limit_amount(api, "500", effect="exclude", accounts=["alice", "bob"])
        items = [transfer("cash", "bob", "1"), transfer("alice", "bob", "501")]
        with denied("the account is now excluded") as caught:
            api.PostTransactions(transactions=items, atomic=True)
        id = caught.value.metadata["decision_id"]
        alert = receiver.wait_for("account.excluded")
        (attempt,) = wait_until(lambda: api.ListAlertAttempts(subject=id).attempts)
    assert (alert["account"], alert["rule"], alert["subject"]) == ("alice", "largest", id)
    sent = {hashlib.sha256(body).hexdigest() for _, _, body, _ in receiver.requests}
    assert attempt.delivered
    assert attempt.content_hash in sent

    api.LiftExclusion(account="alice", reason="cleared")
    _, excluded, lifted = api.GetAccount(account="alice").history
    assert (excluded.state, excluded.reason) == (
        ledger_pb2.ACCOUNT_STATE_EXCLUDED,
        f"version 1 of rule largest, in decision {id}",
    )
    assert (lifted.state, lifted.reason) == (ledger_pb2.ACCOUNT_STATE_OPEN, "cleared")
    assert api.findings() == []
