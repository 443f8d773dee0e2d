"""Where the lines of a correction show their descriptions."""

import io

import pytest
from pypdf import PdfReader

from counterfoil_service.domain.posting import posting
from counterfoil_service.domain.posting.posting import Correct, Draft, Line
from tests.support.api import entries
from tests.support.command import Command
from tests.support.harness import run
from tests.support.packing import check, content, statement
from tests.support.second_backend import beside


@pytest.fixture
def rent(api):
    return api.post("cash", "alice", "100", description="Rent")


def unsigned(api, account):
    """Returns an account's descriptions, on which the report and ListEntries must agree."""
    lines = [line for reply in api.GetAccountStatement(account=account) for line in reply.lines]
    listed = [entry.description for entry in api.ListEntries(account=account).entries]
    assert [line.description for line in lines if line.date] == listed
    return listed


def signed(api, server, account):
    (facts,) = check(server, statement(api, account)).facts["accounts"]
    return [line["description"] for line in facts["lines"]]


def test_no_line_of_a_correction_or_a_reversal_is_blank(api, server, rent):
    fixed = api.Correct(
        transaction_id=rent.id, reason="Typo", entries=entries("cash", "alice", "90")
    ).transaction
    api.Reverse(transaction_id=fixed.id, reason="Bounced")
    expected = ["Rent", f"Reversal of {rent.id}", "Correction of Rent", f"Reversal of {fixed.id}"]
    assert unsigned(api, "alice") == signed(api, server, "alice") == expected
    pdf = content(api.RenderPacket(packet_id="PKT-000001"))
    assert "Correction of Rent" in PdfReader(io.BytesIO(pdf)).pages[0].extract_text()
    journal = Command(server.address, api.ledger)("reports", "journal").stdout
    assert f"({fixed.id}) Correction of Rent\n" in journal
    assert [each.id for each in api.ListTransactions(text="rent").transactions] == [
        rent.id,
        fixed.id,
    ]
    assert api.findings() == []


def test_the_right_customers_statement_holds_none_of_the_wrong_ones_words(api, server, rent):
    api.Correct(transaction_id=rent.id, reason="Not hers", entries=entries("cash", "bob", "100"))
    assert unsigned(api, "bob") == signed(api, server, "bob") == [f"Correction of {rent.id}"]
    assert "Rent" not in str(statement(api, "bob"))


def test_a_replacement_recorded_blank_is_described_only_where_nothing_is_signed(
    api, server, rent, monkeypatch
):
    async def correct_as_release_0_1_0_did(backend):
        monkeypatch.setattr(posting, "name_original", lambda replacement, original: replacement)
        draft = Draft((Line("cash", "90"), Line("alice", "-80"), Line("bob", "-10")))
        command = Correct(rent.id, "Typo", replacement=draft, idempotency_key="k")
        await backend.writer.write(await backend.ledgers.get(api.ledger), command, "tester")

    with beside(server) as backend:
        run(correct_as_release_0_1_0_did(backend))
    assert unsigned(api, "alice")[-1] == "Correction of Rent"
    assert unsigned(api, "bob") == [f"Correction of {rent.id}"]
    assert signed(api, server, "alice")[-1] == ""
    assert api.findings() == []
