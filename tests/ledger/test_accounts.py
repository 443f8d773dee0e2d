import pytest

from tests.support.api import refused


def test_creating_is_idempotent_by_name(api):
    head = api.head()
    assert api.CreateLedger().replayed
    assert api.open("alice", "liability", "usd", min_balance="0.00").replayed
    with refused("ACCOUNT_EXISTS"):
        api.open("alice", "liability")
    with refused("ACCOUNT_EXISTS"):
        api.open("cash", currency="EUR")
    assert api.head() == head


def test_names_match_exactly_after_nfc(api):
    assert not api.open("cus_aB").replayed
    assert not api.open("cus_Ab").replayed
    assert api.open("Caf\u00e9: main".replace(" ", "")).account.name == "Caf\u00e9:main"
    assert api.open("Cafe\u0301:main").replayed


@pytest.mark.parametrize("name", ["", " a", "a:", "a::b", "a\tb", "a\0", "\x1b[2J"])
def test_an_unfit_name_is_refused(api, name):
    with refused("INVALID_ARGUMENT", "account"):
        api.open(name)


def test_an_account_needs_a_type_and_a_known_currency(api):
    with refused("INVALID_ARGUMENT", "ACCOUNT_TYPE_ASSET"):
        api.CreateAccount(account="x", currency="USD")
    with refused("UNKNOWN_CURRENCY", "DeclareCurrency"):
        api.open("x", currency="ETH")
    api.DeclareCurrency(currency="eth", scale=18)
    assert api.open("x", currency="ETH").account.balance.posted == "0." + "0" * 18
    for currency in ("ETH", "GBP"):
        with refused("CURRENCY_EXISTS"):
            api.DeclareCurrency(currency=currency, scale=4)


def test_an_account_closes_only_at_zero_and_reopens(api):
    deposit = api.post("cash", "alice", "5")
    with refused("ACCOUNT_NOT_EMPTY", "5.00 USD"):
        api.CloseAccount(account="alice")
    api.post("alice", "cash", "5")
    api.CloseAccount(account="alice", reason="moved away", actor="sam")
    with refused("ACCOUNT_CLOSED"):
        api.post("cash", "alice", "1")
    with refused("ACCOUNT_CLOSED"):
        api.Reverse(transaction_id=deposit.id, reason="x", override_min_balance=True)
    with refused("INVALID_TRANSITION", "CLOSED"):
        api.CloseAccount(account="alice")
    api.ReopenAccount(account="alice")
    api.post("cash", "alice", "1")
    history = api.GetAccount(account="alice").history
    assert [(change.state, change.reason) for change in history] == [
        (1, ""),
        (2, "moved away"),
        (1, ""),
    ]
    assert api.findings() == []


def test_a_history_of_more_than_a_page_keeps_its_newest_changes(api):
    changes = [api.FreezeAccount, api.UnfreezeAccount] * 100
    wide = "\U0001f600"  # Four bytes.
    for number, change in enumerate(changes):
        change(account="alice", reason=f"{number} ".ljust(1024, wide), actor=wide * 255)
    history = api.GetAccount(account="alice").history[1:]
    assert [int(change.reason.split()[0]) for change in history] == list(range(len(changes)))


def test_a_frozen_account_takes_no_postings_on_any_server_until_it_is_unfrozen(both):
    api, other = both
    other.post("cash", "alice", "10")
    with refused("INVALID_ARGUMENT", "reason"):
        api.FreezeAccount(account="alice")
    api.FreezeAccount(account="alice", reason="court order")
    for debit, credit in [("cash", "alice"), ("alice", "cash")]:
        with refused("ACCOUNT_FROZEN"):
            other.post(debit, credit, "1")
    with refused("INVALID_TRANSITION", "FROZEN"):
        api.ReopenAccount(account="alice")
    api.UnfreezeAccount(account="alice", reason="order lifted")
    other.post("alice", "cash", "1")
    assert api.findings() == []


def test_a_frozen_ledger_can_be_read_and_replayed_but_not_written(both):
    api, other = both
    first = other.post("cash", "alice", "10", idempotency_key="first")
    assert api.FreezeLedger(reason="investigation").ledger.frozen
    with refused("LEDGER_FROZEN"):
        other.post("cash", "alice", "1")
    with refused("LEDGER_FROZEN"):
        other.open("new")
    assert other.post("cash", "alice", "10", idempotency_key="first") == first
    assert (other.balance("alice"), other.findings()) == ("10.00", [])
    assert not api.UnfreezeLedger(reason="all clear").ledger.frozen
    other.post("cash", "alice", "1")
