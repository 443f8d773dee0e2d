"""Payments as their users meet them: the example, the clients and the command."""

import subprocess
import sys
from datetime import timedelta
from decimal import Decimal

from counterfoil import AsyncClient
from counterfoil.payment_values import PaymentState
from tests.support.command import Command
from tests.support.harness import REPOSITORY, TIMEOUT_SECONDS

MARKETPLACE = """\
The buyer tops up 150                buyer 150.00 (150.00 available)  seller   0.00  fees  0.00
An order holds 120                   buyer 150.00 ( 30.00 available)  seller   0.00  fees  0.00
A second order of 40 is refused: INSUFFICIENT_FUNDS
100 of it ships, with a fee of 10    buyer  50.00 ( 50.00 available)  seller  90.00  fees 10.00
30 is refunded, after two approvals  buyer  80.00 ( 80.00 available)  seller  63.00  fees  7.00
The seller is paid out               buyer  80.00 ( 80.00 available)  seller   0.00  fees  7.00
A dispute of 20 is lost              buyer 100.00 (100.00 available)  seller -18.00  fees  5.00
wallets:kiln-and-co is 18.00 below its minimum
The ledger verifies: True
"""


def test_the_marketplace_example(server):
    example = [sys.executable, REPOSITORY / "clients/examples/marketplace.py", server.address]
    assert subprocess.check_output(example, text=True, timeout=TIMEOUT_SECONDS) == MARKETPLACE


async def test_the_async_client(server, api):
    async with AsyncClient(server.address) as client:
        result = await client.payments.create(
            api.ledger, "cash", "bob", Decimal("9.5"), idempotency_key="k", ttl=timedelta(hours=1)
        )
        assert [p async for p in client.payments.list(api.ledger)] == [result.payment]
    assert result.payment.state is PaymentState.INITIATED
    assert result.payment.expire_time - result.payment.create_time == timedelta(hours=1)


def test_the_command_takes_a_payment_through_a_refund_and_a_dispute(server, api):
    run = Command(server.address, api.ledger)

    def write(line):
        return run.json(*line.split())[line.split()[0].removesuffix("s")]

    def ids(line):
        return [item["id"] for item in run.items(*line.split())]

    declined = write("payments create 5 --debit cash --credit bob --ttl 30m")["id"]
    assert write(f"payments fail {declined}")["state"] == "failed"
    payment = write("payments create 120 --debit cash --credit bob")["id"]
    write(f"payments process {payment} --gateway-reference ch_1")
    write(f"payments settle {payment} --amount 100 --split income=10")
    assert ids("payments list --state settled") == [payment]
    assert write("payments show --gateway-reference ch_1")["captured"] == "100.00"

    run("refunds", "set-policy", "--threshold", "usd:20=2", "--due-period", "48h")
    assert run.json("refunds", "policy")["thresholds"][0]["above"] == "20.00"
    for verb, outcome in [("reject", "rejected"), ("cancel", "cancelled")]:
        refund = write(f"refunds request {payment} 1 --reason late")["id"]
        assert write(f"refunds {verb} {refund}")["state"] == outcome
    refund = write(f"refunds request {payment} 30 --reason late --split bob=30 --actor ana")["id"]
    assert ids("refunds list --state initiated") == [refund]
    for step in [
        "approve --actor ben",
        "approve --actor cy",
        "process",
        "fail",
        "retry",
        "complete",
    ]:
        write(f"refunds {step} {refund}")
    assert write(f"refunds show {refund}")["state"] == "refunded"
    assert run.json("refunds", "timeliness")["share_in_time"] == 1

    for verb in ["win", "lose"]:
        dispute = write(f"disputes open {payment} 70 --reason fraud --gateway-reference {verb}")[
            "id"
        ]
        write(f"disputes review {dispute}")
        write(f"disputes {verb} {dispute}")
    assert ids(f"disputes list --state lost --payment {payment}") == [dispute]
    assert write("disputes show --gateway-reference win")["state"] == "won"
    assert api.balance("bob") == "0.00"
    for line in ["payments list", "refunds list", "disputes list", f"disputes show {dispute}"]:
        assert "USD" in run(*line.split()).stdout
    assert "lose_dispute" in run("payments", "show", payment).stdout
