"""Limits, conditions, validation and allocations through the `counterfoil` command."""

import pytest

from counterfoil.cli.frame import Exit
from tests.support.command import Command


@pytest.fixture
def command(server, api):
    return Command(server.address, api.ledger)


def test_a_minimum_is_removed_only_when_that_is_asked_for(command):
    update = ("accounts", "update", "alice", "--reason", "review")
    assert command.json(*update, "--min-balance", "-50")["account"]["min_balance"] == "-50.00"
    for flags in [(), ("--min-balance=",), ("--min-balance=0", "--remove-min-balance")]:
        assert "Give either" in command(*update, *flags, code=Exit.BAD_INPUT).stderr
    assert command.json(*update, "--remove-min-balance")["account"]["min_balance"] is None
    changes = command("subscribe", "--after-position", 6, "--count", 2).stdout
    assert "alice has a minimum balance of -50.00 USD" in changes
    assert "alice has no minimum balance" in changes


def test_scheduled_money_and_frozen_debits_are_listed_once_an_account_has_them(command):
    assert command("accounts", "list").stdout.splitlines()[0].endswith("CURRENCY")
    command("post", "--debit", "cash=9", "--credit", "alice=9", "--effective-time", "2099-01-01")
    command("accounts", "freeze", "alice", "--debits-only", "--reason", "inquiry")
    heading, alice, *_ = command("accounts", "list").stdout.splitlines()
    assert heading.endswith("CURRENCY  SCHEDULED  DEBITS FROZEN")
    assert alice.split()[2:] == ["open", "9.00", "0.00", "USD", "9.00", "yes"]
    changes = command("subscribe", "--after-position", 7, "--count", 1).stdout
    assert "alice is open, with its debits frozen" in changes


def test_a_posting_is_validated_overridden_and_made_conditional(command, api):
    spend, head = ("post", "--debit", "alice=5", "--credit", "bob=5"), api.head()
    override = ("--override-min-balance", "--reason", "offline")
    assert "INSUFFICIENT_FUNDS" in command(*spend, "--validate-only", code=Exit.REFUSED).stderr
    assert "Nothing was written" in command(*spend, *override, "--validate-only").stdout
    assert api.head() == head
    posted = command.json(*spend, *override, "--return-balances")
    assert posted["balances"]["alice"]["available"] == "-5.00"
    stale = command(*spend, *override, "--expected-available", "alice=0", code=Exit.REFUSED)
    assert "AVAILABLE_MISMATCH" in stale.stderr
    command(*spend, *override, "--expected-available", "alice=-5")
    assert api.balance("alice") == "-10.00"


def test_an_amount_is_allocated(command, api):
    api.open("a=b", "liability", min_balance="0")
    api.post("cash", "a=b", "8")
    api.post("cash", "alice", "200")

    def entries(line):
        found = command.json("allocate", *line.split())["transaction"]["entries"]
        return [(entry["account"], entry["debit"] or entry["credit"]) for entry in found]

    sale = "100 --source a=b=5 --source alice --destination income=2.9%+0.30 --destination bob"
    parts = [("a=b", "5.00"), ("alice", "95.00"), ("income", "3.20"), ("bob", "96.80")]
    assert entries(f"{sale} --validate-only") == entries(f"{sale} --reference-id 7") == parts
    assert len(command.items("transactions", "list", "--reference-id", "7")) == 1
    assert entries(
        "all --source a=b=all --destination income=10% --destination cash=1 --destination bob=rest"
    ) == [("a=b", "3.00"), ("income", "0.30"), ("cash", "1.00"), ("bob", "1.70")]
    overdraft = "--source a=b=all --destination bob --override-min-balance --reason offline"
    shown = command.json("allocate", "2", *overdraft.split(), "--return-balances")
    assert shown["balances"]["a=b"]["posted"] == "-2.00"


def test_a_missing_number_never_means_everything(command, api):
    api.post("cash", "alice", "200")
    for amount, source, destination, message in [
        ("", "alice", "bob", "the word all"),
        ("5", "alice=", "bob", "ACCOUNT=all"),
        ("5", "alice=1e3", "bob", "ACCOUNT=all"),
        ("5", "alice", "bob=", "ACCOUNT=rest"),
        ("5", "alice", "bob=0.30+2.9%", "ACCOUNT=rest"),
        ("5", "alice", "bob=101%", "percent"),
    ]:
        flags = ("--source", source, "--destination", destination)
        assert message in command("allocate", amount, *flags, code=Exit.BAD_INPUT).stderr
    assert api.balance("alice") == "200.00"
