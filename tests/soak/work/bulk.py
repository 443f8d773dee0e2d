"""Calls that open or read many accounts."""

from datetime import UTC, timedelta
from decimal import Decimal

from tests.soak.books import ROLES
from tests.soak.caller import expecting
from tests.soak.work import operation


@operation()
def open_many(api):
    """Opens accounts under an odd prefix. The batch repeats one, and has one that exists."""
    prefix = api.account(f"guests:{api.new_name()}:50%_\\")
    items = [
        {"account": prefix + type, "type": f"ACCOUNT_TYPE_{type.upper()}", "currency": api.currency}
        for type in ("asset", "liability", "expense")
    ]
    items[1] |= {"owner": api.text(), "metadata": {"note": api.text()}}
    api.CreateAccount(**items[0])
    with expecting("ACCOUNT_EXISTS"):
        api.CreateAccounts(accounts=[*items, items[0] | {"owner": "another"}])
    assert len(api.ListAccounts(prefix=prefix).accounts) == 1
    results = api.CreateAccounts(accounts=[*items, items[2]]).results
    assert results[0].replayed and results[3].replayed
    amount = api.amount()
    api.post(items[0]["account"], items[1]["account"], amount, effective_time=api.any_time())
    (total,) = api.GetBalanceTotals(prefix=prefix).totals
    assert [of_type.posted for of_type in total.types] == [amount, amount, api.amount(0)]


@operation()
def read_many(api):
    as_of = api.any_time()
    wallets = [api.account(role) for role in ROLES if role.startswith("wallets:")]
    named = api.GetBalances(accounts=wallets, as_of=as_of)
    view = {"as_of": as_of, "at_position": named.position}
    (total,) = api.GetBalanceTotals(prefix=api.account("wallets:"), **view).totals
    posted = sum(Decimal(each.balance.posted) for each in named.balances)
    assert Decimal(total.types[0].posted) == posted
    assert not any(Decimal(total.net_debit) for total in api.GetBalanceTotals(**view).totals)


@operation()
def read_days(api):
    (account,) = api.any_accounts(1)
    period = f"{api.past().date()}..{api.future().date()}"
    reply = api.ListDailyBalances(account=account, period=period, page_size=200)
    day = api.chance.choice(reply.days)
    as_of = day.end_time.ToDatetime(UTC) - timedelta.resolution
    assert day.balance == api.balance(account, as_of=as_of, at_position=reply.position)
