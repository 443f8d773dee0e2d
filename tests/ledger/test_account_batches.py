"""Opening many accounts in one call."""

import pytest

from tests.support.api import race, refused
from tests.support.credentials import bearing, make_token

PRIVATE = {"subject": "customer-7", "fields": {"name": "Ana Silva"}}


def item(account, type="liability", currency="USD", **fields):
    return {
        "account": account,
        "type": f"ACCOUNT_TYPE_{type.upper()}",
        "currency": currency,
    } | fields


def test_each_account_is_opened_as_it_would_be_alone_and_with_its_own_record(api):
    head = api.head().position
    full = {"owner": "ana", "min_balance": "-5", "metadata": {"tier": "gold"}, "actor": "clerk"}
    items = [item("w:2", **full, private_data=PRIVATE), item("w:1", "asset", ledger=api.ledger)]
    reply = api.CreateAccounts(accounts=items)
    shown = [api.GetAccount(account=name) for name in ("w:2", "w:1")]
    assert [result.account for result in reply.results] == [each.account for each in shown]
    assert [(each.history[0].position, each.history[0].actor) for each in shown] == [
        (head + 1, "clerk"),
        (head + 2, ""),
    ]
    first, second = (result.account for result in reply.results)
    assert (first.owner, first.min_balance, first.metadata) == ("ana", "-5.00", {"tier": "gold"})
    assert first.private_data.fields == PRIVATE["fields"]
    assert not second.HasField("private_data")
    assert api.findings() == []


def test_only_the_accounts_that_do_not_exist_yet_are_written(api):
    items = [
        item("cash", "asset"),
        item("café", currency="eur"),
        item("cafe\u0301", currency="EUR"),
    ]
    results = api.CreateAccounts(accounts=items).results
    assert [(each.account.name, each.replayed) for each in results] == [
        ("cash", True),
        ("café", False),
        ("café", True),
    ]
    head = api.head()
    assert all(each.replayed for each in api.CreateAccounts(accounts=items).results)
    assert api.head() == head


@pytest.mark.parametrize(
    ("bad", "reason"),
    [
        (item("cash"), "ACCOUNT_EXISTS"),
        (item("first", "asset"), "ACCOUNT_EXISTS"),
        (item("x", currency="ZZZ"), "UNKNOWN_CURRENCY"),
        (item("x", min_balance="0.001"), "INVALID_AMOUNT"),
        (item("x::y"), "INVALID_ARGUMENT"),
        (item("x", ledger="another"), "INVALID_ARGUMENT"),
        (item("x", private_data={"subject": "nobody"}), "INVALID_ARGUMENT"),
    ],
)
def test_one_refused_account_is_pointed_out_and_none_is_opened(api, bad, reason):
    head, first = api.head(), item("first", currency="CHF", private_data=PRIVATE)
    with refused(reason, "item 1 of the batch") as caught:
        api.CreateAccounts(accounts=[first, bad, item("last")])
    assert caught.value.metadata["index"] == "1"
    assert api.head() == head
    assert not api.ListPrivateData(subject=PRIVATE["subject"]).items
    assert not api.CreateAccounts(accounts=[first]).results[0].replayed


def test_a_batch_is_bounded_and_a_frozen_ledger_refuses_it(api):
    with refused("INVALID_ARGUMENT", "accounts is empty"):
        api.CreateAccounts()
    with refused("LIMIT_EXCEEDED"):
        api.CreateAccounts(accounts=[item(f"w:{number}") for number in range(1001)])
    api.FreezeLedger(reason="audit")
    with refused("LEDGER_FROZEN"):
        api.CreateAccounts(accounts=[item("w:1")])
    assert api.GetBalanceTotals().totals[0].net_debit == "0.00"


def test_two_replicas_that_race_open_each_account_once(both):
    items = [item(f"w:{number}") for number in range(50)]
    replies = race([lambda api=api: api.CreateAccounts(accounts=items) for api in both])
    assert sorted(sum(each.replayed for each in reply.results) for reply in replies) == [0, 50]


def test_a_retry_after_an_erasure_does_not_bring_private_data_back(api):
    items = [item("w:1", private_data=PRIVATE), item("w:2", private_data=PRIVATE)]
    api.CreateAccounts(accounts=items)
    assert api.EraseSubject(subject=PRIVATE["subject"], reason="asked").erased_count == 2
    results = api.CreateAccounts(accounts=items).results
    assert all(each.replayed and not each.account.HasField("private_data") for each in results)


def test_a_caller_without_the_right_is_not_shown_private_data(server, api):
    poster = bearing(make_token(server, f"poster-{api.ledger}", "poster"), server, api.ledger)
    (result,) = poster.CreateAccounts(accounts=[item("w:1", private_data=PRIVATE)]).results
    assert not result.account.HasField("private_data")
    assert api.GetAccount(account="w:1").history[0].principal == f"poster-{api.ledger}"


def test_a_reply_that_would_be_too_large_leaves_out_the_metadata(api):
    metadata = {"notes": "x" * 16_000}
    reply = api.CreateAccounts(accounts=[item(f"w:{n}", metadata=metadata) for n in range(270)])
    assert reply.brief and len(reply.results) == 270
    assert api.GetAccount(account="w:269").account.metadata == metadata
