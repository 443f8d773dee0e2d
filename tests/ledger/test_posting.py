import pytest

from tests.support.api import Api, day, entries, refused, transfer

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
    ("fields", "reason", "says"),
    [
        *[
            ({"entries": entries("cash", "income", amount)}, "INVALID_AMOUNT", "")
            for amount in [
                "0",
                "-1",
                "1e3",
                "NaN",
                "1,000",
                " 1",
                "1\n",
                ".5",
                "١٢",
                "12.345",
                "1" + "0" * 36,
            ]
        ],
        ({"entries": entries("cash", "income", "1")[:1]}, "INVALID_ARGUMENT", "two entries"),
        ({"entries": entries("cash", "income", "1") * 501}, "LIMIT_EXCEEDED", "1,000"),
        (
            {"entries": [{"account": "cash", "debit": "1", "credit": "1"}] * 2},
            "INVALID_ARGUMENT",
            r"entries\[0\]",
        ),
        (
            {"entries": [{"account": "cash", "debit": "2"}, {"account": "bob", "credit": "1"}]},
            "UNBALANCED",
            "by 1.00 USD",
        ),
        (
            {"entries": [e | {"currency": "eur"} for e in entries("cash", "bob", "1")]},
            "CURRENCY_MISMATCH",
            "EUR",
        ),
        ({"entries": entries("Cash", "income", "1")}, "ACCOUNT_NOT_FOUND", "did you mean 'cash'"),
        ({"entries": entries("alice", "bob", "1")}, "INSUFFICIENT_FUNDS", "has 0.00 USD"),
        ({"idempotency_key": ""}, "INVALID_ARGUMENT", "idempotency_key is required"),
        ({"idempotency_key": "k" * 256}, "LIMIT_EXCEEDED", "idempotency_key"),
        ({"description": "x" * 1025}, "LIMIT_EXCEEDED", "description"),
        ({"metadata": {str(n): "" for n in range(65)}}, "LIMIT_EXCEEDED", "64"),
        ({"metadata": {"k": "é" * 8192}}, "LIMIT_EXCEEDED", "bytes"),
        ({"metadata": {"k": "\0"}}, "INVALID_ARGUMENT", "NUL"),
        ({"reference_id": "\0"}, "INVALID_ARGUMENT", "NUL"),
        ({"effective_time": {"seconds": 2**60}}, "INVALID_ARGUMENT", "effective_time"),
        ({"expected_versions": {"cash": 1}}, "VERSION_MISMATCH", "version 0"),
        ({"ledger": "nowhere"}, "LEDGER_NOT_FOUND", "nowhere"),
        ({"ledger": "é" * 100_000}, "INVALID_ARGUMENT", "ledger"),
    ],
)
def test_a_bad_posting_is_refused_by_name_and_writes_nothing(api, fields, reason, says):
    head = api.head()
    with refused(reason, says):
        api.PostTransaction(**{"entries": entries("cash", "income", "1")} | fields)
    assert api.head() == head


def test_each_currency_must_balance_by_itself(api):
    api.open("yen", currency="jpy")
    api.open("yen sales", "revenue", "JPY")
    with refused("UNBALANCED", "the accounts are in JPY, USD"):
        api.post("yen", "income", "100")
    api.PostTransaction(entries=entries("yen", "yen sales", "100") + entries("cash", "income", "1"))
    assert (api.balance("yen"), api.balance("cash")) == ("100", "1.00")


def test_38_digits_are_exact_and_a_balance_cannot_pass_them(api):
    largest = "9" * 36 + ".99"
    api.post("cash", "income", largest)
    assert api.balance("cash") == largest
    with refused("BALANCE_TOO_LARGE"):
        api.post("cash", "bob", "0.01")
    api.post("income", "cash", largest)
    api.post("cash", "income", largest)
    assert api.GetBalance(account="cash").balance.debits == "1" + "9" * 36 + ".98"
    assert api.findings() == []


def test_a_key_replays_the_same_meaning_and_refuses_another(api):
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


def test_a_minimum_is_checked_on_the_net_effect_and_never_blocks_a_rise(api):
    api.PostTransaction(entries=entries("alice", "cash", "7") + entries("cash", "alice", "7"))
    api.open("reserve", min_balance="100")
    api.post("reserve", "income", "40")
    with refused("INSUFFICIENT_FUNDS"):
        api.post("income", "reserve", "1")


def test_a_posting_can_depend_on_a_version(api):
    api.post("cash", "income", "1", expected_versions={"cash": 0})
    version = api.GetBalance(account="cash").balance.version
    api.post("cash", "income", "1", expected_versions={"cash": version, "bob": 0})
    with refused("VERSION_MISMATCH"):
        api.post("cash", "income", "1", expected_versions={"cash": version})


def test_items_of_a_batch_stand_alone_and_see_those_before_them(api):
    fund = transfer("cash", "alice", "5")
    spend, odd = transfer("alice", "bob", "4"), transfer("cash", "bob", "1", description="\0")
    batch = [fund, odd, spend, transfer("alice", "bob", "4"), fund, transfer("cas", "bob", "1")]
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


def test_a_reversal_is_the_opposite_linked_both_ways_and_happens_once(api):
    original = api.post("cash", "alice", "10")
    reverse = {"transaction_id": original.id, "reason": "sent twice", "actor": "sam"}
    reversal = api.Reverse(**reverse, idempotency_key="r").transaction
    assert [(e.account, e.debit, e.credit) for e in reversal.entries] == [
        ("cash", "", "10.00"),
        ("alice", "10.00", ""),
    ]
    assert (reversal.reverses, reversal.reason, reversal.actor) == (
        original.id,
        "sent twice",
        "sam",
    )
    assert api.GetTransaction(transaction_id=original.id).transaction.reversed_by == reversal.id
    assert api.Reverse(**reverse, idempotency_key="r").replayed
    with refused("ALREADY_REVERSED"):
        api.Reverse(**reverse)
    with refused("NOT_REVERSIBLE"):
        api.Reverse(transaction_id=reversal.id, reason="again")
    with refused("IDEMPOTENCY_KEY_REUSED"):
        api.Reverse(
            **reverse | {"transaction_id": api.post("cash", "bob", "1").id}, idempotency_key="r"
        )
    assert api.findings() == []


def test_an_id_from_another_ledger_names_nothing(api, server):
    other = Api(server.address, api.ledger + "-other").set_up()
    ours, theirs = api.post("cash", "bob", "1"), other.post("cash", "bob", "1")
    assert ours.position == theirs.position
    with refused("TRANSACTION_NOT_FOUND"):
        api.Reverse(transaction_id=theirs.id, reason="wrong ledger")


def test_a_reversal_respects_minimums_unless_overridden(api):
    deposit = api.post("cash", "alice", "10")
    api.post("alice", "bob", "8")
    with refused("INSUFFICIENT_FUNDS"):
        api.Reverse(transaction_id=deposit.id, reason="bounced")
    forced = api.Reverse(transaction_id=deposit.id, reason="bounced", override_min_balance=True)
    assert forced.transaction.min_balance_overridden
    assert api.balance("alice") == "-8.00"
    assert api.findings() == []


def test_a_correction_is_one_step_and_is_checked_on_its_net_effect(api):
    deposit = api.post("cash", "alice", "100")
    api.post("alice", "bob", "80")
    correct = {"transaction_id": deposit.id, "reason": "typo", "idempotency_key": "c"}
    head = api.head()
    with refused("INSUFFICIENT_FUNDS"):
        api.Correct(**correct, entries=entries("cash", "alice", "79"))
    assert api.head() == head
    reply = api.Correct(**correct, entries=entries("cash", "alice", "90"))
    assert reply.reversal.reverses == reply.transaction.replaces == deposit.id
    assert api.Correct(**correct, entries=entries("cash", "alice", "90")).reversal == reply.reversal
    assert api.balance("alice") == "10.00"
    assert api.findings() == []


def test_a_balance_at_a_time_and_at_a_position(api):
    api.post("cash", "income", "1", effective_time=day("2024-01-10"))
    march = api.post("cash", "income", "20", effective_time=day("2024-03-10"))
    api.post("cash", "income", "300", effective_time=day("2024-02-10"))
    assert api.balance("cash", as_of=day("2024-01-09")) == "0.00"
    assert api.balance("cash", as_of=day("2024-02-10")) == "301.00"
    assert api.balance("cash", as_of=day("2024-02-10"), at_position=march.position) == "1.00"
    assert api.balance("cash", at_position=march.position) == "21.00"
    with refused("INVALID_ARGUMENT", "at_position"):
        api.balance("cash", at_position=999)


def test_an_amount_too_fine_for_its_currency_names_the_account(api):
    api.open("yen", currency="JPY")
    with refused("INVALID_AMOUNT", "account 'yen': 1.5 has more than the 0 decimals"):
        api.post("cash", "yen", "1.5")
