"""Changing holds and the gateway's facts, together with lists, the stream, reports and invoices."""

from datetime import UTC, datetime, timedelta
from functools import partial

from tests.support.api import Api, Refused, day, race, refused
from tests.support.harness import wait_until
from tests.support.invoicing import ageing, issue, open_accounts, state_and_owed, tie_to_balance
from tests.support.month_ends import month_end, table
from tests.support.packing import check
from tests.support.paying import dispute_in, funds, pay, processing, refund_in, settled, state
from tests.support.subscribing import so_far

AUTOMATIC = {"automatic": [{"currency": "USD", "up_to": "1000"}]}
SOON = timedelta(seconds=30)


def expiries(api):
    return [(e.payment.id, state(e.payment)) for e in so_far(api) if e.action == "expire"]


def test_each_expiry_reaches_the_stream_once_even_after_a_freeze_or_a_restart(start_server, clock):
    server = start_server(clock=clock)
    api, frozen = (Api(server.address, name).set_up() for name in ("shop", "frozen"))
    pay(api, "1", "cash", ttl=timedelta(days=1))
    settled(api, "1", "cash", ttl=SOON)
    order, waiting = pay(api, "5", "cash", ttl=SOON), pay(frozen, "5", "cash", ttl=SOON)
    partial_order = processing(api, "9", "cash", ttl=SOON)
    api.SettlePayment(payment_id=partial_order.id, amount="4", keep_open=True)
    frozen.FreezeLedger(reason="audit")
    server.stop()
    clock.advance(45)
    restarted = start_server(database=server.database, data_dir=server.data_dir, clock=clock)
    api, frozen = (Api(restarted.address, name) for name in ("shop", "frozen"))
    assert wait_until(lambda: expiries(api), "the expiries") == [
        (order.id, "EXPIRED"),
        (partial_order.id, "SETTLED"),
    ]
    history = api.GetPayment(payment_id=order.id).history
    assert [(step.action, state(step)) for step in history] == [
        ("create", "INITIATED"),
        ("expire", "EXPIRED"),
    ]
    assert expiries(frozen) == []
    frozen.UnfreezeLedger(reason="audit done")
    assert wait_until(lambda: expiries(frozen), "the expiry") == [(waiting.id, "EXPIRED")]
    assert (len(expiries(api)), api.findings(ledger="")) == (2, [])


def test_a_failure_and_its_payment_race_and_nothing_stays_held(both):
    api = both[0]
    api.post("cash", "alice", "100")
    early = api.FailPayment(gateway_reference="ch_early", reason="declined").payment
    assert (early.id, state(early)) == ("", "FAILED")
    assert api.GetPayment(gateway_reference="ch_early").payment == early == so_far(api)[-1].payment
    calls = [
        call
        for n in range(10)
        for call in (
            partial(both[0].FailPayment, gateway_reference=f"ch_{n}"),
            partial(pay, both[1], "10", gateway_reference=f"ch_{n}"),
        )
    ]
    assert not [result for result in race(calls) if isinstance(result, Refused)]
    assert {state(payment) for payment in api.ListPayments().payments} == {"FAILED"}
    assert (funds(api, "alice"), api.findings()) == (("100.00", "100.00"), [])


def test_racing_refunds_and_captures_never_exceed_the_payment(both):
    api = both[0]
    api.SetRefundPolicy(policy=AUTOMATIC)
    order = processing(api, "100", "cash")
    capture = {"payment_id": order.id, "amount": "30", "keep_open": True}
    captures = race([partial(both[n % 2].SettlePayment, **capture) for n in range(6)])
    refund = {"payment_id": order.id, "amount": "20", "reason": "faulty"}
    refunds = race([partial(both[n % 2].RefundPayment, **refund) for n in range(8)])
    assert [r.reason for r in captures + refunds if isinstance(r, Refused)] == [
        *["EXCEEDS_HOLD"] * 3,
        *["EXCEEDS_CAPTURE"] * 4,
    ]
    payment = api.GetPayment(payment_id=order.id).payment
    assert (payment.captured, payment.held, payment.refunded) == ("90.00", "10.00", "80.00")
    assert api.findings() == []


def test_a_list_finds_a_partial_capture_by_its_state_and_by_any_source(api):
    api.post("cash", "alice", "20")
    settled(api, "1", "cash")
    order = processing(api, "50", "", sources=[{"account": "alice"}, {"account": "income"}])
    order = api.SettlePayment(payment_id=order.id, amount="25", keep_open=True).payment
    assert [(s.held, s.captured) for s in order.sources] == [("0.00", "20.00"), ("25.00", "5.00")]
    for wanted in (
        {"state": "PAYMENT_STATE_PARTIALLY_SETTLED"},
        {"account": "income"},
        {"account": "alice"},
    ):
        assert list(api.ListPayments(**wanted).payments) == [order]
    assert len(api.ListPayments(state="PAYMENT_STATE_SETTLED").payments) == 1
    with refused("INVALID_AMOUNT"):
        settled(api, "1", "cash", splits=[{"account": "income", "amount": "0"}])
    settled(api, "1", "cash", splits=[{"account": "income", "amount": "0"}], omit_zero_splits=True)
    with refused("INVALID_ARGUMENT", "only a capture's splits take a percent"):
        refund_in(api, "INITIATED", order, splits=[{"account": "bob", "percent": "100"}])


def test_a_gateways_statement_is_matched_by_reference(api):
    api.SetRefundPolicy(policy=AUTOMATIC)
    sale = settled(api, "100", "cash", gateway_reference="ch_1", effective_time=day("2025-03-01"))
    same_day = {"effective_time": day("2025-03-20")}
    refund = {"payment_id": sale.id, "amount": "10", "reason": "late"}
    api.RefundPayment(**refund, gateway_reference="re_1", **same_day)
    dispute = dispute_in(api, "OPENED", sale, "10", gateway_reference="dp_1")
    api.LoseDispute(dispute_id=dispute.id, **same_day)
    lines = [("100", "ch_1"), ("-10", "dp_1"), ("-10", "re_1")]
    reply = api.Reconcile(
        account="cash",
        lines=[{"date": "2025-03-20", "amount": a, "reference": r} for a, r in lines],
    )
    assert reply.reconciliation.counts.matched_by_reference == 3
    found = api.ListTransactions(reference_type="gateway", reference_id="re_1").transactions
    assert [each.id for each in found] == [
        api.GetRefund(gateway_reference="re_1").refund.transaction_id
    ]


def test_a_month_end_ties_every_new_step_in_the_month_of_its_date(server, api):
    march, april = {"effective_time": day("2025-03-10")}, {"effective_time": day("2025-04-10")}
    api.SetRefundPolicy(policy=AUTOMATIC)
    api.post("cash", "alice", "20")
    order = processing(api, "100", "", sources=[{"account": "alice"}, {"account": "cash"}])
    api.SettlePayment(payment_id=order.id, amount="30", keep_open=True, **march)
    api.SettlePayment(payment_id=order.id, **april)
    api.RefundPayment(payment_id=order.id, amount="85", reason="faulty", **april)
    sale = settled(api, "40", "cash", **march)
    dispute = dispute_in(api, "OPENED", sale, "7")
    api.LoseDispute(dispute_id=dispute.id, **march)
    api.WinDispute(dispute_id=dispute.id, after_loss=True, **april)
    api.ReturnPayment(payment_id=sale.id, reason="recalled", **april)
    expected = {
        "2025-03": [("payment", "30.00"), ("payment", "40.00"), ("dispute", "7.00")],
        "2025-04": [
            ("payment", "70.00"),
            ("refund", "85.00"),
            ("dispute", "-7.00"),
            ("payment", "-40.00"),
        ],
    }
    for month, ties in expected.items():
        report = month_end(api, month)
        assert table(report["body"]["ties"], "kind", "posted") == ties
        assert "NOT" not in check(server, report).headline
    # April's ties are negative or have two sources, so the checking page could prove none.
    assert report["body"]["records"] == []
    assert month_end(api)["body"]["ties"] == []


def test_a_returned_payment_reopens_its_invoice_and_a_recovered_one_can_pay_it_again(api):
    open_accounts(api)
    invoice, payment = issue(api), settled(api, "100", "cash", "debtors")
    api.PayInvoice(invoice_id=invoice.id, payment_id=payment.id)
    lost = dispute_in(api, "LOST", payment, "100")
    api.WinDispute(dispute_id=lost.id, after_loss=True)
    today = str(datetime.now(UTC).date() + timedelta(days=1))
    assert tie_to_balance(ageing(api, date=today)[0]) == ("100.00", "100.00", "0.00", "0.00")
    api.PayInvoice(invoice_id=invoice.id, payment_id=payment.id)
    assert state_and_owed(api, invoice) == ("PAID", "0.00")
    api.ReturnPayment(payment_id=payment.id, reason="the direct debit was recalled")
    assert state_and_owed(api, invoice)[1] == "100.00"
    assert tie_to_balance(ageing(api, date=today)[0]) == ("100.00", "0.00", "0.00", "100.00")
    assert api.findings() == []


def test_what_is_drawn_on_a_receivable_is_not_an_unapplied_payment(api):
    open_accounts(api)
    issue(api)
    payment = settled(api, "40", "cash")
    api.post("bob", "cash", "40")
    refund = refund_in(api, "APPROVED", payment, "40")
    refund = api.ProcessRefund(refund_id=refund.id, draw_on="debtors").refund
    assert (refund.draw_on, refund.drawn) == ("debtors", "40.00")
    api.CompleteRefund(refund_id=refund.id)
    assert tie_to_balance(ageing(api)[0]) == ("100.00", "0.00", "40.00", "140.00")
