"""Payments through the marketplace example, the Python client and the command."""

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


def test_the_command_takes_a_payment_through_each_step(server, api):
    run = Command(server.address, api.ledger)

    def payment_from(line):
        return run.json("payments", *line.split())["payment"]

    declined = payment_from("create 5 --debit cash --credit bob --ttl 30m")["id"]
    assert payment_from(f"fail {declined}")["state"] == "failed"
    id = payment_from("create 120 --debit cash --credit bob")["id"]
    payment_from(f"process {id} --gateway-reference ch_1")
    payment_from(f"settle {id} --amount 100 --split income=10")
    assert [each["id"] for each in run.items("payments", "list", "--state", "settled")] == [id]
    assert payment_from("show --gateway-reference ch_1")["captured"] == "100.00"
    assert api.balance("bob") == "90.00"
    assert "USD" in run("payments", "list").stdout
