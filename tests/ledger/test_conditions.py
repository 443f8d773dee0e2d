"""Scheduled money, allocations, validation and balances in replies, through the RPCs."""

from datetime import UTC, datetime, timedelta
from functools import partial

from tests.support.api import Refused, entries, race, refused, transfer
from tests.support.paying import pay
from tests.support.ruling import activate
from tests.support.subscribing import so_far


def figures(balance):
    return balance.posted, balance.scheduled, balance.available


def test_scheduled_money_is_kept_apart_until_its_date(timed_api, clock):
    api, now = timed_api, datetime.now(UTC)
    api.post("cash", "alice", "500", effective_time=now + timedelta(seconds=40))
    api.post("cash", "alice", "20")
    api.post("alice", "cash", "15", effective_time=now + timedelta(seconds=20))
    position = api.head().position
    assert figures(api.GetBalance(account="alice").balance) == ("505.00", "485.00", "5.00")
    listed = {each.name: figures(each.balance) for each in api.ListAccounts().accounts}
    assert (listed["cash"], listed["bob"]) == (("505.00", "485.00", "5.00"), ("0.00",) * 3)
    with refused("INSUFFICIENT_FUNDS", "has 5.00 USD available"):
        api.post("alice", "cash", "6")
    clock.advance(45)
    assert figures(api.GetBalance(account="alice").balance) == ("505.00", "0.00", "505.00")
    assert api.GetBalance(account="alice", at_position=position).balance.available == "5.00"
    api.post("alice", "cash", "505")
    assert api.findings() == []


def test_an_accounts_history_and_the_stream_show_each_limit_and_freeze(api):
    with refused("INVALID_ARGUMENT", "min_balance, metadata or private_data is required"):
        api.UpdateAccount(account="alice", reason="nothing")
    api.UpdateAccount(account="alice", min_balance="-50", reason="credit line", actor="ana")
    assert api.FreezeAccount(
        account="alice", debits_only=True, reason="review"
    ).account.debits_frozen
    api.UpdateAccount(account="alice", min_balance="", reason="no limit")
    expected = [
        ("open", "", "0.00", False),
        ("update", "credit line", "-50.00", False),
        ("freeze_debits", "review", "-50.00", True),
        ("update", "no limit", "", True),
    ]
    history = api.GetAccount(account="alice").history
    assert [(h.action, h.reason, h.min_balance, h.debits_frozen) for h in history] == expected
    events = [event for event in so_far(api) if event.account.name == "alice"]
    shown = [(e.action, e.reason, e.account.min_balance, e.account.debits_frozen) for e in events]
    assert shown == expected


def test_racing_allocations_spend_each_source_once(both):
    api = both[0]
    api.open("promo", "liability", min_balance="0")
    api.post("cash", "promo", "25")
    api.post("cash", "alice", "80")
    request = {
        "amount": "10",
        "sources": [{"account": "promo"}, {"account": "alice"}],
        "destinations": [
            {"account": "income", "percent": "2.9", "fixed": "0.30"},
            {"account": "bob"},
        ],
    }
    results = race([partial(both[n % 2].PostAllocation, **request) for n in range(16)])
    assert [r.reason for r in results if isinstance(r, Refused)] == ["INSUFFICIENT_FUNDS"] * 6
    balances = [api.balance(name) for name in ("promo", "alice", "income", "bob")]
    assert balances == ["0.00", "5.00", "5.90", "94.10"]
    assert api.findings() == []


def test_a_retried_payout_of_everything_pays_once_and_shows_the_same_balances(api):
    api.post("cash", "bob", "70")
    payout = {"sources": [{"account": "bob"}], "destinations": [{"account": "cash"}]}
    first = api.PostAllocation(**payout, idempotency_key="k", return_balances=True)
    api.post("cash", "bob", "5")
    again = api.PostAllocation(**payout, idempotency_key="k", return_balances=True)
    assert (again.replayed, again.transaction, again.balances) == (
        True,
        first.transaction,
        first.balances,
    )
    assert (first.balances["bob"].posted, api.balance("bob")) == ("0.00", "5.00")
    with refused("INVALID_ALLOCATION") as caught:
        api.PostAllocation(**payout | {"destinations": [{"account": "cash", "percent": "100.5"}]})
    assert caught.value.metadata["field"] == "destinations[0].percent"


def test_validation_answers_as_the_posting_does_and_writes_nothing(api):
    api.post("cash", "alice", "100")
    pay(api, "30")
    activate(api, "small", "max_amount", amount="60", currency="USD")
    head, ask = api.head(), partial(api.PostTransaction, return_balances=True)
    with refused("DENIED_BY_RULE"):
        ask(entries=entries("alice", "bob", "61"), validate_only=True)
    with refused("AVAILABLE_MISMATCH"):
        ask(
            entries=entries("alice", "bob", "1"),
            expected_available={"alice": "100"},
            validate_only=True,
        )
    posting = {"entries": entries("alice", "bob", "60"), "idempotency_key": "k"}
    keyless = ask(**posting | {"idempotency_key": ""}, validate_only=True).transaction
    assert (keyless.id, keyless.position, keyless.hash, keyless.idempotency_key) == ("", 0, "", "")
    tried = ask(**posting, validate_only=True)
    assert api.head() == head

    real = ask(**posting)
    assert (real.replayed, real.balances) == (False, tried.balances)
    assert figures(real.balances["alice"]) == ("40.00", "0.00", "10.00")
    assert real.transaction.entries == tried.transaction.entries
    again = ask(**posting, validate_only=True)
    assert (again.replayed, again.transaction, again.balances) == (
        True,
        real.transaction,
        real.balances,
    )


def test_a_batch_is_validated_as_a_whole_and_no_item_alone(api):
    head = api.head()
    items = [transfer("cash", "alice", "5"), *(transfer("alice", "bob", "3") for _ in range(2))]
    results = api.PostTransactions(transactions=items, validate_only=True).results
    assert [(r.error.reason, r.transaction.id) for r in results] == [
        ("", ""),
        ("", ""),
        ("INSUFFICIENT_FUNDS", ""),
    ]
    with refused("INSUFFICIENT_FUNDS", "item 2"):
        api.PostTransactions(transactions=items, validate_only=True, atomic=True)
    for field in ("validate_only", "return_balances"):
        (result,) = api.PostTransactions(transactions=[items[0] | {field: True}]).results
        assert result.error.metadata["field"] == field
    assert (api.head(), api.balance("alice")) == (head, "0.00")
