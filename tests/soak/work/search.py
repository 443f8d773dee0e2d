"""Annotations, and searches by metadata, amount, words and gateway reference."""

from tests.soak.work import operation
from tests.soak.work.invoices import issue
from tests.soak.work.payments import held_payment, settle
from tests.soak.work.periods import today_closed
from tests.soak.work.postings import any_posting
from tests.soak.work.refunds import approved_refund
from tests.support import paying
from tests.support.paging import every_page


def _found(api, rpc, **filters):
    """Returns the id of everything that a search finds, in pages of a random size."""
    pages = every_page(api, rpc, page_size=api.chance.choice([1, 2, 100]), **filters)
    return [each.name if rpc == "ListAccounts" else each.id for each in pages]


def _transactions(api, **filters):
    return _found(api, "ListTransactions", **filters)


@operation(cards=2)
def find_transactions(api):
    (debit, credit), word = api.any_accounts(2), api.new_name()
    order = {"order": api.new_name(), "note": api.text()}
    small, medium, large = ids = [
        api.post(
            debit,
            credit,
            api.amount(minor),
            description=f"{api.text()} {sign}{word}",
            metadata=order,
            effective_time=api.any_time(),
        ).id
        for minor, sign in [(3_999, "%"), (4_000, "_"), (4_001, "\\")]
    ]
    assert _transactions(api, metadata=order) == ids
    assert _transactions(api, metadata=order, account=credit, newest_first=True) == ids[::-1]
    assert _transactions(api, metadata=order | {"note": "another"}) == []
    forty = api.amount(4_000)
    assert _transactions(api, metadata=order, min_amount=forty) == [medium, large]
    up_to_forty = {"max_amount": forty, "currency": api.currency}
    assert _transactions(api, text=word.upper(), **up_to_forty) == [small, medium]
    assert _transactions(api, text=f"_{word}", newest_first=True) == [medium]


@operation()
def find_by_a_common_value(api):
    """Every caller's postings have one of a few notes, so others add to the list as it is read."""
    own = any_posting(api)
    found = every_page(api, "ListTransactions", metadata=own.metadata, newest_first=True)
    positions = [each.position for each in found]
    assert own.position in positions and positions == sorted(set(positions), reverse=True)
    assert {each.metadata["note"] for each in found} == {own.metadata["note"]}


@operation(cards=2)
def annotate_and_take_it_back(api):
    posted, ticket = any_posting(api), {"ticket": api.new_name()}
    first = api.AnnotateTransaction(transaction_id=posted.id, metadata=ticket | {"by": api.text()})
    assert _transactions(api, metadata=ticket | dict(posted.metadata)) == [posted.id]
    second = api.AnnotateTransaction(transaction_id=posted.id, metadata={"ticket": "", "by": ""})
    assert _transactions(api, metadata=ticket) == []
    now = api.GetTransaction(transaction_id=posted.id)
    assert now.transaction == posted
    assert list(now.annotation_history) == [first.annotation, second.annotation]
    then = api.GetTransaction(transaction_id=posted.id, at_position=first.annotation.position)
    assert then.transaction == first.transaction


@operation()
def annotate_what_others_posted_while_today_is_closed(api):
    """It takes only what a gateway moved, since no caller compares that with an earlier reply."""
    settle(api, held_payment(api, gateway_reference=api.new_name()))
    newest = api.ListTransactions(reference_type="gateway", newest_first=True, page_size=10)
    id = api.chance.choice(newest.transactions).id
    payout = {f"payout-{api.new_name()}": api.text()}
    with today_closed(api):
        api.AnnotateTransaction(transaction_id=id, metadata=payout)
    assert _transactions(api, metadata=payout) == [id]
    assert api.VerifyTransaction(transaction_id=id).valid


@operation()
def find_accounts(api):
    old, new = ({"region": api.new_name()} for _ in range(2))
    stays, moves = (api.new_account("asset", metadata=old | {"crm": api.text()}) for _ in range(2))
    assert _found(api, "ListAccounts", metadata=old) == sorted([stays, moves])
    moved = api.UpdateAccount(account=moves, metadata=new | {"crm": ""}, reason="moved").account
    assert moved.metadata == new
    assert _found(api, "ListAccounts", metadata=old) == [stays]
    assert _found(api, "ListAccounts", metadata=new, prefix=api.currency) == [moves]


@operation()
def find_payments_and_refunds(api):
    order = {"metadata": {"order": api.new_name()}}
    reference = {"gateway_reference": api.new_name()}
    failed = api.FailPayment(payment_id=held_payment(api, **order, **reference).id).payment
    paid = settle(api, held_payment(api, **order, **reference))
    for filters in (order, reference):
        assert _found(api, "ListPayments", **filters) == [failed.id, paid.id]
    assert _found(api, "ListPayments", state="PAYMENT_STATE_SETTLED", **order) == [paid.id]
    refund = api.ProcessRefund(refund_id=approved_refund(api, paid, **order).id, **reference).refund
    for filters in (order, reference):
        assert _found(api, "ListRefunds", **filters) == [refund.id]


@operation()
def find_invoices(api):
    order = {"metadata": {"order": api.new_name()}}
    reference = {"gateway_reference": api.new_name()}
    unpaid, paid = issue(api, **order), issue(api, **order)
    (payer,) = api.any_accounts(1, but=[paid.receivable_account])
    payment = paying.settled(api, api.amount(), payer, paid.receivable_account, **reference)
    api.PayInvoice(invoice_id=paid.id, payment_id=payment.id)
    assert _found(api, "ListInvoices", **order) == [unpaid.id, paid.id]
    assert _found(api, "ListInvoices", **reference) == [paid.id]
