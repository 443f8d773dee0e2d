"""Finds one customer's order among a million, annotates it, and erases the customer.

The receipt that she was given when she paid is then checked again, and is still genuine.

Start a server, then run `python clients/examples/support_desk.py [HOST:PORT] [--orders N]`. A
million orders take some minutes to post, and about 1.6 GB of the server's disk for good.
"""

import argparse
import secrets
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from decimal import Decimal

from counterfoil import Client, Entry, Posting, PrivateData
from counterfoil.proof.checking import check_text
from counterfoil.proof.notes import parse_keys
from counterfoil.values import Transaction

LEDGER = f"shop-{secrets.token_hex(4)}"
ANA = PrivateData("customer-ana", {"name": "Ana Lima", "email": "ana@example.com"})
BATCH = 500


def main(client: Client, orders: int) -> None:
    client.create_ledger(LEDGER)
    client.create_account(LEDGER, "bank", "asset", "EUR")
    client.create_account(LEDGER, "sales", "revenue", "EUR")
    # A real customer gets this key from the shop by another route, such as its website.
    keys = parse_keys("\n".join(client.proofs.get_verifier_keys().verifier_keys))

    hers = orders // 2
    with step(f"The shop takes {orders:,} orders, and gives Ana a receipt for hers"):
        post_orders_of_others(client, range(hers))
        (paid,) = client.post_batch(LEDGER, [order(hers, "Blue teapot", 40, ANA)], atomic=True)
        receipt = client.proofs.get_receipt(LEDGER, paid.transaction.id)
        post_orders_of_others(client, range(hers + 1, orders))

    with step(f"Ana says that order {order_number(hers)} arrived broken, and support finds it"):
        (found,) = client.list_transactions(LEDGER, metadata={"order": order_number(hers)})
        show(found)

    with step("Support notes the ticket, which then finds the order too"):
        ticket = {"ticket": "T-4711"}
        client.annotate_transaction(LEDGER, found.id, ticket, idempotency_key="ticket-T-4711")
        (found,) = client.list_transactions(LEDGER, metadata=ticket)
        show(found)

    with step("Ana asks to be forgotten"):
        erasure = client.erase_subject(
            LEDGER, ANA.subject, idempotency_key="erasure-1", reason="The customer asked for it"
        )
        print(f"  Records whose private data is erased: {erasure.erased_count}")
        show(client.get_transaction(LEDGER, found.id))

    with step("Her old receipt is checked, without the server"):
        verdict = check_text(receipt, keys)
        print(f"  {verdict.headline}")
        print(
            f"  It is for the order that was found: {verdict.facts['transaction_id'] == found.id}"
        )
        print(f"  It names her: {any(value in receipt for value in ANA.fields.values())}")

    with step("The whole ledger is verified"):
        result = client.verify(LEDGER)
        print(f"  Valid: {result.valid}")
        print(
            f"  Private data: {result.private_data_present:,} present, "
            f"{result.private_data_erased} erased"
        )


def order_number(number: int) -> str:
    return f"A-{number:07}"


def order(number: int, goods: str, euros: int, customer: PrivateData) -> Posting:
    """Metadata is permanent, so the customer goes into private data, which can be erased."""
    return Posting(
        [Entry("bank", debit=Decimal(euros)), Entry("sales", credit=Decimal(euros))],
        idempotency_key=order_number(number),
        description=goods,
        metadata={"order": order_number(number)},
        private_data=customer,
    )


def post_orders_of_others(client: Client, numbers: range) -> None:
    def post_batch(start: int) -> None:
        postings = [
            order(n, "Cups", 5 + n % 90, PrivateData(f"customer-{n}", {"name": f"Customer {n}"}))
            for n in numbers[start : start + BATCH]
        ]
        client.post_batch(LEDGER, postings, atomic=True)

    with ThreadPoolExecutor(3) as threads:
        list(threads.map(post_batch, range(0, len(numbers), BATCH)))


def show(transaction: Transaction) -> None:
    paid, customer = transaction.entries[0], transaction.private_data
    print(f"  {transaction.description}, {paid.debit} {paid.currency}")
    print(f"  Annotations: {dict(transaction.annotations) or 'none'}")
    print(f"  Customer: {customer.fields['name'] if customer else transaction.private_data_state}")


@contextmanager
def step(title: str) -> Iterator[None]:
    print(title, flush=True)
    started = time.perf_counter()
    yield
    print(f"  ({time.perf_counter() - started:.3f} s)")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("server", nargs="?", default="127.0.0.1:50051", help="HOST:PORT")
    parser.add_argument("--orders", type=int, default=1_000_000, help="how many to post")
    options = parser.parse_args()
    if options.orders < 1:
        parser.error("--orders must be at least 1")
    # A receipt waits for a checkpoint, and those lag behind while orders pour in.
    with Client(options.server, timeout_seconds=600) as connected:
        main(connected, options.orders)
