"""Invoices through the Python client and the command, and as PDFs."""

import csv
import io
import shlex
from datetime import date
from decimal import Decimal

import pytest
from pypdf import PdfReader

from counterfoil import AsyncClient
from counterfoil.invoice_values import InvoiceState, Line
from tests.support.command import Command
from tests.support.invoicing import issue, line, open_accounts
from tests.support.paying import settled


@pytest.fixture
def api(api):
    return open_accounts(api)


def text_of(pdf):
    text = " ".join(page.extract_text() for page in PdfReader(io.BytesIO(pdf)).pages)
    return " ".join(text.replace("\u200b", "").split())


async def test_the_async_client(server, api):
    lines, due_date = [Line("Design", Decimal("1.5"), 80, "income")], date(2999, 1, 31)
    async with AsyncClient(server.address) as client:
        result = await client.invoices.issue(
            api.ledger, "debtors", lines, due_date=due_date, idempotency_key="k"
        )
        assert [each async for each in client.invoices.list(api.ledger)] == [result.invoice]
    assert (result.invoice.total, result.invoice.due_date) == (Decimal("120.00"), due_date)
    assert result.invoice.state is InvoiceState.OPEN


def test_the_command_takes_an_invoice_through_every_step(server, api, tmp_path):
    command = Command(server.address, api.ledger)

    def run(text, **options):
        return command("invoices", *shlex.split(text), **options)

    def reply(text):
        return command.json("invoices", *shlex.split(text))

    new = (
        "issue --receivable-account debtors --revenue-account income --tax-account vat "
        "--customer =Kiln --line 'Design work' 1.5 80 --line Postage 1 6 "
        "--tax-percent 20 --tax-percent 0"
    )
    assert "150.00" in run(f"{new} --validate-only").stdout
    assert "once for each --line" in run(f"{new} --tax-percent 5", code=2).stderr
    assert [reply(new)["invoice"]["number"] for _ in range(2)] == [1, 2]
    assert reply("void 2 --reason twice")["invoice"]["state"] == "void"

    cheque = reply("pay 1 --deposit-account cash --amount 30")["change"]["source_id"]
    assert reply(f"remove-payment 1 {cheque} --reason bounced")["invoice"]["owed"] == "150.00"
    reply(f"pay 1 --payment {settled(api, '50', 'cash', 'debtors').id}")
    assert "only 100.00 USD" in run("pay 1 --deposit-account cash --amount 101", code=4).stderr
    note = reply("credit 1 --split income=10 --split vat=2 --reason scratched")["credit_note"]
    assert "=Kiln" in run("list --state part-paid").stdout

    assert "88.00" in run("ageing").stdout
    run(f"ageing --by-customer --output {tmp_path}/ageing.csv")
    customer, *_ = csv.DictReader((tmp_path / "ageing.csv").read_text("utf-8-sig").splitlines())
    assert (customer["customer"], customer["owed"]) == ("'=Kiln", "88.00")

    reply("write-off 1 --expense-account 'bad debts' --reason insolvent")
    assert reply(f"show {note['invoice_id']}")["history"][-1]["state"] == "written_off"
    run(f"download 1 --credit-note {note['id']} --output {tmp_path}/note.pdf")
    assert "Total credited 12.00 USD" in text_of((tmp_path / "note.pdf").read_bytes())
    run("show 3", code=3)


def test_a_pdf_prints_markup_literally_and_changes_only_with_its_invoice(api):
    markup = '#panic("x") *bold* $x$ <b>'
    first = line("1999.9", "3", description=markup, discount_percent="12.5", tax_percent="20")
    invoice = issue(api, first, *[line("1")] * 70, customer=markup, issuer_details="Müller\nKöln")
    pdf = api.RenderInvoice(number=1).pdf
    text = text_of(pdf)
    assert (text.count("#panic"), text.count("Work")) == (2, 70)
    for shown in (markup, "Köln", "1,999.90 12.5% 5,249.74 20% 1,049.95", "Total 6,369.69 USD"):
        assert shown in text
    assert api.RenderInvoice(invoice_id=invoice.id).pdf == pdf
    api.VoidInvoice(invoice_id=invoice.id, reason="sent twice")
    assert "This invoice is void" in text_of(api.RenderInvoice(number=1).pdf)
