"""Minimum balances: changing them, overriding them, and money that is dated in the future."""

from tests.soak.caller import expecting
from tests.soak.work import operation
from tests.support.api import entries


def funded_wallet(api, minor, **fields):
    """Opens a wallet that cannot be overdrawn and that no other caller knows of, and fills it."""
    wallet = api.new_account("liability", min_balance="0")
    api.post(api.account("bank"), wallet, api.amount(minor), **fields)
    return wallet


def available(api, account):
    """Returns what an account has available, in minor units."""
    return api.minor(api.GetBalance(account=account).balance.available)


def posted(api, account):
    """Returns the balance in minor units, with whatever a closed day has put off to a later one."""
    return api.minor(api.balance(account))


def overriding(api):
    return {"override_min_balance": True, "reason": api.text(), "actor": "Ana"}


@operation()
def change_a_credit_limit(api):
    """The limit is lowered below what is owed, and then removed."""
    wallet, bank = funded_wallet(api, 100), api.account("bank")
    change = {"account": wallet, "reason": api.text(), "actor": "Ana"}
    api.UpdateAccount(**change, min_balance=api.amount(-500))
    api.post(wallet, bank, api.amount(600))
    api.UpdateAccount(**change, min_balance=api.amount(50))
    api.post(bank, wallet, api.amount(1))
    with expecting("INSUFFICIENT_FUNDS"):
        api.post(wallet, bank, api.amount(1))
    api.UpdateAccount(**change, min_balance="")
    api.post(wallet, bank, api.amount())
    assert len(api.GetAccount(account=wallet).history) == 4


@operation()
def close_an_account_with_a_minimum_above_zero(api):
    account, bank = api.new_account("liability", min_balance=api.amount(25)), api.account("bank")
    api.post(bank, account, amount := api.amount())
    api.UpdateAccount(account=account, min_balance="0", reason="leaving")
    api.post(account, bank, amount)
    api.CloseAccount(account=account)


@operation()
def override_a_minimum(api):
    wallet = funded_wallet(api, 10)
    reply = api.PostTransaction(
        entries=entries(wallet, api.account("sales"), api.amount(70)),
        effective_time=api.any_time(),
        return_balances=True,
        **overriding(api),
    )
    assert reply.transaction.min_balance_overridden
    assert reply.balances[wallet].available == api.amount(-60)


@operation()
def spend_money_only_from_its_date(api):
    bank, amount, payday = api.account("bank"), api.amount(500), api.future()
    wallet = funded_wallet(api, 500, effective_time=payday)
    assert api.GetBalance(account=wallet).balance.scheduled == amount
    with expecting("INSUFFICIENT_FUNDS"):
        api.post(wallet, bank, amount)
    spent = api.post(wallet, bank, amount, effective_time=payday)
    reversal = api.Reverse(transaction_id=spent.id, reason="too soon").transaction
    assert reversal.effective_time.ToDatetime() >= spent.effective_time.ToDatetime()


@operation()
def post_at_an_available_balance(api):
    wallet, bank, amount = funded_wallet(api, 300), api.account("bank"), api.amount(100)
    api.CreatePayment(debit_account=wallet, credit_account=bank, amount=amount)
    with expecting("AVAILABLE_MISMATCH"):
        api.post(wallet, bank, amount, expected_available={wallet: api.amount(300)})
    api.post(wallet, bank, amount, expected_available={wallet: api.amount(200)})
