"""A transfer needs the right to post, and access to both ledgers."""

from tests.support.api import refused
from tests.support.credentials import bearing, make_token
from tests.support.harness import wait_until
from tests.transfers.pairs import COMPLETED, Pair


def test_only_a_poster_on_both_ledgers_can_make_or_repeat_a_transfer(start_server):
    server = start_server("--require-auth")
    pair = Pair(server, [("authorization", f"Bearer {make_token(server, 'root', 'admin')}")])
    source, destination = (api.ledger for api in pair)

    def caller(name, role, *ledgers):
        return bearing(make_token(server, name, role, ledger=list(ledgers)), server, source)

    sender, receiver = caller("sender", "poster", source), caller("receiver", "poster", destination)
    reader = caller("reader", "reader", source, destination)
    treasurer = caller("treasurer", "poster", source, destination)
    request = pair.request(idempotency_key="once")

    def assert_denied():
        heads = pair.heads()
        for api in sender, receiver, reader:
            with refused("PERMISSION_DENIED"):
                api.CreateTransfer(**request)
        # The refusal does not tell which ledgers and accounts exist.
        for change in {"destination_ledger": "nowhere"}, {"destination_account": "nobody"}:
            with refused("PERMISSION_DENIED"):
                sender.CreateTransfer(**request | change)
        assert pair.heads() == heads

    assert_denied()
    sent = treasurer.CreateTransfer(**request).transfer
    assert_denied()
    pair.assert_moved(30)
    wait_until(lambda: pair.source.ListAuditEvents(principal="sender").events, "the denial's event")

    for api, own, other in (sender, source, destination), (receiver, destination, source):
        transfer = api.GetTransfer(ledger=own, transfer_id=sent.id).transfer
        assert transfer.state == COMPLETED
        posted = api.GetTransaction(ledger=own, transaction_id=transfer.transaction_id)
        assert posted.transaction.principal == "treasurer"
        with refused("PERMISSION_DENIED"):
            api.GetTransfer(ledger=other, transfer_id=sent.id)
        with refused("PERMISSION_DENIED"):
            api.ListTransfers(ledger=other)
