"""A month of a marketplace: card sales, refunds, payouts, a dispute and a reconciliation.

Buyers pay by card through a gateway, which also pays the sellers out. The marketplace keeps 10% of
each sale. The story is dated in the last calendar month. docs/guides/modelling.md explains it.

Start a server, then run `python clients/examples/marketplace.py [HOST:PORT]`.
"""

import secrets
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import UTC, datetime, timedelta
from decimal import Decimal

from counterfoil import Client, Destination, Source, errors
from counterfoil.payment_values import AutomaticRefundLimit, RefundPolicy, Split
from counterfoil.reconciliation import StatementLine

LEDGER = f"market-{secrets.token_hex(4)}"
GATEWAY, FEES, ADVERTS, RESERVE = "gateway", "revenue:fees", "revenue:adverts", "reserve"
KILN, LOOM = "sellers:kiln", "sellers:loom"
COMMISSION = [Split(FEES, percent=10)]
LAST_MONTH = datetime.now(UTC).replace(day=1) - timedelta(days=1)

# The gateway's own account of the month: the day, its reference, and the money in or out.
STATEMENT = [
    (1, "tu_1", 500),
    (3, "ch_1", 80),
    (5, "ch_1", 40),
    (7, "ch_2", 50),
    (8, "ch_3", 200),
    (10, "re_1", -20),
    (12, "re_2", -30),
    (12, "re_3", -10),
    (14, "ch_4", 100),
    (17, "po_1", -315),
    (19, "po_1", 315),
    (20, "po_2", -315),
    (21, "re_4", -20),
    (24, "dp_1", -200),
    (27, "dp_1", 200),
]


def main(client: Client) -> None:
    open_the_books(client)
    pottery = ship_in_two_boxes(client)
    hear_from_the_gateway_out_of_order(client)
    rug = sell(client, 8, LOOM, 200, "ch_3")
    report(client, 8, "Loom sells a rug for 200")
    correct_a_misdated_sale(client)
    refund_three_times(client, pottery)
    suspend_a_seller(client)
    pay_out(client)
    refund_after_the_payout(client, rug)
    lose_and_then_win_a_dispute(client, rug)
    reconcile(client)
    print("The ledger verifies:", client.verify(LEDGER).valid)


def open_the_books(client: Client) -> None:
    client.create_ledger(LEDGER)
    client.create_account(LEDGER, GATEWAY, "asset", "USD")
    client.create_account(LEDGER, RESERVE, "equity", "USD", min_balance=0)
    for revenue in (FEES, ADVERTS):
        client.create_account(LEDGER, revenue, "revenue", "USD")
    for seller in (KILN, LOOM):
        client.create_account(LEDGER, seller, "liability", "USD", min_balance=0)
    policy = RefundPolicy(automatic=[AutomaticRefundLimit("USD", up_to=Decimal(25))])
    client.payments.set_refund_policy(LEDGER, policy, idempotency_key="policy-1")
    client.payments.create(
        LEDGER,
        GATEWAY,
        RESERVE,
        500,
        idempotency_key="reserve-1",
        gateway_reference="tu_1",
        settle=True,
        effective_time=day(1),
    )
    print(f"{'day':<52}{'kiln':>8}{'loom':>8}{'fees':>8}{'reserve':>8}")
    report(client, 1, "The owners put 500 in reserve")


def ship_in_two_boxes(client: Client) -> str:
    payments = client.payments
    order = payments.create(
        LEDGER, GATEWAY, KILN, 120, idempotency_key="order-1", ttl=timedelta(days=7)
    ).payment
    payments.process(LEDGER, order.id, idempotency_key="order-1-sent", gateway_reference="ch_1")
    order = payments.settle(
        LEDGER,
        order.id,
        idempotency_key="evt-1",
        amount=80,
        splits=COMMISSION,
        keep_open=True,
        effective_time=day(3),
    ).payment
    report(client, 3, "Kiln ships 80 of an order of 120")
    note(f"The payment is {order.state}, and {order.held} is still held")

    # This webhook arrives twice. Its id is the idempotency key, so it posts once.
    for _ in range(2):
        result = payments.settle(
            LEDGER,
            gateway_reference="ch_1",
            idempotency_key="evt-2",
            splits=COMMISSION,
            effective_time=day(5),
        )
    report(client, 5, "Kiln ships the rest")
    note(f"The second delivery of the webhook is a replay: {result.replayed}")
    return order.id


def hear_from_the_gateway_out_of_order(client: Client) -> None:
    payments = client.payments
    payments.fail(LEDGER, gateway_reference="ch_2", idempotency_key="evt-4", reason="timed out")
    order = payments.create(
        LEDGER, GATEWAY, LOOM, 50, idempotency_key="evt-3", gateway_reference="ch_2"
    ).payment
    report(client, 6, "A charge of 50 fails before it is announced")
    note(f"The payment is created as {order.state}, and {order.held} is held")

    payments.settle(
        LEDGER,
        gateway_reference="ch_2",
        idempotency_key="evt-5",
        late=True,
        splits=COMMISSION,
        effective_time=day(7),
    )
    report(client, 7, "The gateway says that it succeeded after all")


def correct_a_misdated_sale(client: Client) -> None:
    def sell_an_advert(key: str, time: datetime) -> str:
        return client.post_allocation(
            LEDGER,
            [Source(KILN)],
            [Destination(ADVERTS)],
            amount=15,
            idempotency_key=key,
            effective_time=time,
            metadata={"campaign": "teapots"},
        ).transaction.id

    mistake = sell_an_advert("advert-1", day(9).replace(year=2062))
    reversal = client.reverse(
        LEDGER, mistake, idempotency_key="advert-1-undo", reason="wrong year"
    ).transaction
    sell_an_advert("advert-1-again", day(9))
    report(client, 9, "Kiln buys an advert for 15, first dated 2062")
    year, campaign = reversal.effective_time.year, reversal.metadata["campaign"]
    note(f"The reversal is dated {year} too, and keeps the campaign {campaign}")
    note(f"Adverts have earned {client.get_balance(LEDGER, ADVERTS, as_of=day(28)).posted}")


def refund_three_times(client: Client, order: str) -> None:
    payments = client.payments
    payments.refund(
        LEDGER,
        order,
        20,
        idempotency_key="return-1",
        reason="a chipped cup",
        gateway_reference="re_1",
        effective_time=day(10),
    )
    report(client, 10, "20 of Kiln's order is refunded at once")
    with refusal("Another 30 without approval"):
        payments.refund(LEDGER, order, 30, idempotency_key="return-2", reason="a cracked bowl")

    def request(key: str, amount: int, reason: str) -> str:
        return payments.request_refund(
            LEDGER, order, amount, idempotency_key=key, reason=reason, concurrent=True, actor="sam"
        ).refund.id

    refunds = {
        "re_2": request("return-2", 30, "a cracked bowl"),
        "re_3": request("return-3", 10, "a missing lid"),
    }
    with refusal("With 30 and 10 awaiting approval, 70 more"):
        request("return-4", 70, "a change of mind")
    for reference, id in refunds.items():
        payments.approve_refund(LEDGER, id, idempotency_key=f"{id}-approved", actor="finance")
        payments.process_refund(
            LEDGER, id, idempotency_key=f"{id}-sent", gateway_reference=reference
        )
    for id in refunds.values():
        payments.complete_refund(LEDGER, id, idempotency_key=f"{id}-paid", effective_time=day(12))
    report(client, 12, "Both refunds are approved and paid")


def suspend_a_seller(client: Client) -> None:
    client.freeze_account(
        LEDGER, LOOM, debits_only=True, idempotency_key="review-1", reason="identity check"
    )
    sell(client, 14, LOOM, 100, "ch_4")
    report(client, 14, "Loom is suspended, and still sells for 100")
    with refusal("A payout"):
        client.payments.create(LEDGER, LOOM, GATEWAY, 315, idempotency_key="payout-1")
    client.unfreeze_account(LEDGER, LOOM, idempotency_key="review-1-done", reason="check passed")


def pay_out(client: Client) -> None:
    client.payments.create(
        LEDGER,
        LOOM,
        GATEWAY,
        315,
        idempotency_key="payout-1",
        gateway_reference="po_1",
        settle=True,
        effective_time=day(17),
    )
    report(client, 17, "Loom is cleared, and is paid 315")
    client.payments.return_payment(
        LEDGER,
        gateway_reference="po_1",
        idempotency_key="evt-6",
        reason="the bank account is closed",
        effective_time=day(19),
    )
    report(client, 19, "Loom's bank sends the payout back")

    # With no amount, the ledger moves whatever is available at that instant.
    payout = client.post_allocation(
        LEDGER,
        [Source(LOOM)],
        [Destination(GATEWAY)],
        idempotency_key="payout-2",
        reference_type="gateway",
        reference_id="po_2",
        effective_time=day(20),
    ).transaction
    report(client, 20, f"Loom is paid all that is available, {payout.entries[0].debit}")


def refund_after_the_payout(client: Client, order: str) -> None:
    refund = client.payments.refund(
        LEDGER,
        order,
        20,
        idempotency_key="return-5",
        reason="a late delivery",
        gateway_reference="re_4",
        draw_on=RESERVE,
        effective_time=day(21),
    ).refund
    report(client, 21, "20 of the rug is refunded")
    note(f"The reserve pays {refund.drawn} in Loom's place")


def lose_and_then_win_a_dispute(client: Client, order: str) -> None:
    payments = client.payments
    dispute = payments.open_dispute(
        LEDGER,
        order,
        200,
        idempotency_key="evt-7",
        reason="not as described",
        gateway_reference="dp_1",
        even_if_refunded=True,
        draw_on=RESERVE,
    ).dispute
    payments.lose_dispute(LEDGER, dispute.id, idempotency_key="evt-8", effective_time=day(24))
    report(client, 24, "A dispute over the rug's full 200 is lost")
    payments.win_dispute(
        LEDGER, dispute.id, idempotency_key="evt-9", after_loss=True, effective_time=day(27)
    )
    report(client, 27, "It is won on appeal")


def reconcile(client: Client) -> None:
    lines = [
        StatementLine(day(number).date(), Decimal(amount), reference)
        for number, reference, amount in STATEMENT
    ]
    counts = client.reconciliation.reconcile(
        LEDGER, GATEWAY, lines, idempotency_key="statement-1", period=f"{LAST_MONTH:%Y-%m}"
    ).reconciliation.counts
    report(client, 28, "The gateway's statement is reconciled")
    note(f"{counts.matched_by_reference} of its {len(lines)} lines match by reference")
    note(f"{counts.only_in_books} entries are only in the books")
    note(f"The gateway holds {client.get_balance(LEDGER, GATEWAY).posted}")


def sell(client: Client, number: int, seller: str, amount: int, charge: str) -> str:
    """Records a sale of which the gateway reports only the outcome."""
    return client.payments.create(
        LEDGER,
        GATEWAY,
        seller,
        amount,
        idempotency_key=charge,
        gateway_reference=charge,
        settle=True,
        splits=COMMISSION,
        effective_time=day(number),
    ).payment.id


def day(number: int) -> datetime:
    return datetime(LAST_MONTH.year, LAST_MONTH.month, number, 12, tzinfo=UTC)


def report(client: Client, number: int, event: str) -> None:
    balances = (client.get_balance(LEDGER, name).posted for name in (KILN, LOOM, FEES, RESERVE))
    print(f"{number:>3}  {event:<47}" + "".join(f"{balance:>8}" for balance in balances))


def note(sentence: str) -> None:
    print(f"       {sentence}")


@contextmanager
def refusal(attempt: str) -> Iterator[None]:
    """Prints why the ledger refuses what the block tries."""
    try:
        yield
    except errors.FailedPreconditionError as error:
        note(f"{attempt} is refused: {error.reason}")
    else:
        raise AssertionError(f"{attempt} should have been refused.")


if __name__ == "__main__":
    with Client(*sys.argv[1:2]) as connected:
        main(connected)
