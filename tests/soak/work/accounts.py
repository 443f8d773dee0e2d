"""Accounts, their states and their balances."""

from contextlib import contextmanager

from tests.soak.caller import expecting
from tests.soak.work import operation


@contextmanager
def frozen(api, account, **fields):
    api.FreezeAccount(account=account, reason="under review", **fields)
    try:
        yield
    finally:
        api.UnfreezeAccount(account=account, reason="cleared")


@operation()
def close_and_reopen(api):
    account = api.new_account("liability", owner=api.text(), min_balance="0")
    bank, amount = api.account("bank"), api.amount()
    api.post(bank, account, amount)
    api.post(account, bank, amount)
    api.CloseAccount(account=account, reason="moved away")
    api.ReopenAccount(account=account)
    assert len(api.GetAccount(account=account).history) == 3


@operation()
def use_odd_names(api):
    """Uses a parent that is itself an account, and has another type than its child."""
    parent = api.new_account("expense")
    child = api.open(f'{parent}:Zoë  "家" %_\\;', "revenue", api.currency).account.name
    api.post(parent, child, api.amount(), effective_time=api.any_time())
    replies = api.GetAccountStatement(account=parent)
    assert {parent, child} <= {line.account for reply in replies for line in reply.lines}


@operation()
def freeze(api):
    account, other = api.any_accounts(2)
    with frozen(api, account), expecting("ACCOUNT_FROZEN"):
        api.post(account, other, api.amount())


@operation()
def freeze_debits(api):
    account, other = api.new_account("liability"), api.account("bank")
    with frozen(api, account, debits_only=True):
        api.post(other, account, api.amount())
        with expecting("ACCOUNT_FROZEN"):
            api.post(account, other, api.amount())
    api.post(account, other, api.amount())


@operation()
def read(api):
    (account,) = api.any_accounts(1)
    now = api.GetBalance(account=account)
    assert api.balance(account, at_position=now.position) == now.balance.posted
    api.GetBalance(account=account, as_of=api.any_time())
    api.ListEntries(account=account, start_time=api.any_time())
    api.ListAccounts(prefix=api.currency)
