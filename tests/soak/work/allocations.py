"""Postings whose amounts the ledger computes."""

from tests.soak.caller import expecting
from tests.soak.work import operation
from tests.soak.work.minimums import available, funded_wallet, overriding


def any_destinations(api, but):
    """Returns destinations that suit any amount of at least 100 minor units."""
    fees, tax, seller = api.any_accounts(3, but=but)
    fee = {"account": fees, "percent": "2.9", "fixed": api.amount(30), "description": api.text()}
    return api.chance.choice(
        [
            [{"account": seller}],
            [fee, {"account": seller}],
            [{"account": seller}, {"account": tax, "percent": "0"}, fee],
            [{"account": fees, "percent": "100"}, {"account": seller}],
            [{"account": fees, "percent": "50"}, {"account": seller, "percent": "50"}],
        ]
    )


def _totals(api, transaction):
    return [
        sum(api.minor(getattr(entry, side) or "0") for entry in transaction.entries)
        for side in ("debit", "credit")
    ]


@operation(cards=2)
def allocate_from_any_accounts(api):
    first, last = api.any_accounts(2)
    request = {
        "amount": api.amount(),
        "sources": [{"account": first, "up_to": api.amount()}, {"account": last}],
        "destinations": any_destinations(api, but=[first, last]),
        "effective_time": api.any_time(),
        "description": api.text(),
        "reference_type": "order",
        "reference_id": api.new_name(),
        "metadata": {"note": api.text()},
        "actor": "Ana",
        "return_balances": True,
    }
    for validate_only in (True, False):
        reply = api.PostAllocation(**request, validate_only=validate_only)
        assert bool(reply.transaction.id) != validate_only
        assert _totals(api, reply.transaction) == [api.minor(request["amount"])] * 2
        assert set(reply.balances) == {entry.account for entry in reply.transaction.entries}
    api.Reverse(transaction_id=reply.transaction.id, reason="returned")


@operation()
def pay_out_all_that_is_available(api):
    """The held funds and the funds that are dated in the future stay behind."""
    wallet, empty = funded_wallet(api, 900), api.new_account("liability")
    bank = api.account("bank")
    api.CreatePayment(debit_account=wallet, credit_account=bank, amount=api.amount(200))
    api.post(bank, wallet, api.amount(), effective_time=api.future())
    payout = {
        "sources": [{"account": wallet}, {"account": empty}],
        "destinations": any_destinations(api, but=[]),
    }
    assert _totals(api, api.PostAllocation(**payout).transaction) == [700, 700]
    with expecting("INSUFFICIENT_FUNDS"):
        api.PostAllocation(**payout)


@operation()
def allocate_more_than_there_is(api):
    promotion, wallet = funded_wallet(api, 40), funded_wallet(api, 50)
    api.PostAllocation(
        amount=api.amount(190),
        sources=[{"account": promotion}, {"account": wallet}],
        destinations=any_destinations(api, but=[]),
        **overriding(api),
    )
    assert [available(api, promotion), available(api, wallet)] == [0, -100]


@operation()
def divide_the_smallest_amount(api):
    source, *others = api.any_accounts(5)
    reply = api.PostAllocation(
        amount=api.amount(1),
        sources=[{"account": source}],
        destinations=[{"account": name, "percent": "25"} for name in others],
    )
    assert len(reply.transaction.entries) == 2
