"""Rolling windows that start among the stored records, so that SQL has to measure them."""

import random
from datetime import timedelta
from decimal import Decimal

import pytest

from tests.support import paying
from tests.support.api import Api, transfer
from tests.support.harness import Server
from tests.support.movable_clock import MovableClock
from tests.support.ruling import activate, denied


@pytest.fixture(scope="module")
def clock(tmp_path_factory):
    """The tests of this module share the seconds by which one clock can be advanced."""
    return MovableClock(tmp_path_factory.mktemp("clock") / "clock")


@pytest.fixture(scope="module")
def servers(postgres, tmp_path_factory, clock):
    data_dir, database = tmp_path_factory.mktemp("windows") / "data", postgres.create_database()
    with (
        Server(data_dir, database, clock=clock) as first,
        Server(data_dir, database, clock=clock) as second,
    ):
        yield first, second


@pytest.fixture
def both(servers, ledger_name):
    first, second = (Api(server.address, ledger_name) for server in servers)
    first.set_up().post("cash", "alice", "1000")
    return first, second


def test_stored_postings_and_holds_count_until_the_window_passes_and_they_expire(both, clock):
    api, other = both
    api.post("alice", "bob", "6")
    window = {"accounts": ["alice"], "window_seconds": 20}
    activate(api, "count", "max_count", count=2, **window)
    activate(api, "total", "max_total", amount="10", currency="USD", **window)
    paying.pay(api, "1", ttl=timedelta(seconds=20))
    with denied() as caught:
        other.post("alice", "bob", "6")
    usage = api.Explain(id=caught.value.metadata["decision_id"]).decision.inputs.usage
    assert [each.used for each in usage] == ["3", "13.00"]
    clock.advance(20)
    usage = api.Explain(id=other.post("alice", "bob", "10").id).decision.inputs.usage
    assert [each.used for each in usage] == ["1", "10.00"]
    assert api.findings() == []


def test_totals_and_counts_match_a_plain_sum_as_the_window_moves(both, clock):
    api, chance, names = both[0], random.Random(6), ["cash", "income", "alice"]
    activate(api, "count", "max_count", "deny", "credit", count=10, window_seconds=6)
    api.post("cash", "income", "1")
    activate(api, "total", "max_total", amount="50", currency="USD", window_seconds=6)
    clock.advance(3)
    for _ in range(25):
        pairs = [chance.sample(names, 2) for _ in range(chance.randint(1, 6))]
        batch = [transfer(*pair, str(chance.randint(1, 9))) for pair in pairs]
        chance.choice(both).PostTransactions(transactions=batch)
        clock.advance(chance.random())
    transactions = api.ListTransactions(page_size=1_000).transactions
    decisions = api.ListDecisions(page_size=1_000).decisions[1:]

    for decision in decisions:
        start_time = decision.record_time.ToDatetime() - timedelta(seconds=6)
        debit, credit = decision.inputs.legs
        earlier = [
            entry
            for transaction in transactions
            if transaction.position < decision.position
            and transaction.record_time.ToDatetime() > start_time
            for entry in transaction.entries
        ]
        count = 1 + sum(bool(each.credit) for each in earlier if each.account == credit.account)
        debits = [each.debit or 0 for each in earlier if each.account == debit.account]
        total = sum(map(Decimal, [debit.amount, *debits]))
        assert [Decimal(each.used) for each in decision.inputs.usage] == [count, total]
        assert decision.allowed == (count <= 10 and total <= 50)
    assert {decision.allowed for decision in decisions} == {True, False}
    assert start_time > decisions[0].record_time.ToDatetime(), "the window must have moved"
    assert api.findings() == []
