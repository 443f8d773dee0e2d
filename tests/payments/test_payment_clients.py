"""Payments through the Python clients and the command."""

from datetime import timedelta
from decimal import Decimal

from counterfoil import AsyncClient
from counterfoil.payment_values import PaymentState
from tests.support.command import Command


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
