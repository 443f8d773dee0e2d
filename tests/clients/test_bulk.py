"""Many accounts at once, through the clients and the `counterfoil` command."""

import json
from datetime import date
from decimal import Decimal

import pytest

from counterfoil import NewAccount, errors
from counterfoil.cli.frame import Exit
from tests.support.api import day
from tests.support.command import Command


@pytest.fixture
def command(server, api):
    return Command(server.address, api.ledger)


@pytest.fixture
def funded(api):
    api.post("cash", "alice", "10", effective_time=day("2025-03-01"))
    api.post("cash", "bob", "2.50", effective_time=day("2025-03-03T12:00"))


def words(outcome):
    return [" ".join(line.split()) for line in outcome.stdout.splitlines()]


async def test_the_clients_open_and_read_many_accounts(client, api, funded):
    wanted = [
        NewAccount("bo", "liability", "USD", min_balance=0),
        NewAccount("cash", "asset", "USD"),
    ]
    new, old = await client.create_accounts(api.ledger, wanted)
    assert (new.replayed, new.account.min_balance, old.replayed) == (False, 0, True)
    with pytest.raises(errors.AlreadyExistsError) as caught:
        await client.create_accounts(api.ledger, [*wanted, NewAccount("bob", "asset", "USD")])
    assert caught.value.metadata["index"] == "2"
    named = await client.get_balances(api.ledger, ["bob", "bo"])
    assert [(each.account, each.balance.posted) for each in named.balances] == [
        ("bob", Decimal("2.5")),
        ("bo", 0),
    ]
    found = await client.get_balance_totals(api.ledger, prefix="bo", at_position=named.position)
    ((of_type,),) = (total.types for total in found.totals)
    assert (of_type.type, of_type.accounts, of_type.posted) == ("liability", 2, Decimal("2.5"))
    days = await client.list_daily_balances(api.ledger, "cash", "2025-03", page_size=7)
    assert (len(days), days[-1].date, days[-1].balance) == (31, date(2025, 3, 31), Decimal("12.5"))


def test_balances_are_shown_as_tables(command, funded):
    assert words(command("balances", "show", "bob", "alice", "--as-of", "2025-03-02")) == [
        "ACCOUNT POSTED AVAILABLE CURRENCY",
        "bob 0.00 0.00 USD",
        "alice 10.00 10.00 USD",
        "Read at position 8.",
    ]
    assert words(command("balances", "total")) == [
        "CURRENCY TYPE ACCOUNTS POSTED AVAILABLE",
        "USD asset 1 12.50 12.50",
        "USD liability 2 12.50 12.50",
        "USD revenue 1 0.00 0.00",
        "USD net debit 4 0.00",
        "Read at position 8.",
    ]
    assert words(command("balances", "daily", "cash", "--period", "2025-03-02..2025-03-03")) == [
        "DATE DEBITS CREDITS BALANCE CURRENCY",
        "2025-03-02 0.00 0.00 10.00 USD",
        "2025-03-03 2.50 0.00 12.50 USD",
    ]
    assert "None found" in command("balances", "total", "nobody").stderr


def test_balances_are_shown_as_json_with_their_position(command, funded):
    named = command.json("balances", "show", "bob", "--at-position", 7)
    assert (named["position"], named["balances"][0]["balance"]["posted"]) == (7, "0.00")
    found = command.json("balances", "total", "b", "--as-of", "2025-03-03")
    assert (found["position"], found["totals"][0]["net_debit"]) == (8, "-2.50")
    days = command.items("balances", "daily", "bob", "--period", "2025-03", "--at-position", 7)
    assert {each["balance"] for each in days} == {"0.00"}
    assert (days[0]["date"], days[0]["end_time"]) == ("2025-03-01", "2025-03-02T00:00:00Z")


def test_the_accounts_of_a_file_are_opened_all_or_none(command, api, tmp_path):
    ana = {"account": "w:ana", "type": "liability", "currency": "USD"}
    private = {"subject": "7", "fields": {"name": "Ana"}}
    first = json.dumps(ana | {"min_balance": 0, "metadata": {"a": "b"}, "private_data": private})
    file, head = tmp_path / "accounts.jsonl", api.head()
    for last, code, message in [
        (json.dumps(ana | {"account": "cash"}), Exit.REFUSED, "Line 3 was refused"),
        (json.dumps(ana | {"minimum": "0"}), Exit.BAD_INPUT, "unknown field `minimum`"),
        (json.dumps(ana | {"min_balance": 0.1}), Exit.BAD_INPUT, "min_balance"),
        ("w:ben,liability,USD", Exit.BAD_INPUT, "Line 3 is not an account"),
    ]:
        file.write_text(f"{first}\n\n{last}\n")
        assert message in command("accounts", "create-many", file, code=code).stderr
    assert api.head() == head
    file.write_text(first, encoding="utf-8-sig")
    account = command.json("accounts", "create-many", file, "--actor", "clerk")["account"]
    assert (account["min_balance"], account["metadata"]) == ("0.00", {"a": "b"})
    opened = api.GetAccount(account="w:ana")
    assert (opened.account.private_data.fields, opened.history[0].actor) == (
        {"name": "Ana"},
        "clerk",
    )
    assert words(command("accounts", "create-many", file))[1] == "w:ana liability USD yes"
