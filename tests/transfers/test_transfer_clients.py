"""Transfers between ledgers through the Python clients and the command."""

from contextlib import closing
from dataclasses import replace
from unittest import mock

import pytest

from counterfoil import AsyncClient, Client
from counterfoil.cli.frame import Exit
from counterfoil.transfer_values import TransferState
from counterfoil.transport import SyncTransport
from tests.support.api import Api
from tests.support.command import Command


@pytest.fixture
def abroad(api):
    """A second ledger. Alice has 100 in the first."""
    api.post("cash", "alice", "100")
    return Api(api.address, f"{api.ledger}-eu").set_up()


def send(api, abroad, *flags, **options):
    accounts = ("--account", "alice", "--destination-account", "bob")
    return Command(api.address, api.ledger)(
        "transfers",
        "create",
        30,
        *accounts,
        "--destination-ledger",
        abroad.ledger,
        *flags,
        **options,
    )


def test_both_ledgers_show_a_transfer(api, abroad):
    with Client(api.address) as client:
        sent = client.transfers.create(
            api.ledger, "alice", abroad.ledger, "bob", 30, idempotency_key="k", metadata={"a": "b"}
        ).transfer
        assert (sent.state, sent.amount, sent.failure_reason) == (TransferState.COMPLETED, 30, None)
        assert client.transfers.get(api.ledger, sent.id) == sent
        (received,) = client.transfers.list(abroad.ledger, state="completed")
        assert (received.id, received.metadata) == (sent.id, {"a": "b"})
        assert (sent.cites.ledger, received.cites.ledger) == (abroad.ledger, api.ledger)
        (clearing,) = client.list_accounts(api.ledger, prefix="clearing:")
        assert clearing.clears_with == abroad.ledger
        changes = client.with_timeout(30).changes
        with closing(changes.subscribe(api.ledger, after_position=sent.position - 1)) as events:
            assert next(events).transfer == sent
    assert (api.balance("alice"), abroad.balance("bob")) == ("70.00", "30.00")


async def test_a_refusal_by_the_destination_is_a_result(api, abroad):
    abroad.FreezeAccount(account="bob", reason="inquiry")
    async with AsyncClient(api.address) as client:
        result = await client.transfers.create(
            api.ledger, "alice", abroad.ledger, "bob", 30, idempotency_key="k"
        )
        listed = [each.id async for each in client.transfers.list(api.ledger, state="failed")]
    failed = result.transfer
    assert (failed.state, failed.failure_reason) == (TransferState.FAILED, "ACCOUNT_FROZEN")
    assert "bob" in failed.failure_message
    assert (listed, failed.transaction_id) == ([failed.id], None)


def test_the_command_sends_shows_and_lists_transfers(api, abroad):
    run = Command(api.address, api.ledger)
    assert "completed" in send(api, abroad, "--description", "a gift").stdout
    (sent,) = run.items("transfers", "list", "--state", "completed")
    assert run.json("transfers", "show", sent["id"]) == sent
    assert (sent["description"], abroad.balance("bob")) == ("a gift", "30.00")
    changes = run("subscribe", "--count", sent["position"]).stdout
    assert f"{sent['id']} of 30.00 USD is completed" in changes
    abroad.FreezeAccount(account="bob", reason="inquiry")
    assert "(ACCOUNT_FROZEN), and no money moved" in send(api, abroad, code=Exit.REFUSED).stderr
    assert run("transfers", "list").stdout.split()[-3:] == ["30.00", "USD", "ACCOUNT_FROZEN"]


def test_the_command_says_how_to_follow_a_pending_transfer(api, abroad):
    call = SyncTransport.call

    def still_pending(transport, plan):
        result = call(transport, plan)
        return replace(result, transfer=replace(result.transfer, state=TransferState.PENDING))

    with mock.patch.object(SyncTransport, "call", still_pending):
        stderr = send(api, abroad, code=Exit.NO_ANSWER).stderr
    assert "is still pending" in stderr
    assert "completed" in send(api, abroad, "--idempotency-key", stderr.split()[-1]).stdout
    assert abroad.balance("bob") == "30.00"
