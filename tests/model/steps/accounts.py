"""Steps that change an account, or read its past."""

from tests.model.books import NOW, Posting
from tests.model.history import ACCOUNTS, FUTURE, PAST, cents, entries_for, overriding, text


def update(history):
    name = history.chance.choice(["alice", "bob", "shop", "till"])
    account, minimum = history.books.accounts[name], history.chance.choice([None, -200, 0, 0, 150])
    perhaps = ["ACCOUNT_CLOSED", "INVALID_TRANSITION"] * account.closed
    change = {"account": name, "min_balance": text(minimum), "reason": "a new limit"}
    if history.call("UpdateAccount", perhaps=perhaps, **change):
        account.minimum = minimum
        last = history.api().GetAccount(account=name).history[-1]
        assert (last.action, last.min_balance) == ("update", text(minimum))
        history.reach("a minimum above the balance", (minimum or 0) > history.books.balance(name))


def freeze(history, ledger=None, name=None):
    ledger, name = ledger or history.home, name or history.chance.choice(list(ACCOUNTS))
    account, debits_only = ledger.books.accounts[name], history.sometimes(0.6)
    is_restricted = account.closed or account.frozen or (debits_only and account.debits_frozen)
    perhaps = ["INVALID_TRANSITION"] * is_restricted
    change = {"account": name, "debits_only": debits_only, "reason": "under review"}
    if history.call("FreezeAccount", perhaps=perhaps, ledger=ledger, **change):
        account.debits_frozen |= debits_only
        account.frozen |= not debits_only


def close(history):
    """Usually the account is first emptied, either as of today or in total."""
    books = history.books
    name = history.chance.choice([each for each in ACCOUNTS if each != "cash"])
    account = books.accounts[name]
    if account.closed or account.frozen or account.debits_frozen:
        return
    balance = books.balance(name, history.chance.choice([NOW, None]))
    if balance and history.sometimes(0.8):
        legs = {name: -account.debit_sign * balance, "cash": account.debit_sign * balance}
        refusals = books.refusals(Posting(legs), override=True)
        fields = {"entries": entries_for(legs), **overriding(True)}
        if reply := history.call("PostTransaction", refusals, **fields):
            history.home.record(reply.transaction, legs)
    is_empty = books.is_zero_from_now_on(name) and not books.is_in_flight(name)
    if history.call("CloseAccount", ["ACCOUNT_NOT_EMPTY"] * (not is_empty), account=name):
        account.closed = True
    elif not books.is_in_flight(name):
        history.reach("scheduled money keeps an account open", not books.balance(name, NOW))
        history.reach("an account is not empty before a later date", not books.balance(name))


def lift_restrictions(history):
    for ledger in (history.home, history.abroad):
        for name, account in ledger.books.accounts.items():
            if account.closed:
                history.call("ReopenAccount", ledger=ledger, account=name)
                account.closed = False
            if account.frozen or account.debits_frozen:
                history.call("UnfreezeAccount", ledger=ledger, account=name, reason="cleared")
                account.frozen = account.debits_frozen = False


def read_the_past(history):
    books, name = history.books, history.chance.choice(list(ACCOUNTS))
    position = history.chance.choice(books.postings).position
    known = [posting for posting in books.postings if posting.position <= position]
    as_of = history.chance.choice(PAST + FUTURE)
    balance = history.call("GetBalance", account=name, as_of=as_of, at_position=position).balance
    assert cents(balance.posted) == cents(balance.available) == books.balance(name, as_of, known)
    assert not cents(balance.scheduled)
