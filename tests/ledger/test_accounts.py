"""The RPCs that create, close and freeze accounts and ledgers."""

from counterfoil.v1 import ledger_pb2 as pb
from tests.support.api import refused


def test_creating_a_ledger_or_an_account_again_is_a_replay(api):
    head = api.head()
    assert api.CreateLedger().replayed
    assert api.open("alice", "liability", "usd", min_balance="0.00").replayed
    with refused("ACCOUNT_EXISTS"):
        api.open("cash", currency="EUR")
    assert api.head() == head


def test_names_match_exactly_after_nfc(api):
    assert not api.open("cus_aB").replayed
    assert not api.open("cus_Ab").replayed
    assert api.open("Caf\u00e9:main").account.name == "Caf\u00e9:main"
    assert api.open("Cafe\u0301:main").replayed


def test_an_account_needs_a_valid_name_and_a_type(api):
    for name in ("", "a\0", "a::b"):
        with refused("INVALID_ARGUMENT", "account"):
            api.open(name)
    with refused("INVALID_ARGUMENT", "ACCOUNT_TYPE_ASSET"):
        api.CreateAccount(account="x", currency="USD")


def test_an_account_has_the_scale_of_its_declared_currency(api):
    api.DeclareCurrency(currency="eth", scale=18)
    assert api.open("x", currency="ETH").account.balance.posted == "0." + "0" * 18


def test_closing_and_reopening_are_in_the_history_of_the_account(api):
    api.CloseAccount(account="alice", reason="moved away", actor="sam")
    api.ReopenAccount(account="alice")
    history = api.GetAccount(account="alice").history
    assert [(change.state, change.reason, change.actor) for change in history] == [
        (pb.ACCOUNT_STATE_OPEN, "", ""),
        (pb.ACCOUNT_STATE_CLOSED, "moved away", "sam"),
        (pb.ACCOUNT_STATE_OPEN, "", ""),
    ]
    assert api.findings() == []


def test_a_history_of_more_than_a_page_keeps_its_newest_changes(api):
    changes = [api.FreezeAccount, api.UnfreezeAccount] * 100
    wide = "\U0001f600"  # This takes four bytes in UTF-8.
    for number, change in enumerate(changes):
        change(account="alice", reason=f"{number} ".ljust(1024, wide), actor=wide * 255)
    history = api.GetAccount(account="alice").history[1:]
    assert [int(change.reason.split()[0]) for change in history] == list(range(len(changes)))


def test_a_frozen_account_takes_no_postings_on_any_server_until_it_is_unfrozen(both):
    api, other = both
    other.post("cash", "alice", "10")
    api.FreezeAccount(account="alice", reason="court order")
    for debit, credit in [("cash", "alice"), ("alice", "cash")]:
        with refused("ACCOUNT_FROZEN"):
            other.post(debit, credit, "1")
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
