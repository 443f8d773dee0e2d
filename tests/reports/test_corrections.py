"""A replacement that has no description takes its original's, wherever its line is shown."""

import io
import json

import pytest
from pypdf import PdfReader

from counterfoil_service.domain.posting.corrections import MAX_ORIGINALS
from counterfoil_service.features.packets.builder import make_snapshot, statement_snapshot
from counterfoil_service.features.packets.model import CreatePacket
from counterfoil_service.features.packets.statements.model import StatementOrder, StatementSubject
from tests.support.api import day, entries
from tests.support.command import Command
from tests.support.harness import run
from tests.support.packing import check, content, statement
from tests.support.second_backend import beside

MARCH_5 = day("2025-03-05")


def correct(api, original, lines, **fields):
    fields |= {"reason": "Typo", "effective_time": MARCH_5, "override_min_balance": True}
    return api.Correct(transaction_id=original.id, entries=lines, **fields).transaction


@pytest.fixture
def rent(api):
    return api.post("cash", "alice", "100", description="Rent", effective_time=MARCH_5)


@pytest.fixture
def shown(api, server):
    """Gives an account's descriptions, on which the report and the signed statement must agree."""

    def shown(account):
        lines = [line for reply in api.GetAccountStatement(account=account) for line in reply.lines]
        (signed,) = check(server, statement(api, account)).facts["accounts"]
        descriptions = [line.description for line in lines if line.date]
        assert [line["description"] for line in signed["lines"]] == descriptions
        return descriptions

    return shown


def test_every_statement_and_report_names_the_original(api, server, rent, shown):
    replacement = correct(api, rent, entries("cash", "alice", "90"))
    assert shown("alice") == ["Rent", f"Reversal of {rent.id}", "Correction of Rent"]
    pdf = content(api.RenderPacket(packet_id=api.CreatePacket(accounts=["alice"]).packet.id))
    assert "Correction of Rent" in PdfReader(io.BytesIO(pdf)).pages[0].extract_text()
    journal = Command(server.address, api.ledger)("reports", "journal").stdout
    assert f"({replacement.id}) Correction of Rent\n" in journal

    bank = {"account": "cash", "lines": [{"date": "2025-03-05", "amount": "90"}]}
    tried = api.Reconcile(**bank, dry_run=True)
    recorded = api.ListReconciliationItems(
        reconciliation_id=api.Reconcile(**bank).reconciliation.id
    )
    for reply in (tried, recorded):
        (matched,) = (item for item in reply.items if item.HasField("line"))
        assert matched.entry.description == "Correction of Rent"

    assert api.GetTransaction(transaction_id=replacement.id).transaction.description == ""
    assert api.findings() == []


def test_the_words_are_only_signed(api, server, rent):
    def mentions():
        return sum(
            "Correction" in each for each in check(server, statement(api, "alice")).only_signed
        )

    assert mentions() == 0
    correct(api, rent, entries("cash", "alice", "90"))
    assert mentions() == 1


def test_a_line_that_has_a_description_or_corrects_nothing_is_left_alone(api, rent, shown):
    second = correct(api, rent, entries("cash", "alice", "90"), description="Lower rent")
    debit, credit = entries("cash", "alice", "80")
    correct(api, second, [debit, credit | {"description": "Agreed"}])
    api.post("cash", "alice", "1")
    assert shown("alice")[2::2] == ["Lower rent", "Agreed"]
    assert shown("cash")[-2:] == ["Correction of Lower rent", ""]


def test_an_account_is_told_nothing_that_was_written_for_another(api, rent, shown):
    correct(api, rent, entries("cash", "bob", "100"))
    assert shown("bob") == [f"Correction of {rent.id}"]


def test_each_line_takes_the_words_of_the_entry_with_its_amount(api, shown):
    def lines(total, *amounts):
        return [{"account": "cash", "debit": total}] + [
            {"account": "alice", "credit": amount} for amount in amounts
        ]

    cash, wages, tips = lines("30", "20", "10")
    described = [cash, wages | {"description": "Wages"}, tips | {"description": "Tips"}]
    original = api.PostTransaction(entries=described, effective_time=MARCH_5).transaction
    correct(api, original, lines("35", "10", "25"))
    assert shown("alice")[-2:] == ["Correction of Tips", "Correction of Wages, Tips"]


def test_corrections_of_corrections_look_back_only_so_far(api, rent, shown):
    chain = [rent]
    for _ in range(MAX_ORIGINALS + 1):
        chain.append(correct(api, chain[-1], entries("cash", "alice", "90")))
    assert shown("alice")[2::2] == [*["Correction of Rent"] * 8, f"Correction of {chain[-2].id}"]


def test_a_statement_that_release_0_1_0_signed_keeps_its_blank_line(api, server, rent):
    async def issue_as_it_did(backend):
        ledger, order = await backend.ledgers.get(api.ledger), StatementOrder(("alice",))
        today = await statement_snapshot(backend, backend.checkpoints, ledger, order)
        subject = StatementSubject(today.subject.accounts)
        snapshot = await make_snapshot(backend, ledger, subject, today.checkpoint)
        command = CreatePacket(order, snapshot, idempotency_key="k", attest=backend.keyring.attest)
        await backend.writer.write(ledger, command, "tester")

    correct(api, rent, entries("cash", "alice", "90"))
    with beside(server) as backend:
        run(issue_as_it_did(backend))
    document = json.loads(content(api.DownloadPacket(packet_id="PKT-000001")))
    assert check(server, document).facts["accounts"][0]["lines"][-1]["description"] == ""
    assert api.findings() == []
