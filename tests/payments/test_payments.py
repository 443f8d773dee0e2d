"""The payment RPCs: the fields of their requests and replies, and the queries behind them."""

from datetime import UTC, datetime, timedelta

import pytest

from tests.support.api import Api, day, refused
from tests.support.paying import funds, pay, processing, settled, splits, state


@pytest.fixture
def api(api):
    api.post("cash", "alice", "500")
    yield api
    assert api.findings() == []


def entries_of(transaction):
    return [(entry.account, entry.debit, entry.credit) for entry in transaction.entries]


def test_a_hold_shows_in_the_available_balance_and_stops_a_posting(api):
    pay(api, "500")
    assert funds(api, "alice") == ("500.00", "0.00")
    assert api.GetAccount(account="alice").account.balance.available == "0.00"
    assert funds(api, "bob") == ("0.00", "0.00")
    with refused("INSUFFICIENT_FUNDS"):
        api.post("alice", "cash", "0.01")


def test_a_settled_payment_has_its_transaction_and_its_history(api):
    payment = processing(api, description="Order 7", metadata={"order": "7"}, actor="shop")
    done = api.SettlePayment(
        payment_id=payment.id, amount="80", splits=splits(income="2.4"), reason="sent", actor="hook"
    ).payment
    assert (done.amount, done.captured, done.refundable) == ("100.00", "80.00", "80.00")
    assert (done.debit_account, done.credit_account, done.currency) == ("alice", "bob", "USD")
    assert (done.description, done.metadata) == ("Order 7", {"order": "7"})
    transaction = api.GetTransaction(transaction_id=done.transaction_id).transaction
    assert entries_of(transaction) == [
        ("alice", "80.00", ""),
        ("bob", "", "77.60"),
        ("income", "", "2.40"),
    ]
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


def test_a_refused_settlement_writes_nothing(api):
    api.open("till", min_balance="0")
    payment, head = processing(api), api.head()
    for fields, reason in [
        ({"amount": "0"}, "INVALID_AMOUNT"),
        ({"splits": splits(income="-1")}, "INVALID_AMOUNT"),
        ({"splits": splits(income="0.01") * 101}, "LIMIT_EXCEEDED"),
        ({"splits": splits(nobody="1")}, "ACCOUNT_NOT_FOUND"),
        ({"splits": splits(till="1")}, "INSUFFICIENT_FUNDS"),  # Refused after its transaction.
        ({"reason": "a\0b"}, "INVALID_ARGUMENT"),
    ]:
        with refused(reason):
            api.SettlePayment(payment_id=payment.id, **fields)
    with refused("INVALID_TRANSITION", "is PROCESSING,") as caught:
        api.ProcessPayment(payment_id=payment.id)
    assert caught.value.code == "FAILED_PRECONDITION"
    assert caught.value.metadata["state"] == "PROCESSING"
    assert api.head() == head
    assert funds(api, "alice") == ("500.00", "400.00")


def test_a_refused_payment_writes_nothing(api):
    head = api.head()
    for fields, reason in [
        ({"currency": "eur"}, "CURRENCY_MISMATCH"),
        ({"credit": "Bob"}, "ACCOUNT_NOT_FOUND"),
        ({"amount": "1e2"}, "INVALID_AMOUNT"),
        ({"settle": True, "splits": splits(income="101")}, "INVALID_SPLIT"),
        ({"expire_time": day("2020-01-01")}, "INVALID_ARGUMENT"),
        ({"ttl": timedelta(0)}, "INVALID_ARGUMENT"),
        ({"ttl": {"seconds": 2**62}}, "INVALID_ARGUMENT"),
        ({"idempotency_key": ""}, "INVALID_ARGUMENT"),
    ]:
        with refused(reason):
            pay(api, **fields)
    assert api.head() == head


def test_an_id_that_is_only_partly_right_finds_no_payment(api):
    id = pay(api).id
    for wrong in [id[:-8] + "00000000", id.replace("pay", "ref"), "pay_1_00000000", "x"]:
        with refused("PAYMENT_NOT_FOUND"):
            api.ProcessPayment(payment_id=wrong)
        with refused("PAYMENT_NOT_FOUND"):
            api.GetPayment(payment_id=wrong)


def test_every_server_sees_a_hold_expire(start_server, clock):
    server = start_server(clock=clock)
    replica = start_server(database=server.database, data_dir=server.data_dir, clock=clock)
    api, other = Api(server.address, "shop").set_up(), Api(replica.address, "shop")
    api.post("cash", "alice", "500")
    lasting = pay(api, "50", ttl=timedelta(days=1))
    captured = processing(api, "25", ttl=timedelta(seconds=30))
    api.SettlePayment(payment_id=captured.id)
    payment = processing(api, "400", ttl=timedelta(seconds=30))
    clock.advance(30)

    assert funds(other, "alice") == ("475.00", "425.00")
    assert funds(other, "alice", at_position=payment.position) == ("475.00", "25.00")
    found = api.GetPayment(payment_id=payment.id)
    assert (state(found.payment), state(found.history[-1])) == ("EXPIRED", "EXPIRED")
    assert found.history[-1].record_time == payment.expire_time
    for wanted, ids in [("EXPIRED", [payment.id]), ("PROCESSING", []), ("INITIATED", [lasting.id])]:
        assert [p.id for p in api.ListPayments(state=f"PAYMENT_STATE_{wanted}").payments] == ids
    with refused("INVALID_TRANSITION", "EXPIRED"):
        other.SettlePayment(payment_id=payment.id)
    with refused("INSUFFICIENT_FUNDS", "has 425.00 USD available"):
        api.post("alice", "cash", "425.01")
    other.post("alice", "cash", "425")
    assert funds(api, "alice") == ("50.00", "0.00")
    assert api.findings() == []


def test_a_retry_gets_the_first_reply_even_after_the_payment_has_expired(api):
    fields = {"ttl": timedelta(microseconds=1), "idempotency_key": "k"}
    first = pay(api, **fields)
    assert state(first) == "INITIATED"
    assert pay(api, "100.00", **fields) == first
    with refused("IDEMPOTENCY_KEY_REUSED"):
        pay(api, "101", **fields)


def test_a_payment_is_found_by_the_gateway_reference_that_any_step_gave_it(api):
    api.FailPayment(payment_id=pay(api, gateway_reference="ch_1").id)
    payments = {
        "ch_1": settled(api, gateway_reference="ch_1"),
        "ch_2": api.ProcessPayment(payment_id=pay(api).id, gateway_reference="ch_2").payment,
        "ch_3": api.SettlePayment(payment_id=processing(api).id, gateway_reference="ch_3").payment,
    }
    for reference, payment in payments.items():
        assert payment.gateway_reference == reference
        assert api.GetPayment(gateway_reference=reference).payment == payment
    with refused("PAYMENT_NOT_FOUND"):
        api.GetPayment(gateway_reference="ch_4")
    with refused("INVALID_ARGUMENT", "payment_id or gateway_reference"):
        api.GetPayment()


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
