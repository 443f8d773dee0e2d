"""Packets through the `counterfoil` command and the async client."""

import pytest

from counterfoil import AsyncClient
from counterfoil.proof.checking import check_text
from tests.support.command import Command
from tests.support.packing import MARCH, keep_books, signer_of


@pytest.fixture
def run(server, api, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    keep_books(api)
    return Command(server.address, api.ledger, key=signer_of(server).key)


def test_a_statement_is_made_saved_and_checked(run, tmp_path):
    period = "--start-time", "2026-03-01", "--end-time", "2026-04-01"
    assert "117.50" in run("packets", "create", "alice", "income", *period).stdout
    assert "Saved PKT-000001.json" in run("packets", "download", "PKT-000001").stdout
    run("packets", "download", "PKT-000001", "-o", "march.pdf")
    assert (tmp_path / "march.pdf").read_bytes().startswith(b"%PDF")
    for name in ("PKT-000001.json", "march.pdf"):
        said = run("check", name).stdout
        assert said.startswith("The statement PKT-000001 is genuine.")
        for_anyone, for_auditors = said.split("Details for auditors:")
        assert "Backdated fee" in for_anyone
        for detail in ("has its own number", "Content hash"):
            assert detail in for_auditors and detail not in for_anyone

    saved = tmp_path / "PKT-000001.json"
    altered = saved.read_text().replace("117.50", "917.50")
    saved.write_text(altered)
    assert "changed after it was signed" in run("check", saved, code=1).stdout
    assert "File exists" in run("packets", "download", "PKT-000001", code=2).stderr
    assert saved.read_text() == altered


def test_a_packet_is_handed_out_and_withdrawn(run, server, tmp_path):
    first, second = (run.json("packets", "create", "alice")["packet"]["id"] for _ in range(2))
    run("packets", "deliver", first, "--recipient", "Alice")
    share = run.json("packets", "share", first, "--recipient", "Landlord")
    run("packets", "supersede", first, "--by", second)
    run("packets", "void", second, "--reason", "Wrong")
    landlord = Command(server.address, share_token=share["token"])
    assert "superseded" in landlord("packets", "open").stderr
    assert "SUPERSEDED" in run("check", "PKT-000001.json").stdout
    run("packets", "revoke", share["share_id"])
    landlord("packets", "open", "-o", "again.json", code=5)
    assert not (tmp_path / "again.json").exists()
    assert share["share_id"] in run("packets", "show", first).stdout
    assert [each["id"] for each in run.items("packets", "list", "--state", "voided")] == [second]


async def test_the_async_client_fetches_a_statement_that_checks(server, api):
    keep_books(api)
    async with AsyncClient(server.address) as client:
        made = await client.packets.create(api.ledger, ["alice"], idempotency_key="k", **MARCH)
        pieces = [each.data async for each in client.packets.download(api.ledger, made.packet.id)]
    verdict = check_text(b"".join(pieces).decode(), [signer_of(server).key])
    assert verdict.facts["content_hash"] == made.packet.content_hash
