"""Finding transactions, payments, refunds, invoices and accounts, and annotating transactions."""

import pytest

from tests.support import invoicing
from tests.support.api import Api, day, refused, transfer
from tests.support.paging import every_page
from tests.support.paying import pay, refund_in, settled
from tests.support.subscribing import so_far

AWKWARD = ["%", "_", "'", '"', "\\", "a:* | b", "日本😀", "", '"metadata":{']


def listed(api, rpc, attribute="id", **filters):
    """Returns one attribute of each item of a list, which it reads two items at a time."""
    return [getattr(item, attribute) for item in every_page(api, rpc, page_size=2, **filters)]


def search(api, **filters):
    return listed(api, "ListTransactions", **filters)


def test_filters_work_alone_and_together_in_either_order(api):
    def post(credit, amount, date, description, **metadata):
        fields = {"effective_time": day(date), "description": description, "metadata": metadata}
        return api.post("cash", credit, amount, reference_type="sale", **fields).id

    first = post("income", "39.90", "2025-03-01", "Blue mug", order="1", shop="north")
    second = post("alice", "40", "2025-03-08", "Red mug", order="2", shop="north")
    third = post("income", "41", "2025-03-09", "Blue plate", order="3", shop="south")
    fourth = post("income", "400", "2025-03-10", "Blue table", shop="north")
    for filters, expected in [
        ({}, [first, second, third, fourth]),
        ({"metadata": {"order": "2"}}, [second]),
        ({"metadata": {"order": "3", "shop": "north"}}, []),
        ({"metadata": {"shop": "north"}, "account": "income"}, [first, fourth]),
        ({"metadata": {"shop": "north"}, "end_time": day("2025-03-08")}, [first]),
        ({"metadata": {"shop": "north"}, "reference_type": "gift"}, []),
        (
            {"min_amount": "35", "max_amount": "45", "start_time": day("2025-03-08")},
            [second, third],
        ),
        ({"max_amount": "40", "currency": "usd"}, [first, second]),
        ({"text": "BLUE", "reference_type": "sale"}, [first, third, fourth]),
        ({"text": "blue", "min_amount": "40", "metadata": {"shop": "north"}}, [fourth]),
    ]:
        assert search(api, **filters) == expected, filters
        assert search(api, **filters, newest_first=True) == expected[::-1], filters


def test_metadata_is_only_text_and_belongs_to_one_ledger(api, server):
    other = Api(server.address, f"{api.ledger}-b").set_up()
    other.post("cash", "income", "1", metadata={"k%": "%"})
    ids = [api.post("cash", "income", "1", metadata={f"k{t}": t}).id for t in AWKWARD]
    assert [search(api, metadata={f"k{t}": t}) for t in AWKWARD] == [[id] for id in ids]


def test_a_page_token_is_tied_to_its_order_and_new_postings_do_not_shift_the_pages(api):
    ids = [api.post("cash", "income", "1").id for _ in range(3)]
    token = api.ListTransactions(page_size=1, newest_first=True).next_page_token
    api.post("cash", "income", "1")
    rest = api.ListTransactions(page_token=token, newest_first=True).transactions
    assert [each.id for each in rest] == [ids[1], ids[0]]
    with refused("INVALID_ARGUMENT", "page_token"):
        api.ListTransactions(page_token=token)


def test_large_transactions_are_listed_newest_first_in_replies_that_fit(api):
    lines = [{"account": "cash", "debit": "1", "metadata": {"x": "x" * 15_000}}] * 50
    entries = [*lines, {"account": "income", "credit": "50"}]
    ids = [api.PostTransaction(entries=entries).transaction.id for _ in range(7)]
    page = api.ListTransactions(newest_first=True)
    assert 0 < len(page.transactions) < 7
    rest = listed(api, "ListTransactions", newest_first=True)
    assert rest == ids[::-1]


@pytest.mark.parametrize(
    ("filters", "reason", "field"),
    [
        ({"min_amount": "forty"}, "INVALID_AMOUNT", "min_amount"),
        ({"max_amount": "-1"}, "INVALID_AMOUNT", "max_amount"),
        ({"currency": "euro"}, "UNKNOWN_CURRENCY", "EURO"),
        ({"text": "a\0"}, "INVALID_ARGUMENT", "text"),
        ({"metadata": {"": "x"}}, "INVALID_ARGUMENT", "metadata"),
    ],
)
def test_a_bad_filter_is_named(api, filters, reason, field):
    with refused(reason, field):
        api.ListTransactions(**filters)


def test_an_annotation_is_a_new_record_that_leaves_the_receipt_as_it_was(both):
    api, replica = both
    posted = api.post("cash", "income", "40", effective_time=day("2024-01-05"))
    api.ClosePeriod(period="..2024")
    request = {"transaction_id": posted.id, "metadata": {"ticket": "T-1", "payout": "po_1"}}
    first = api.AnnotateTransaction(**request, idempotency_key="note", actor="ana")
    replica.AnnotateTransaction(transaction_id=posted.id, metadata={"ticket": "T-2", "payout": ""})

    now = api.GetTransaction(transaction_id=posted.id)
    assert (now.transaction.hash, dict(now.transaction.annotations)) == (
        posted.hash,
        {"ticket": "T-2"},
    )
    assert [(each.actor, each.metadata["ticket"]) for each in now.annotation_history] == [
        ("ana", "T-1"),
        ("", "T-2"),
    ]
    then = api.GetTransaction(transaction_id=posted.id, at_position=first.annotation.position)
    assert (then.transaction, list(then.annotation_history)) == (
        first.transaction,
        [first.annotation],
    )
    again = replica.AnnotateTransaction(**request, idempotency_key="note", actor="ana")
    assert (again.replayed, again.transaction) == (True, first.transaction)

    assert search(api, metadata={"ticket": "T-2"}) == [posted.id]
    assert search(api, metadata={"ticket": "T-1"}) == search(api, metadata={"payout": ""}) == []
    assert so_far(api)[-2].annotation == first.annotation
    assert api.findings() == []
    with refused("TRANSACTION_NOT_FOUND", "recorded after position"):
        api.GetTransaction(transaction_id=posted.id, at_position=posted.position - 1)


def test_payments_and_refunds_are_found_by_gateway_reference_or_metadata(api):
    api.post("cash", "alice", "500")
    failed = pay(api, gateway_reference="ch_1", metadata={"order": "7"})
    api.FailPayment(payment_id=failed.id, reason="declined")
    paid = settled(api, gateway_reference="ch_1", metadata={"order": "7"})
    other = settled(api, gateway_reference="ch_2", metadata={"order": "8"})
    refund = refund_in(api, "REFUNDED", paid, gateway_reference="re_1", metadata={"order": "7"})
    refund_in(api, "INITIATED", other, metadata={"order": "8"})

    def payments(**filters):
        return listed(api, "ListPayments", **filters)

    assert (
        payments(gateway_reference="ch_1")
        == payments(metadata={"order": "7"})
        == [failed.id, paid.id]
    )
    assert payments(metadata={"order": "7"}, state="PAYMENT_STATE_FAILED", account="bob") == [
        failed.id
    ]
    assert payments(metadata={"order": "8"}, gateway_reference="ch_1") == []
    assert payments(gateway_reference="ch_%") == []
    assert listed(api, "ListRefunds", gateway_reference="re_1") == [refund.id]
    assert listed(api, "ListRefunds", metadata={"order": "7"}) == [refund.id]
    assert search(api, metadata={"order": "7"}) == [paid.transaction_id, refund.transaction_id]


def test_invoices_are_found_by_metadata_or_by_the_reference_of_their_payment(api):
    invoicing.open_accounts(api)
    issued = [invoicing.issue(api, metadata={"project": name}) for name in "abaa"]
    payment = settled(api, debit="cash", credit="debtors", gateway_reference="ch_1")
    api.PayInvoice(invoice_id=issued[2].id, payment_id=payment.id)

    def numbers(**filters):
        return listed(api, "ListInvoices", "number", **filters)

    assert numbers(metadata={"project": "a"}) == [1, 3, 4]
    assert numbers(gateway_reference="ch_1") == [3]
    assert numbers(metadata={"project": "a"}, state="INVOICE_STATE_PAID") == [3]


def test_accounts_are_found_by_their_present_metadata(api):
    for name in ("w:d", "w:a", "x:c", "w:b"):
        api.open(name, metadata={"tier": "gold", "customer": name})
    changes = {"tier": "silver", "customer": ""}
    changed = api.UpdateAccount(account="w:b", metadata=changes, reason="lapsed").account
    assert dict(changed.metadata) == {"tier": "silver"}
    assert dict(api.GetAccount(account="w:b").history[-1].metadata) == changes
    assert dict(so_far(api)[-1].account.metadata) == {"tier": "silver"}

    def names(**filters):
        return listed(api, "ListAccounts", "name", **filters)

    assert names(metadata={"tier": "gold"}) == ["w:a", "w:d", "x:c"]
    assert names(metadata={"tier": "gold"}, prefix="w:") == ["w:a", "w:d"]
    assert names(metadata={"tier": "silver"}) == ["w:b"]
    assert names(metadata={"customer": "w:b"}) == []
    assert api.findings() == []


def test_a_batch_is_found_item_by_item(api):
    items = [transfer("cash", "income", "1", metadata={"order": str(n)}) for n in range(300)]
    results = api.PostTransactions(transactions=items).results
    assert search(api, metadata={"order": "299"}) == [results[299].transaction.id]
