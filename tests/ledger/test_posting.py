"""The RPCs that post transactions, singly and in batches, and that read balances."""

import pytest

from tests.support.api import day, entries, refused, transfer

AWKWARD = 'Zoë said "<b>5\\6</b>" \u2028 家賃 🏠 \x1b[2J'


def test_a_posting_is_read_back_whole_and_verifies(api):
    posted = api.PostTransaction(
        idempotency_key="rent",
        entries=[
            {"account": "cash", "debit": "12.340", "description": AWKWARD, "metadata": {"k": "v"}},
            {"account": "income", "credit": "12"},
            {"account": "income", "credit": "0.34"},
        ],
        description=AWKWARD,
        effective_time={"seconds": 1_600_000_000, "nanos": 123_456_789},
        reference_type="lease",
        reference_id="4B",
        metadata={"z": AWKWARD, "a": ""},
        actor="zoe",
    ).transaction
    assert [entry.debit or entry.credit for entry in posted.entries] == ["12.34", "12.00", "0.34"]
    assert posted.effective_time.nanos == 123_456_000
    assert (posted.description, posted.metadata["z"], posted.actor) == (AWKWARD, AWKWARD, "zoe")
    assert api.GetTransaction(transaction_id=posted.id).transaction == posted
    assert api.GetTransaction(idempotency_key="rent").transaction == posted
    assert (api.balance("cash"), api.balance("income"), api.balance("bob")) == (
        "12.34",
        "12.34",
        "0.00",
    )
    assert api.findings() == []


@pytest.mark.parametrize(
    ("fields", "reason", "message"),
    [
        ({"entries": entries("cash", "income", "1e3")}, "INVALID_AMOUNT", "debit"),
        ({"entries": entries("cash", "income", "-1")[::-1]}, "INVALID_AMOUNT", "credit"),
        ({"entries": entries("cash", "income", "1") * 501}, "LIMIT_EXCEEDED", "1,000"),
        (
            {"entries": [{"account": "cash", "debit": "1", "credit": "1"}] * 2},
            "INVALID_ARGUMENT",
            r"entries\[0\]",
        ),
        (
            {"entries": [e | {"currency": "eur"} for e in entries("cash", "bob", "1")]},
            "CURRENCY_MISMATCH",
            "EUR",
        ),
        ({"entries": entries("Cash", "income", "1")}, "ACCOUNT_NOT_FOUND", "did you mean 'cash'"),
        ({"idempotency_key": ""}, "INVALID_ARGUMENT", "idempotency_key is required"),
        ({"effective_time": {"seconds": 2**60}}, "INVALID_ARGUMENT", "effective_time"),
        ({"ledger": "nowhere"}, "LEDGER_NOT_FOUND", "nowhere"),
        ({"ledger": "é" * 100_000}, "INVALID_ARGUMENT", "ledger"),
    ],
)
def test_an_invalid_request_is_refused_and_writes_nothing(api, fields, reason, message):
    head = api.head()
    with refused(reason, message):
        api.PostTransaction(**{"entries": entries("cash", "income", "1")} | fields)
    assert api.head() == head


def test_a_balance_of_38_digits_and_a_total_of_39_are_stored_exactly(api):
    largest = "9" * 36 + ".99"
    api.post("cash", "income", largest)
    assert api.balance("cash") == largest
    api.post("income", "cash", largest)
    api.post("cash", "income", largest)
    assert api.GetBalance(account="cash").balance.debits == "1" + "9" * 36 + ".98"
    assert api.findings() == []


def test_a_key_replays_an_equivalent_request_and_refuses_a_different_one(api):
    first = api.post("cash", "income", "10", idempotency_key="k", metadata={"a": "1", "b": "2"})
    again = api.PostTransaction(
        idempotency_key="k",
        entries=entries("cash", "income", "10.00"),
        metadata={"b": "2", "a": "1"},
    )
    assert again.replayed
    assert again.transaction == first
    with refused("IDEMPOTENCY_KEY_REUSED") as caught:
        api.post("cash", "income", "11", idempotency_key="k")
    assert caught.value.code == "ALREADY_EXISTS"


def test_a_refusal_does_not_use_up_its_key(api):
    with refused("INSUFFICIENT_FUNDS"):
        api.post("alice", "bob", "5", idempotency_key="k")
    api.post("cash", "alice", "5")
    api.post("alice", "bob", "5", idempotency_key="k")
    assert api.balance("bob") == "5.00"


def test_a_posting_can_expect_the_version_that_a_balance_reports(api):
    api.post("cash", "income", "1")
    version = api.GetBalance(account="cash").balance.version
    api.post("cash", "income", "1", expected_versions={"cash": version})
    with refused("VERSION_MISMATCH"):
        api.post("cash", "income", "1", expected_versions={"cash": version})


def test_each_item_of_a_batch_has_its_own_result_and_sees_the_items_before_it(api):
    fund = transfer("cash", "alice", "5")
    spend, invalid = transfer("alice", "bob", "4"), transfer("cash", "bob", "1", description="\0")
    batch = [fund, invalid, spend, transfer("alice", "bob", "4"), fund, transfer("cas", "bob", "1")]
    results = api.PostTransactions(transactions=batch).results
    reasons = ["", "INVALID_ARGUMENT", "", "INSUFFICIENT_FUNDS", "", "ACCOUNT_NOT_FOUND"]
    assert [result.error.reason for result in results] == reasons
    assert results[4].replayed
    assert results[4].transaction == results[0].transaction
    assert results[5].error.metadata["suggestion"] == "cash"
    assert (api.balance("alice"), api.balance("bob")) == ("1.00", "4.00")


def test_an_atomic_batch_posts_all_or_nothing(api):
    batch = [transfer("cash", "alice", "1") for _ in range(20)] + [transfer("alice", "bob", "21")]
    with refused("INSUFFICIENT_FUNDS") as caught:
        api.PostTransactions(transactions=batch, atomic=True)
    assert caught.value.metadata["index"] == "20"
    assert api.balance("alice") == "0.00"
    results = api.PostTransactions(transactions=batch[:20], atomic=True).results
    assert [(r.transaction.position, r.replayed) for r in results] == [
        (7 + n, False) for n in range(20)
    ]
    assert api.findings() == []


def test_batches_have_a_limit_and_their_replies_always_fit_a_client(api):
    with refused("LIMIT_EXCEEDED", "5,000"):
        api.PostTransactions(transactions=[{}] * 5001)
    heavy = [transfer("cash", "income", "1", metadata={"k": "v" * 16_000}) for _ in range(300)]
    reply = api.PostTransactions(transactions=heavy)
    assert reply.brief
    assert all(result.transaction.id for result in reply.results)
    page = api.ListTransactions(page_size=1000)
    assert page.next_page_token
    assert 0 < len(page.transactions) < 300


def test_a_balance_can_be_read_as_of_a_time_and_at_a_position(api):
    api.post("cash", "income", "1", effective_time=day("2024-01-10"))
    march = api.post("cash", "income", "20", effective_time=day("2024-03-10"))
    api.post("cash", "income", "300", effective_time=day("2024-02-10"))
    assert api.balance("cash", as_of=day("2024-01-09")) == "0.00"
    assert api.balance("cash", as_of=day("2024-02-10")) == "301.00"
    assert api.balance("cash", as_of=day("2024-02-10"), at_position=march.position) == "1.00"
    assert api.balance("cash", at_position=march.position) == "21.00"
    with refused("INVALID_ARGUMENT", "at_position"):
        api.balance("cash", at_position=999)
