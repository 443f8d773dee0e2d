"""Holds, expiry, captures and splits."""

from datetime import UTC, datetime, timedelta

import pytest

from tests.support.api import day, entries, refused
from tests.support.paying import SOON, funds, pay, processing, settled, splits, state, wait_until

AT_ONCE = timedelta(microseconds=1)


@pytest.fixture(autouse=True)
def funded(api):
    api.post("cash", "alice", "500")
    yield
    assert api.findings() == []


def posted(api, transaction_id):
    transaction = api.GetTransaction(transaction_id=transaction_id).transaction
    return [(entry.account, entry.debit, entry.credit) for entry in transaction.entries]


def test_the_sixth_hold_and_a_plain_posting_are_refused(api):
    for _ in range(5):
        pay(api)
    assert funds(api, "alice") == ("500.00", "0.00")
    assert api.GetAccount(account="alice").account.balance.available == "0.00"
    assert funds(api, "bob") == ("0.00", "0.00")
    with refused("INSUFFICIENT_FUNDS", "has 0.00 USD available; taking 100.00"):
        pay(api)
    with refused("INSUFFICIENT_FUNDS"):
        api.post("alice", "cash", "0.01")


def test_a_hold_counts_against_each_balance_that_the_payment_would_lower(api):
    api.open("bank", min_balance="0")
    api.post("bank", "cash", "50")
    pay(api, "30", "alice", "bank")
    pay(api, "7", "cash", "income")
    assert [funds(api, name) for name in ("alice", "bank", "cash", "income")] == [
        ("500.00", "470.00"),
        ("50.00", "20.00"),
        ("450.00", "450.00"),
        ("0.00", "0.00"),
    ]
    with refused("INSUFFICIENT_FUNDS", "'bank'"):
        pay(api, "30", "alice", "bank")


def test_a_partial_capture_with_a_fee_releases_the_rest(api):
    payment = processing(api, description="Order 7", metadata={"order": "7"}, actor="shop")
    done = api.SettlePayment(
        payment_id=payment.id, amount="80", splits=splits(income="2.4"), reason="sent", actor="hook"
    ).payment
    assert (done.amount, done.captured, done.refundable) == ("100.00", "80.00", "80.00")
    assert posted(api, done.transaction_id) == [
        ("alice", "80.00", ""),
        ("bob", "", "77.60"),
        ("income", "", "2.40"),
    ]
    transaction = api.GetTransaction(transaction_id=done.transaction_id).transaction
    assert (transaction.belongs_to, transaction.description) == (payment.id, "Order 7")
    assert transaction.metadata == {"order": "7"}
    assert funds(api, "alice") == ("420.00", "420.00")
    history = api.GetPayment(payment_id=payment.id).history
    assert [(state(step), step.actor, step.reason) for step in history] == [
        ("INITIATED", "shop", ""),
        ("PROCESSING", "", ""),
        ("SETTLED", "hook", "sent"),
    ]
    assert history[-1].record_time == transaction.record_time


@pytest.mark.parametrize(
    ("fields", "reason"),
    [
        ({"amount": "100.01"}, "EXCEEDS_HOLD"),
        ({"amount": "0"}, "INVALID_AMOUNT"),
        ({"amount": "1.001"}, "INVALID_AMOUNT"),
        ({"splits": splits(income="100.01")}, "INVALID_SPLIT"),
        ({"splits": splits(bob="90", income="5")}, "INVALID_SPLIT"),
        ({"splits": splits(alice="1")}, "INVALID_SPLIT"),
        ({"splits": splits(income="1") * 2}, "INVALID_SPLIT"),
        ({"splits": splits(euros="1")}, "INVALID_SPLIT"),
        ({"splits": splits(income="-1")}, "INVALID_AMOUNT"),
        ({"splits": splits(nobody="1")}, "ACCOUNT_NOT_FOUND"),
        ({"splits": splits(income="0.01") * 101}, "LIMIT_EXCEEDED"),
        ({"splits": splits(till="1")}, "INSUFFICIENT_FUNDS"),
        ({"splits": splits(frozen="1")}, "ACCOUNT_FROZEN"),
        ({"reason": "a\0b"}, "INVALID_ARGUMENT"),
    ],
)
def test_a_wrong_capture_writes_nothing(api, fields, reason):
    api.open("euros", currency="EUR")
    api.open("till", min_balance="0")
    api.open("frozen")
    api.FreezeAccount(account="frozen", reason="inquiry")
    payment, head = processing(api), api.head()
    with refused(reason):
        api.SettlePayment(payment_id=payment.id, **fields)
    assert api.head() == head
    assert funds(api, "alice") == ("500.00", "400.00")


def test_a_wrong_payment_writes_nothing(api):
    api.open("euros", currency="EUR")
    head = api.head()
    for fields, reason in [
        ({"credit": "alice"}, "INVALID_ARGUMENT"),
        ({"credit": "euros"}, "CURRENCY_MISMATCH"),
        ({"currency": "eur"}, "CURRENCY_MISMATCH"),
        ({"credit": "Bob"}, "ACCOUNT_NOT_FOUND"),
        ({"amount": "1e2"}, "INVALID_AMOUNT"),
        ({"amount": "501", "settle": True}, "INSUFFICIENT_FUNDS"),
        ({"settle": True, "splits": splits(income="101")}, "INVALID_SPLIT"),
        ({"splits": splits(income="1")}, "INVALID_ARGUMENT"),
        ({"expire_time": day("2020-01-01")}, "INVALID_ARGUMENT"),
        ({"ttl": timedelta(0)}, "INVALID_ARGUMENT"),
        ({"ttl": {"seconds": 2**62}}, "INVALID_ARGUMENT"),
        ({"gateway_reference": "x" * 256}, "LIMIT_EXCEEDED"),
        ({"metadata": {"a": "\0"}}, "INVALID_ARGUMENT"),
        ({"idempotency_key": ""}, "INVALID_ARGUMENT"),
    ]:
        with refused(reason):
            pay(api, **fields)
    assert api.head() == head


def test_an_id_must_name_that_very_payment(api):
    id = pay(api).id
    for wrong in [id[:-8] + "00000000", id.replace("pay", "ref"), "pay_1_00000000", "x"]:
        with refused("PAYMENT_NOT_FOUND"):
            api.ProcessPayment(payment_id=wrong)
        with refused("PAYMENT_NOT_FOUND"):
            api.GetPayment(payment_id=wrong)


def test_a_hold_stops_counting_when_it_expires_and_cannot_settle(both):
    api, other = both
    lasting = pay(api, "50", ttl=timedelta(days=1))
    captured = processing(api, "25", ttl=SOON)
    api.SettlePayment(payment_id=captured.id)
    payment = processing(api, "400", ttl=SOON)
    wait_until(payment.expire_time)
    assert funds(other, "alice") == ("475.00", "425.00")
    assert funds(other, "alice", at_position=payment.position) == ("475.00", "25.00")
    found = api.GetPayment(payment_id=payment.id)
    assert (state(found.payment), state(found.history[-1])) == ("EXPIRED", "EXPIRED")
    assert found.history[-1].record_time == payment.expire_time
    for wanted, ids in [("EXPIRED", [payment.id]), ("PROCESSING", []), ("INITIATED", [lasting.id])]:
        assert [p.id for p in api.ListPayments(state=f"PAYMENT_STATE_{wanted}").payments] == ids
    with refused("INVALID_TRANSITION", "EXPIRED"):
        other.SettlePayment(payment_id=payment.id)
    assert api.head().position == payment.position
    with refused("INSUFFICIENT_FUNDS", "has 425.00 USD available"):
        api.post("alice", "cash", "425.01")
    other.post("alice", "cash", "425")
    assert funds(api, "alice") == ("50.00", "0.00")


def test_a_replay_gives_the_first_result(api):
    first = pay(api, ttl=AT_ONCE, idempotency_key="k")
    assert state(first) == "INITIATED"
    assert pay(api, "100.00", ttl=AT_ONCE, idempotency_key="k") == first
    with refused("IDEMPOTENCY_KEY_REUSED"):
        pay(api, "101", ttl=AT_ONCE, idempotency_key="k")


def test_a_gateway_reference_names_one_live_payment(api):
    declined = pay(api, gateway_reference="ch_1")
    api.FailPayment(payment_id=declined.id)
    pay(api, gateway_reference="ch_1", ttl=AT_ONCE)
    paid = settled(api, gateway_reference="ch_1")
    assert api.GetPayment(gateway_reference="ch_1").payment == paid
    with refused("GATEWAY_REFERENCE_USED", paid.id):
        settled(api, gateway_reference="ch_1")
    later = api.ProcessPayment(payment_id=pay(api).id, gateway_reference="ch_2").payment
    assert api.GetPayment(gateway_reference="ch_2").payment == later
    with refused("INVALID_ARGUMENT", "already has"):
        api.SettlePayment(payment_id=later.id, gateway_reference="ch_3")
    with refused("PAYMENT_NOT_FOUND"):
        api.GetPayment(gateway_reference="ch_3")


def test_what_was_held_settles_although_the_account_is_since_drained_or_frozen(api):
    top_up = api.post("cash", "alice", "100")
    payment = processing(api, "600")
    api.Reverse(transaction_id=top_up.id, reason="bounced", override_min_balance=True)
    api.FreezeAccount(account="bob", reason="inquiry")
    with refused("ACCOUNT_FROZEN"):
        pay(api, "1", "cash", "bob")
    api.SettlePayment(payment_id=payment.id)
    assert (api.balance("alice"), api.balance("bob")) == ("-100.00", "600.00")


def test_an_account_is_not_closed_under_a_payment_until_that_fails_or_expires(api):
    payment = pay(api)
    with refused("ACCOUNT_NOT_EMPTY", "in flight"):
        api.CloseAccount(account="bob")
    api.FailPayment(payment_id=payment.id)
    pay(api, ttl=AT_ONCE)
    api.CloseAccount(account="bob")
    with refused("ACCOUNT_CLOSED"):
        pay(api)


def test_reverse_and_correct_say_what_to_call_instead(api):
    id = settled(api).transaction_id
    with refused("NOT_REVERSIBLE", "call RequestRefund"):
        api.Reverse(transaction_id=id, reason="oops", override_min_balance=True)
    with refused("NOT_REVERSIBLE", "call RequestRefund"):
        api.Correct(transaction_id=id, reason="oops", entries=entries("alice", "bob", "1"))


def test_a_list_has_each_payment_once_in_its_newest_state(api):
    first, second = settled(api), pay(api, "1", "cash", "income")
    middle = datetime.now(UTC)
    third = processing(api)
    second = api.FailPayment(payment_id=second.id).payment
    page = api.ListPayments(page_size=2)
    assert list(page.payments) == [first, second]
    assert list(api.ListPayments(page_token=page.next_page_token).payments) == [third]
    payout = pay(api, "1", "bob", "cash")
    page = api.ListPayments(account="bob", page_size=2)
    assert list(page.payments) == [first, third]
    rest = api.ListPayments(account="bob", page_token=page.next_page_token)
    assert list(rest.payments) == [payout]
    assert list(api.ListPayments(start_time=middle).payments) == [third, payout]
    assert list(api.ListPayments(end_time=middle, account="cash").payments) == [second]
