"""Private data through the `counterfoil` command and both clients."""

import asyncio
import gzip
import io
import json
import stat

import pytest

from counterfoil import Posting, PrivateData
from counterfoil.cli.frame import Exit
from tests.support import invoicing
from tests.support.command import Command
from tests.support.either_client import move

ADA = {"subject": "ada@example.com", "fields": {"name": "Ada\x1b[2J Lovelace"}}
SALE = "--debit cash=5 --credit income=5"


@pytest.fixture
def command(server, api):
    return Command(server.address, api.ledger)


def test_what_each_command_stored_is_listed_and_erased(command, api, tmp_path):
    invoicing.open_accounts(api)
    (file := tmp_path / "ada.json").write_text(json.dumps(ADA))
    wrong = api.post("cash", "income", "1")
    writes = [
        ("transaction", f"post {SALE}"),
        ("transaction", "allocate 5 --source cash --destination income"),
        ("transaction", f"correct {wrong.id} --reason typo {SALE}"),
        ("account", "accounts create carol --type liability --currency USD"),
        ("account", "accounts update bob --reason moved"),
        ("payment", "payments create 5 --debit cash --credit bob"),
        ("invoice", "invoices issue --receivable-account debtors --revenue-account income"),
    ]
    for kind, line in writes:
        lines = ("--line", "Work", 1, 5) if kind == "invoice" else ()
        command(*line.split(), *lines, "--private-data-file", file)
    listing = ("private-data", "list", ADA["subject"])
    items = command.items(*listing)
    assert [(item["kind"], item["private_data"]) for item in items] == [
        (kind, ADA) for kind, _ in writes
    ]
    assert command(*listing).stdout.count(r"Ada\x1b[2J Lovelace") == 7
    assert "7 present, 0 erased, 0 dropped" in command("verify").stdout

    erase = ("private-data", "erase", ADA["subject"])
    command(*erase, code=Exit.BAD_INPUT)
    assert "Erased the private data of 7 records." in command(*erase, "--reason", "asked").stdout
    again = (*erase, "--reason", "asked", "--idempotency-key", "again")
    assert "Nothing was erased" in command(*again).stdout
    assert "does not record whose" in command(*again).stdout
    assert command.items(*listing) == []
    assert "0 present, 7 erased, 0 dropped" in command("verify").stdout
    assert command.json("verify", items[0]["id"])["private_data_state"] == "erased"


def test_private_data_and_a_subject_come_from_standard_input(command, monkeypatch):
    def piped(text, *arguments):
        monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO(f"{text}\n".encode())))
        return command.json(*arguments)

    piped(json.dumps(ADA), "post", *SALE.split(), "--private-data-file", "-")
    assert piped(ADA["subject"], "private-data", "list", "-")["private_data"] == ADA
    erasure = piped(ADA["subject"], "private-data", "erase", "-", "--reason", "asked")
    assert erasure["erased_count"] == 1


async def test_an_update_may_change_only_an_accounts_private_data(client, api):
    ada = PrivateData(**ADA)
    result = await client.update_account(
        api.ledger, "bob", private_data=ada, idempotency_key="k", reason="moved"
    )
    assert (result.account.private_data, result.account.min_balance) == (ada, 0)


def test_an_export_has_private_data_only_when_asked_and_then_only_for_its_owner(
    command, api, tmp_path
):
    api.post("cash", "income", "5", private_data=ADA)
    plain, private = tmp_path / "plain.gz", tmp_path / "private.gz"
    command("export", "-o", plain)
    command("export", "-o", private, "--private-data")
    assert [b"Lovelace" in gzip.decompress(each.read_bytes()) for each in (plain, private)] == [
        False,
        True,
    ]
    assert stat.S_IMODE(private.stat().st_mode) == 0o600


async def test_both_clients_store_read_and_erase_private_data(client, api):
    ada, sale = PrivateData(**ADA), move("cash", "income", 1)
    await client.post_batch(api.ledger, [Posting(sale, "item", private_data=ada)])
    await asyncio.gather(
        *(client.post(api.ledger, sale, idempotency_key=key, private_data=ada) for key in "ab")
    )
    assert (await client.get_transaction_by_key(api.ledger, "item")).private_data == ada
    items = await client.list_private_data(api.ledger, ada.subject, page_size=2)
    assert [item.private_data for item in items] == [ada] * 3
    erasure = await client.erase_subject(api.ledger, ada.subject, idempotency_key="e", reason="why")
    assert (erasure.erased_count, erasure.remaining_count) == (3, 0)
    erased = await client.get_transaction_by_key(api.ledger, "a")
    assert (erased.private_data, erased.private_data_state) == (None, "erased")
