"""Transfers through gRPC, while nothing goes wrong with the server or its database."""

from concurrent.futures import ThreadPoolExecutor
from functools import partial

import pytest

from counterfoil.proof.checking import check_text
from counterfoil.proof.notes import parse_keys
from tests.support.api import Api, Refused, race, refused
from tests.support.ruling import limit_amount
from tests.support.subscribing import records, so_far
from tests.transfers.pairs import COMPLETED, FAILED, PENDING, Pair


@pytest.fixture
def pair(server):
    return Pair(server)


def cited_record(transfer, api):
    """Returns the record that a transfer cites, having checked that it has the cited hash."""
    record = records(api)[transfer.cites.position - 1]
    assert (transfer.cites.ledger, transfer.cites.hash) == (api.ledger, record.hash)
    return record


def test_a_transfer_moves_the_money_and_both_ledgers_show_it(pair):
    source, destination = pair
    labels = {"description": "Rent", "reference_type": "order", "reference_id": "7"}
    sent = pair.send(metadata={"flat": "2b"}, **labels)
    pair.assert_moved(30)
    assert source.GetTransfer(transfer_id=sent.id).transfer == sent
    received = destination.GetTransfer(transfer_id=sent.id).transfer
    for api, transfer in (source, sent), (destination, received):
        assert (transfer.state, transfer.amount, transfer.currency) == (COMPLETED, "30.00", "USD")
        assert (transfer.source_ledger, transfer.account) == (source.ledger, "alice")
        assert transfer.destination_ledger == destination.ledger
        assert (transfer.destination_account, transfer.position) == ("bob", api.head().position)
        posted = api.GetTransaction(transaction_id=transfer.transaction_id).transaction
        for each in transfer, posted:
            assert {name: getattr(each, name) for name in labels} == labels
            assert each.metadata["flat"] == "2b"
        with refused("NOT_REVERSIBLE"):
            api.Reverse(transaction_id=posted.id, reason="a mistake")
        with refused("CLEARING_ACCOUNT"):
            api.post(pair.clearing_account(api), "cash", "1")


def test_a_refused_transfer_fails_and_only_the_destination_keeps_the_message(pair):
    source, destination = pair
    destination.FreezeAccount(account="bob", reason="inquiry")
    sent = pair.send(idempotency_key="once")
    assert (sent.state, sent.failure_reason, sent.transaction_id) == (FAILED, "ACCOUNT_FROZEN", "")
    assert "is frozen" in sent.failure_message
    assert "transfer_refused" in cited_record(sent, destination).content
    kept = [api.GetTransfer(transfer_id=sent.id).transfer for api in pair]
    assert [each.failure_message for each in kept] == ["", sent.failure_message]
    assert not any("is frozen" in record.content for record in records(source))

    destination.UnfreezeAccount(account="bob", reason="cleared")
    assert pair.send(idempotency_key="once") == sent
    pair.assert_moved(0)


def test_a_key_gives_one_transfer_and_cannot_be_used_for_another(pair):
    first = pair.source.CreateTransfer(**pair.request(idempotency_key="once"))
    heads = pair.heads()
    again = pair.source.CreateTransfer(**pair.request(idempotency_key="once", amount="30.00"))
    assert (first.replayed, again.replayed, again.transfer) == (False, True, first.transfer)
    for change in {"amount": "31"}, {"destination_account": "x"}, {"destination_ledger": "x"}:
        with refused("IDEMPOTENCY_KEY_REUSED") as caught:
            pair.send(idempotency_key="once", **change)
        assert caught.value.metadata["id"] == first.transfer.id
    assert pair.heads() == heads


def test_two_sources_may_use_the_same_key_for_the_same_request(server, pair):
    other = Api(server.address, f"{pair.source.ledger}-2").set_up()
    other.post("cash", "alice", "100")
    for api in pair.source, other:
        api.CreateTransfer(**pair.request(idempotency_key="once"))
    assert pair.destination.balance("bob") == "60.00"


def test_bad_input_is_refused_by_field_and_writes_nothing(pair):
    source, destination = pair
    destination.open("euros", currency="EUR")
    source.DeclareCurrency(currency="POINTS", scale=0)
    destination.DeclareCurrency(currency="POINTS", scale=2)
    for api in pair:
        api.open("points", currency="POINTS")
    heads, invalid = pair.heads(), "INVALID_ARGUMENT"
    for reason, field, value, *more in [
        (invalid, "account", ""),
        (invalid, "destination_account", ""),
        (invalid, "destination_ledger", ""),
        (invalid, "destination_ledger", "_audit"),
        (invalid, "destination_ledger", source.ledger),
        (invalid, "idempotency_key", ""),
        (invalid, "idempotency_key", "counterfoil/transfer/mine"),
        (invalid, "metadata", {"transfer.hash": "00"}),
        ("LIMIT_EXCEEDED", "description", "x" * 1_025),
        *(("INVALID_AMOUNT", "amount", text) for text in ("", "0", "-1", "1.001", "1e3")),
        ("ACCOUNT_NOT_FOUND", "destination_account", "carol"),
        ("CURRENCY_MISMATCH", "destination_account", "euros"),
        ("CURRENCY_MISMATCH", "destination_account", "points", ("account", "points")),
    ]:
        with pytest.raises(Refused) as caught:
            pair.send(**{field: value}, **dict(more))
        assert (caught.value.reason, caught.value.metadata.get("field")) == (reason, field), value
    for reason, fields in [
        ("LEDGER_NOT_FOUND", {"destination_ledger": "nowhere"}),
        ("ACCOUNT_NOT_FOUND", {"account": "carol"}),
        ("INSUFFICIENT_FUNDS", {"amount": "100.01"}),
    ]:
        with refused(reason):
            pair.send(**fields)
    assert pair.heads() == heads


def test_a_misspelt_destination_account_gets_a_suggestion_from_its_own_ledger(pair):
    pair.source.open("savings")
    pair.destination.open("deposits")
    with refused("ACCOUNT_NOT_FOUND", pair.destination.ledger) as caught:
        pair.send(destination_account="deposit")
    assert caught.value.metadata["suggestion"] == "deposits"
    with refused("ACCOUNT_NOT_FOUND") as caught:
        pair.send(destination_account="savings")
    assert "suggestion" not in caught.value.metadata


def test_a_ledger_lists_the_transfers_from_it_and_to_it(pair):
    source, destination = pair
    first = pair.send()
    back = destination.CreateTransfer(
        account="bob", destination_ledger=source.ledger, destination_account="alice", amount="5"
    ).transfer
    destination.FreezeAccount(account="bob", reason="inquiry")
    failed = pair.send()

    def ids(api, **filters):
        return [transfer.id for transfer in api.ListTransfers(**filters).transfers]

    for api in pair:
        assert ids(api) == [first.id, back.id, failed.id]
        assert ids(api, state=COMPLETED) == [first.id, back.id]
        assert (ids(api, state=FAILED), ids(api, state=PENDING)) == ([failed.id], [])
        time = api.GetTransfer(transfer_id=back.id).transfer.create_time
        assert ids(api, start_time=time) == [back.id, failed.id]
        assert ids(api, end_time=time) == [first.id]
        token = api.ListTransfers(page_size=2).next_page_token
        assert ids(api, page_size=2, page_token=token) == [failed.id]
        for id in "trf_1_00000000", "nonsense", first.transaction_id:
            with refused("TRANSFER_NOT_FOUND"):
                api.GetTransfer(transfer_id=id)


def test_a_transfer_that_outlasts_its_deadline_is_pending_and_ends_by_itself(pair):
    with pair.locked(pair.destination):
        sent = pair.send(timeout=1.5)
        assert (sent.state, sent.HasField("cites")) == (PENDING, False)
        assert pair.money() == ("100.00", "70.00", "0.00")
        with refused("TRANSFER_NOT_FOUND"):
            pair.destination.GetTransfer(transfer_id=sent.id)
        with refused("PAYMENT_NOT_FOUND"):
            pair.source.FailPayment(payment_id=sent.id, reason="no caller may release it")
    assert pair.wait_until_ended().state == COMPLETED
    pair.assert_moved(30)


def test_the_source_settles_although_it_was_frozen_during_the_transfer(pair):
    with ThreadPoolExecutor() as pool, pair.locked(pair.destination):
        sending = pool.submit(pair.send)
        pair.wait_for_a_writer(pair.destination)
        pair.source.FreezeAccount(account="alice", reason="inquiry")
        pair.source.FreezeLedger(reason="inquiry")
    assert sending.result().state == COMPLETED
    pair.assert_moved(30)


def test_both_change_streams_show_each_step_as_it_was(pair):
    done = pair.send()
    pair.destination.FreezeAccount(account="bob", reason="inquiry")
    failed = pair.send()
    sent, received = (
        [
            (event.kind, event.action, event.transfer.id, event.transfer.state, event.reason)
            for event in so_far(api)
            if event.HasField("transfer")
        ]
        for api in pair
    )
    assert sent == [
        ("transfer_held", "hold", done.id, PENDING, ""),
        ("transfer_settled", "settle", done.id, COMPLETED, ""),
        ("transfer_held", "hold", failed.id, PENDING, ""),
        ("transfer_released", "release", failed.id, FAILED, "ACCOUNT_FROZEN"),
    ]
    assert received == [
        ("transfer_received", "receive", done.id, COMPLETED, ""),
        ("transfer_refused", "refuse", failed.id, FAILED, "ACCOUNT_FROZEN"),
    ]


def test_each_receipt_checks_offline_and_cites_a_record_of_the_other_ledger(pair):
    source, destination = pair
    keys = parse_keys("\n".join(source.GetVerifierKeys().verifier_keys))
    sent = pair.send()
    received = destination.GetTransfer(transfer_id=sent.id).transfer
    for transfer, api, other in (sent, source, destination), (received, destination, source):
        verdict = check_text(api.GetReceipt(transaction_id=transfer.transaction_id).receipt, keys)
        assert verdict.headline == "The receipt is genuine."
        record = cited_record(transfer, other)
        assert verdict.facts["transaction"]["metadata"] == {
            "transfer.ledger": other.ledger,
            "transfer.position": str(record.position),
            "transfer.hash": record.hash,
        }
        assert f"of ledger {other.ledger} (hash {record.hash})" in "\n".join(verdict.shown)
    posted = destination.GetTransaction(transaction_id=received.transaction_id).transaction
    assert sent.cites.hash == posted.hash
    assert "transfer_held" in cited_record(received, source).content


def test_explain_gives_the_decision_of_each_ledger(pair):
    source, destination = pair
    limit_amount(source, "50")
    limit_amount(destination, "40", side="credit")
    sent = pair.send()
    received = destination.GetTransfer(transfer_id=sent.id).transfer
    explained = source.Explain(id=sent.id)
    assert explained.reproduced
    assert explained.decision.position == received.cites.position
    assert source.Explain(id=sent.transaction_id) == explained
    assert destination.Explain(id=received.transaction_id).reproduced

    failed = pair.send(amount="41")
    (denial,) = destination.ListDecisions(denied=True).decisions
    assert (failed.failure_reason, denial.id in failed.failure_message) == ("DENIED_BY_RULE", True)
    assert destination.Explain(id=denial.id).reproduced
    with refused("DENIED_BY_RULE"):
        pair.send(amount="51")
    pair.assert_moved(30)


def test_many_transfers_both_ways_through_two_replicas_conserve_the_money(server, replica, pair):
    source, destination = pair
    destination.post("cash", "bob", "100")
    calls = []
    for number in range(40):
        (api, account), (other, to) = [(source, "alice"), (destination, "bob")][:: (-1) ** number]
        request = {"account": account, "destination_account": to, "amount": str(7 + number % 9)}
        request |= {"destination_ledger": other.ledger, "idempotency_key": f"key-{number}"}
        calls += [
            partial(Api(each.address, api.ledger).CreateTransfer, **request)
            for each in (server, replica)
        ]
    replies = race(calls)
    assert {each.reason for each in replies if isinstance(each, Refused)} <= {"INSUFFICIENT_FUNDS"}
    made = [each for each in replies if not isinstance(each, Refused)]
    assert {each.transfer.state for each in made} == {COMPLETED}
    transfers = [each.transfer for each in made if not each.replayed]
    assert len(transfers) >= 12
    for api in pair:
        listed = api.ListTransfers(page_size=100).transfers
        assert sorted(each.id for each in listed) == sorted(each.id for each in transfers)
    net = sum(int(each.amount[:-3]) * (1 if each.account == "alice" else -1) for each in transfers)
    assert pair.money() == (f"{100 - net}.00", f"{100 - net}.00", f"{100 + net}.00")
    assert pair.clearing_balances() == [-net, net]
    assert [api.findings() for api in pair] == [[], []]
