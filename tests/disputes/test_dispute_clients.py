"""A dispute after a refund, and a win after a loss, through the Python client and the command."""

import pytest

from counterfoil import Client
from tests.support.api import day
from tests.support.command import Command
from tests.support.paying import refund_in, settled


@pytest.fixture
def sale(api):
    """A sale of 100, of which 10 was refunded. Bob has 90, and Alice's account is the reserve."""
    payment = settled(api, debit="cash")
    refund_in(api, "REFUNDED", payment)
    api.post("cash", "alice", "50")
    return payment.id


def reserve_on(api, *days):
    return [api.balance("alice", as_of=day(each)) for each in days]


def test_the_client_loses_and_then_wins_a_dispute_of_the_full_amount(api, sale):
    with Client(api.address) as client:
        payments = client.payments
        dispute = payments.open_dispute(
            api.ledger,
            sale,
            100,
            idempotency_key="open",
            reason="fraud",
            even_if_refunded=True,
            draw_on="alice",
        ).dispute
        assert (dispute.draw_on, dispute.drawn) == ("alice", 10)
        payments.lose_dispute(
            api.ledger, dispute.id, idempotency_key="lose", effective_time=day("2025-03-01")
        )
        payments.win_dispute(
            api.ledger,
            dispute.id,
            idempotency_key="win",
            after_loss=True,
            effective_time=day("2025-04-01"),
        )
        found = payments.get_dispute(api.ledger, dispute.id)
    assert [step.action for step in found.history] == ["open", "lose", "recover"]
    assert found.dispute.recovery_transaction_id not in (None, found.dispute.transaction_id)
    assert reserve_on(api, "2025-03-02", "2025-04-02") == ["-10.00", "0.00"]


def test_the_command_loses_and_then_wins_a_dispute_of_the_full_amount(api, sale):
    run = Command(api.address, api.ledger)

    def dispute_from(line):
        return run.json("disputes", *line.split())["dispute"]

    id = dispute_from(f"open {sale} 100 --reason fraud --even-if-refunded --draw-on alice")["id"]
    assert run("disputes", "list").stdout.split()[-3:] == ["fraud", "alice", "10.00"]
    dispute_from(f"lose {id} --effective-time 2025-03-01")
    assert dispute_from(f"win {id} --after-loss --effective-time 2025-04-01")["state"] == "won"
    assert reserve_on(api, "2025-03-02", "2025-04-02") == ["-10.00", "0.00"]
