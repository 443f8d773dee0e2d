"""Detecting old backups, cut tails and rewritten histories, and accepting a rollback."""

import shutil

import pytest

from counterfoil.proof.checkpoints import open_checkpoint
from counterfoil.proof.notes import parse_keys
from tests.support.api import Api, Refused, refused
from tests.support.audited_site import Site, all_findings
from tests.support.command import Command


@pytest.fixture
def site(start_server, tmp_path):
    return Site(start_server(), tmp_path)


def resolve_incidents(api):
    for incident in api.ListIncidents(ledger="", state="INCIDENT_STATE_OPEN").incidents:
        api.ResolveIncident(ledger="", incident_id=incident.id, note="the loss was accepted")


def assert_takes_no_write(write):
    with pytest.raises(Refused) as caught:
        write()
    assert caught.value.code == "FAILED_PRECONDITION", caught.value


def test_an_old_backup_is_caught_and_can_be_accepted_as_a_new_epoch(site, postgres):
    server = site.server
    site.ledger("books", 2)
    site.watch("books", state="early")
    server.stop()
    backup = postgres.create_database(f"TEMPLATE {server.database.name}")
    server.start()
    site.api("books").post("cash", "income", "1")
    site.watch("books")
    site.api("books").post("cash", "income", "2")  # These two get a checkpoint only at shutdown.
    site.api("later").CreateLedger()
    site.api("books").Verify()
    server.stop()
    abandoned = site.anchors.read("books").note
    server.database_url = backup.service_url
    server.start()
    api, later = site.api("books"), site.api("later")

    assert_takes_no_write(later.CreateLedger)
    assert {("books", 9, "CHECKPOINT_MISMATCH"), ("later", 1, "LEDGER_MISSING")} < {
        *all_findings(api)
    }
    assert_takes_no_write(lambda: api.post("cash", "income", "3"))
    with refused("CHECKPOINT_REFUSED"):
        api.GetCheckpoint()

    assert "/epoch-2\n" in site.administer("accept-rollback", "--ledger=_audit", "--reason=fire")
    accepted = api.AcceptRollback(reason="fire", idempotency_key="once")
    again = api.AcceptRollback(reason="fire", idempotency_key="once")
    assert (accepted.epoch.number, accepted.epoch.position) == (2, 9)
    assert accepted.epoch.abandoned_checkpoint == abandoned
    assert (again.replayed, again.epoch) == (True, accepted.epoch)
    assert "Epoch 2" in Command(server.address, "later")("accept-rollback", "--reason=fire").stdout
    assert all_findings(api) == []
    assert later.head().position == 2
    resolve_incidents(api)
    assert api.post("cash", "income", "3").position == 10

    alarm = site.watch("books", code=1).stderr
    assert all(word in alarm for word in ("NEW EPOCH", "fire", "--accept-epoch 2"))
    assert "The 9 records seen before are NOT all" in alarm
    assert (
        "The 8 records seen before are proved" in site.watch("books", state="early", code=1).stderr
    )
    site.watch("books", "--accept-epoch", 3, code=1)
    assert "NEW EPOCH" in site.watch("books", "--accept-epoch", 2).stderr
    assert site.watch("books").stderr == ""


@pytest.mark.slow
@pytest.mark.parametrize("anchor", ["sound", "unreadable", "missing"])
def test_a_backup_from_before_an_epoch_does_not_give_its_number_out_again(
    site, postgres, tmp_path, anchor
):
    server = site.server
    site.ledger("books", 2)
    server.stop()
    backup = postgres.create_database(f"TEMPLATE {server.database.name}")
    files = shutil.copytree(server.data_dir, tmp_path / "backup")
    server.start()
    site.cut("books", keep=7)
    numbers = [site.api("books").AcceptRollback(reason="first loss").epoch.number]
    resolve_incidents(site.api("books"))
    site.watch("books")

    for _ in range(2):
        server.stop()
        shutil.rmtree(server.data_dir)
        shutil.copytree(files, server.data_dir)
        server.database_url = postgres.create_database(f"TEMPLATE {backup.name}").service_url
        if anchor == "unreadable":
            site.anchor_file("books").write_text("damaged")
        elif anchor == "missing":
            site.anchor_file("books").unlink()
        force = [] if anchor == "unreadable" else ["--force"]
        note = site.administer("accept-rollback", "--ledger=books", "--reason=fire", *force)
        numbers.append(open_checkpoint(note, parse_keys(site.key)).origin.epoch)
        assert numbers[-1] > numbers[-2]
        server.start()
        assert "NEW EPOCH" in site.watch("books", "--accept-epoch", numbers[-1]).stderr


def test_someone_with_the_database_and_all_the_keys_is_caught_by_outsiders(site, tmp_path):
    api = site.ledger("books", 2)
    paid = api.post("cash", "income", "950")
    receipt = tmp_path / "receipt.json"
    receipt.write_text(api.GetReceipt(transaction_id=paid.id).receipt)
    site.watch("books", "--since", receipt)
    seen = (tmp_path / "books-state").read_text()

    site.server.stop()
    site.cut("books", keep=8)
    shutil.rmtree(site.server.data_dir / "checkpoints")
    api = Api(site.server.start().address, "books")
    assert "shrunk" in site.watch("books", code=1).stderr
    # The rewritten history is first as long as the old one, and then longer.
    for amount in ("95", "1"):
        api.post("cash", "income", amount)
        assert all_findings(api) == []
        assert "FORK" in site.watch("books", code=1).stderr
        assert "FORK" in site.watch("books", "--since", receipt, state="new", code=1).stderr

    assert (tmp_path / "books-state").read_text() == seen
    forks = [
        [open_checkpoint(path.read_text(), parse_keys(site.key)) for path in sorted(kept.iterdir())]
        for kept in tmp_path.glob("books-state.fork-*")
    ]
    assert sorted((earlier.size, later.size) for earlier, later in forks) == [
        (9, n) for n in (8, 9, 10)
    ]
    Command()("check", receipt, "--key", site.key)


def test_a_running_server_goes_on_after_a_rollback_is_accepted(site):
    api = site.ledger("books", 3)
    api.FreezeLedger(reason="a freeze is no obstacle")
    stale = site.anchor_file("books")
    api.UnfreezeLedger(reason="lost with the rest")
    api.GetCheckpoint()
    before = stale.read_text()
    site.cut("books", keep=10)
    assert_takes_no_write(lambda: api.UnfreezeLedger(reason="too soon"))
    api.AcceptRollback(reason="failover")
    stale.write_text(before)  # As if the server had crashed before it moved the anchor.
    resolve_incidents(api)
    api.UnfreezeLedger(reason="open again")
    assert "/epoch-2\n12\n" in api.GetCheckpoint().checkpoint

    stale.write_text(before.replace("\n11\n", "\n10\n"))
    assert api.findings() == [(0, "CHECKPOINT_UNREADABLE")]
    by_the_clock = api.AcceptRollback(reason="the file was damaged").epoch.number
    assert by_the_clock > 3

    resolve_incidents(api)
    site.watch("books")
    site.cut("books", keep=0)
    assert ("books", 1, "LEDGER_MISSING") in all_findings(api)
    site.watch("books", code=1)
    assert api.AcceptRollback(reason="all gone").epoch.number == by_the_clock + 1
    assert all_findings(api) == []


def test_a_running_server_finds_a_lost_ledger_that_another_process_began_again(site):
    api = site.ledger("books")
    site.cut("books", keep=0)
    assert ("books", 1, "LEDGER_MISSING") in all_findings(api)
    site.administer("accept-rollback", "--ledger=books", "--reason=all gone")
    assert api.findings() == []
    resolve_incidents(api)
    api.open("cash")
    assert api.head().position == 4
