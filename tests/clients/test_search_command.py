"""Search, annotations and account metadata through the `counterfoil` command."""

import pytest

from counterfoil.cli.frame import Exit
from tests.support import invoicing
from tests.support.api import day
from tests.support.command import Command
from tests.support.paying import settled


@pytest.fixture
def command(server, api):
    return Command(server.address, api.ledger)


def test_support_staff_find_a_transaction_from_what_they_know(command, api):
    api.open("till", currency="EUR")
    api.open("sales", "revenue", "EUR")
    api.post("till", "sales", "41", description="old", effective_time=day("2020-01-01"))
    api.post("till", "sales", "39.90", description="Blue 100% wool", metadata={"order": "1042"})
    api.post("cash", "income", "40", description="dollars")
    api.post("till", "sales", "1250.50", description="large")

    def found(*flags):
        return [each["description"] for each in command.items("transactions", "list", *flags)]

    for flags in [
        ("--metadata", "order=1042"),
        ("--text", "100% blue"),
        ("--amount", "39,90"),
        ("--about", "€40", "--within", "7d"),
    ]:
        assert found(*flags) == ["Blue 100% wool"]
    assert found("--min-amount", "1.000,00 EUR") == ["large"]
    assert found("--max-amount", "40", "--account", "income") == ["dollars"]
    assert found("--newest-first", "--limit", 2) == ["large", "dollars"]
    heading, first, _ = command("transactions", "list", "--text", "wool").stdout.splitlines()
    assert (heading.split()[-1], first.split()[-1]) == ("METADATA", "order=1042")


def test_an_annotation_has_a_history_and_stays_text(command, api):
    sale = api.post("cash", "income", "5")
    annotate = ("transactions", "annotate", sale.id, "--metadata")
    first = command.json(*annotate, "ticket=7", "--metadata", "note=\x1b[2J[b]", "--actor", "ada")
    shown = command(*annotate, "ticket=").stdout
    assert r"note  \x1b[2J[b]" in shown
    assert "ticket" not in shown
    _, *rows = command("transactions", "annotations", sale.id).stdout.splitlines()
    assert [row.split()[4:] for row in rows] == [
        ["removed", "ticket"],
        ["ada", "set", "note", r"\x1b[2J[b]"],
        ["ada", "set", "ticket", "7"],
    ]
    position = first["annotation"]["position"]
    earlier = command.json("transactions", "show", sale.id, "--at-position", position)
    assert earlier["annotations"]["ticket"] == "7"
    events = command("subscribe", "--after-position", position, "--count", 1).stdout
    assert f"{sale.id} is annotated: ticket" in events


async def test_a_history_of_annotations_is_read_beyond_one_reply(client, api):
    sale = api.post("cash", "income", "5")
    for number in range(52):
        await client.annotate_transaction(
            api.ledger, sale.id, {"step": str(number)}, idempotency_key=f"step-{number}"
        )
    history = await client.list_annotations(api.ledger, sale.id)
    assert [int(each.metadata["step"]) for each in history] == list(reversed(range(52)))


def test_an_account_is_given_metadata_and_found_by_it(command):
    create = ("accounts", "create", "carol", "--type", "liability", "--currency", "USD")
    command(*create, "--min-balance", "0", "--metadata", "crm=7", "--metadata", "tier=gold")
    update = ("accounts", "update", "carol", "--reason", "review", "--metadata")
    account = command.json(*update, "tier=")["account"]
    assert (account["metadata"], account["min_balance"]) == ({"crm": "7"}, "0.00")
    account = command.json(*update, "crm=8", "--remove-min-balance")["account"]
    assert (account["metadata"], account["min_balance"]) == ({"crm": "8"}, None)
    assert command.json("accounts", "list", "--metadata", "crm=8")["name"] == "carol"
    assert "tier=(removed)" in command("accounts", "show", "carol").stdout
    events = command("subscribe", "--after-position", 8, "--count", 1).stdout
    assert "carol has no minimum balance, and the metadata crm=8" in events
    command(*update, "crm", code=Exit.BAD_INPUT)


def test_payments_refunds_and_invoices_are_found_by_reference_or_metadata(command, api):
    invoicing.open_accounts(api)
    for number in "12":
        labels = {"metadata": {"order": number}}
        invoice = invoicing.issue(api, **labels)
        payment = settled(api, "100", "cash", "debtors", gateway_reference=f"ch_{number}", **labels)
        api.PayInvoice(invoice_id=invoice.id, payment_id=payment.id)
        flags = ("--gateway-reference", f"re_{number}", "--metadata", f"order={number}")
        refund = command.json("refunds", "request", payment.id, "5", "--reason", "late", *flags)
    for group, reference, id in [
        ("payments", "ch_2", payment.id),
        ("refunds", "re_2", refund["refund"]["id"]),
        ("invoices", "ch_2", invoice.id),
    ]:
        assert command.json(group, "list", "--gateway-reference", reference)["id"] == id
        assert command(group, "list", "--metadata", "order=2").stdout.count("order=") == 1
