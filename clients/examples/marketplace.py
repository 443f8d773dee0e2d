"""A marketplace: a sale with a fee, a partial refund, a payout and a chargeback.

Start a server, then run `python clients/examples/marketplace.py [HOST:PORT]`.
"""

import secrets
import sys
from datetime import timedelta
from decimal import Decimal

from counterfoil import Client, Entry, errors
from counterfoil.payment_values import RefundPolicy, Split, Threshold

LEDGER = f"market-{secrets.token_hex(4)}"
BUYER, SELLER, FEES, BANK = "wallets:noor", "wallets:kiln-and-co", "fees", "bank"


def main(client: Client) -> None:
    open_the_books(client)
    payment_id = sell(client)
    refund(client, payment_id)
    pay_out(client)
    lose_a_dispute(client, payment_id)
    print("The ledger verifies:", client.verify(LEDGER).valid)


def open_the_books(client: Client) -> None:
    client.create_ledger(LEDGER)
    client.create_account(LEDGER, BANK, "asset", "USD")
    client.create_account(LEDGER, FEES, "revenue", "USD")
    for wallet in (BUYER, SELLER):
        client.create_account(LEDGER, wallet, "liability", "USD", min_balance=0)
    policy = RefundPolicy([Threshold("USD", above=Decimal(25), approvals=2)])
    client.payments.set_refund_policy(LEDGER, policy, idempotency_key="policy-1")
    top_up = [Entry(BANK, debit=Decimal(150)), Entry(BUYER, credit=Decimal(150))]
    client.post(LEDGER, top_up, idempotency_key="top-up-1")
    report(client, "The buyer tops up 150")


def sell(client: Client) -> str:
    payments = client.payments
    order = payments.create(
        LEDGER, BUYER, SELLER, 120, idempotency_key="order-1", ttl=timedelta(days=7)
    ).payment
    report(client, "An order holds 120")
    try:
        payments.create(LEDGER, BUYER, SELLER, 40, idempotency_key="order-2")
    except errors.CounterfoilError as error:
        print("A second order of 40 is refused:", error.reason)

    payments.process(LEDGER, order.id, idempotency_key="order-1-sent")
    fee = Split(FEES, Decimal(10))
    for _ in range(
        2
    ):  # The webhook arrives twice. Its id is the idempotency key, so it posts once.
        payments.settle(LEDGER, order.id, idempotency_key="evt-81", amount=100, splits=[fee])
    report(client, "100 of it ships, with a fee of 10")
    return order.id


def refund(client: Client, payment_id: str) -> None:
    payments = client.payments
    id = payments.request_refund(
        LEDGER, payment_id, 30, idempotency_key="return-1", reason="chipped bowl", actor="support"
    ).refund.id
    for approver in ("team-lead", "finance"):
        payments.approve_refund(LEDGER, id, idempotency_key=f"return-1-{approver}", actor=approver)
    payments.process_refund(LEDGER, id, idempotency_key="return-1-sent")
    payments.complete_refund(LEDGER, id, idempotency_key="return-1-paid")
    report(client, "30 is refunded, after two approvals")


def pay_out(client: Client) -> None:
    client.payments.create(
        LEDGER, SELLER, BANK, 63, idempotency_key="payout-1", gateway_reference="po_7", settle=True
    )
    report(client, "The seller is paid out")


def lose_a_dispute(client: Client, payment_id: str) -> None:
    payments = client.payments
    id = payments.open_dispute(
        LEDGER, payment_id, 20, idempotency_key="evt-95", reason="never arrived"
    ).dispute.id
    lost = payments.lose_dispute(LEDGER, id, idempotency_key="evt-99").dispute
    report(client, "A dispute of 20 is lost")
    for breach in lost.breaches:
        print(f"{breach.account} is {breach.shortfall} below its minimum")


def report(client: Client, event: str) -> None:
    buyer, seller, fees = (client.get_balance(LEDGER, name) for name in (BUYER, SELLER, FEES))
    print(
        f"{event:<36} buyer {buyer.posted:>6} ({buyer.available:>6} available)"
        f"  seller {seller.posted:>6}  fees {fees.posted:>5}"
    )


if __name__ == "__main__":
    with Client(*sys.argv[1:2]) as connected:
        main(connected)
