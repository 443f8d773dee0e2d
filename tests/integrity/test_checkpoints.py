"""Checkpoints follow writes, are never signed over damage, and survive a rotation of keys."""

import pytest

from tests.support.api import refused, tamper, transfer
from tests.support.audited_site import Site, all_findings
from tests.support.command import Command
from tests.support.harness import wait_until


@pytest.fixture
def site(start_server, tmp_path):
    return Site(start_server(), tmp_path)


def test_checkpoints_follow_writes_automatically_even_after_a_crash_or_a_disk_failure(site):
    api = site.ledger("books")
    api.post("cash", "income", "1")
    wait_until(lambda: site.anchors.read("books").size == 7)

    locks = site.server.data_dir / "checkpoints" / "locks"
    locks.rename(locks.with_name("away"))
    locks.touch()
    api.post("cash", "income", "1")
    with refused("CHECKPOINT_STORAGE_FAILED"):
        api.GetCheckpoint()
    assert api.post("cash", "income", "1").position == 9
    wait_until(lambda: "checkpoint directory" in site.server.output())

    site.server.kill()
    assert site.anchors.read("books").size == 7
    locks.unlink()
    site.server.start()
    wait_until(lambda: site.anchors.read("books").size == 9)


def test_nothing_is_signed_for_what_an_administrator_changed(site):
    database = site.server.database

    def of(ledger):
        return f"ledger_id = (SELECT ledger_id FROM ledger.ledgers WHERE name = '{ledger}')"

    forged = "hash = sha256('forged')"
    changes = {
        "entry": "UPDATE ledger.entries SET amount = amount + 1 WHERE position = 60",
        "old-node": f"UPDATE ledger.tree_nodes SET {forged} WHERE position = 32",
        "new-node": f"UPDATE ledger.tree_nodes SET {forged} WHERE position = 64 AND level = 6",
        "old-leaf": f"UPDATE ledger.records SET {forged} WHERE position = 33",
    }
    for ledger, change in changes.items():
        api = site.ledger(ledger, 28)
        with site.unsigned(ledger):
            api.PostTransactions(transactions=[transfer("cash", "income", "1") for _ in range(40)])
            tamper(database, f"{change} AND {of(ledger)}")
        with refused("CHECKPOINT_REFUSED"):
            api.GetCheckpoint()
        assert site.anchors.read(ledger).size == 34
        with refused("CHECKPOINT_REFUSED"):
            api.AcceptRollback(reason="damage is no rollback", force=True)

    api = site.ledger("epoch", 2)
    site.cut("epoch", keep=7)
    tamper(
        database,
        "INSERT INTO ledger.settings SELECT 7, ledger_id, 'epoch', '2' FROM ledger.ledgers "
        "WHERE name = 'epoch'",
    )
    assert (8, "CHECKPOINT_MISMATCH") in api.findings()
    with refused("CHECKPOINT_REFUSED"):
        api.GetCheckpoint()

    api = site.ledger("receipt")
    first, second = (api.post("cash", "income", "1") for _ in range(2))
    api.GetCheckpoint()
    tamper(
        database,
        f"UPDATE ledger.records SET time = '2020-01-01' WHERE position = 7 "
        f"AND {of('receipt')}; INSERT INTO ledger.reversals (ledger_id, position, original, id) "
        "SELECT ledger_id, 6, 8, 'txn_6_00000000' FROM ledger.ledgers WHERE name = 'receipt'",
    )
    for transaction in (first, second):
        with refused("BROKEN_RECORD"):
            api.GetReceipt(transaction_id=transaction.id)


def test_keys_rotate_under_a_running_server_and_old_evidence_still_holds(site, tmp_path):
    api, command = site.ledger("books"), Command(site.server.address, "books")
    first = api.post("cash", "income", "1")
    old, new, keys = (tmp_path / name for name in ("old", "new", "keys"))
    command("receipt", first.id, "-o", old)
    site.watch("books")

    record_key = site.administer("keys", "rotate", "record").strip()
    verifier_key = site.administer("keys", "rotate", "checkpoint").strip()
    assert api.GetCheckpoint().verifier_key == verifier_key != site.key
    api.post("cash", "income", "2")
    assert api.ListRecords(after_position=7).records[0].key_id == record_key
    assert all_findings(api) == []
    audit = api.ListRecords(ledger="_audit").records
    assert sum("key_rotated" in record.content for record in audit) == 2

    command("receipt", first.id, "-o", new)
    command("export", "-o", tmp_path / "export", "--key", site.key)
    for key in (site.key, verifier_key):
        for file in (new, tmp_path / "export"):
            command("check", file, "--key", key)
    assert "not signed by the key" in command("check", old, "--key", verifier_key, code=1).stdout
    keys.write_text(command("keys", "--key", site.key).stdout)
    assert keys.read_text().split() == [site.key, verifier_key]
    for receipt in (old, new):
        command("check", receipt, "--key", keys)
    assert f"handed over to {verifier_key}" in site.watch("books", "--since", new).stderr
