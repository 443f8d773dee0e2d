"""Old backups, cut tails, lost ledgers and rewritten histories, and who catches each."""

import shutil
import subprocess
from contextlib import AsyncExitStack, contextmanager

import pytest

from counterfoil.proof.checkpoints import open_checkpoint
from counterfoil.proof.notes import parse_keys
from counterfoil_service.domain.chain.registry import row_types
from counterfoil_service.integrity.checkpoints.anchors import Anchors
from counterfoil_service.integrity.keys.keyring import Keyring
from counterfoil_service.runtime.fenced_locks import FencedLocks
from tests.support.api import Api, Refused, refused, tamper, transfer
from tests.support.command import Command
from tests.support.harness import BIN, environment, run, wait_until


class Site:
    """A server that may be damaged, with an auditor who has its key and a directory."""

    def __init__(self, server, directory):
        self.server, self.directory = server, directory
        self.key = self.api("books").GetVerifierKeys().verifier_keys[0]
        self.anchors = Anchors(server.data_dir / "checkpoints", Keyring(server.data_dir / "keys"))

    def api(self, ledger):
        return Api(self.server.address, ledger)

    def ledger(self, name, transactions=0):
        """Records 1 to 6 set it up."""
        api = self.api(name).set_up()
        for _ in range(transactions):
            api.post("cash", "income", "10")
        api.GetCheckpoint()
        return api

    def cut(self, ledger, keep):
        """What putting back an old backup of one ledger comes to."""
        which = f"(SELECT ledger_id FROM ledger.ledgers WHERE name = '{ledger}')"
        tables = sorted((kind.table for kind in row_types()), key=lambda name: name == "ledgers")
        deletions = (
            f"DELETE FROM ledger.{table} WHERE ledger_id = {which} AND position > {keep}"
            for table in tables
        )
        tamper(self.server.database, ";".join(deletions))

    def anchor_file(self, ledger):
        (path,) = (self.server.data_dir / "checkpoints").glob(f"{ledger}.*.checkpoint")
        return path

    @contextmanager
    def unsigned(self, ledger):
        """Keeps the server from making a checkpoint meanwhile, as another replica would."""
        anchor = self.anchor_file(ledger)
        stack, locks = AsyncExitStack(), FencedLocks(anchor.parent / "locks")
        run(stack.enter_async_context(locks.hold(anchor.stem, wait=True)))
        try:
            yield
        finally:
            run(stack.aclose())

    def watch(self, ledger, *arguments, state="state", code=0):
        command = Command(self.server.address, ledger, key=self.key)
        state = self.directory / f"{ledger}-{state}"
        return command("watch", "--once", "--state", state, *arguments, code=code)

    def administer(self, *arguments):
        storage = ["--data-dir", self.server.data_dir, "--database-url", self.server.database_url]
        command = [BIN / "counterfoil-server", *arguments, *storage]
        return subprocess.check_output(command, env=environment(), text=True)


@pytest.fixture
def site(start_server, tmp_path):
    return Site(start_server(), tmp_path)


def findings(api):
    return [(each.ledger, each.position, each.reason) for each in api.Verify(ledger="").findings]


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
    site.api("books").post("cash", "income", "2")  # Only the shutdown signs for these.
    site.api("later").CreateLedger()
    site.api("books").Verify()
    server.stop()
    abandoned = site.anchors.read("books").note
    server.database_url = backup.service_url
    server.start()
    api, later = site.api("books"), site.api("later")

    assert_takes_no_write(later.CreateLedger)
    assert {("books", 9, "CHECKPOINT_MISMATCH"), ("later", 1, "LEDGER_MISSING")} < {*findings(api)}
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
    assert findings(api) == []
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
    for amount in ("95", "1"):  # A rewritten history of the same length, and then a longer one.
        api.post("cash", "income", amount)
        assert findings(api) == []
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
    assert ("books", 1, "LEDGER_MISSING") in findings(api)
    site.watch("books", code=1)
    assert api.AcceptRollback(reason="all gone").epoch.number == by_the_clock + 1
    assert findings(api) == []


def test_a_running_server_finds_a_lost_ledger_that_another_process_began_again(site):
    api = site.ledger("books")
    site.cut("books", keep=0)
    assert ("books", 1, "LEDGER_MISSING") in findings(api)
    site.administer("accept-rollback", "--ledger=books", "--reason=all gone")
    assert api.findings() == []
    resolve_incidents(api)
    api.open("cash")
    assert api.head().position == 4


def test_checkpoints_follow_writes_unasked_even_after_a_crash_or_a_failing_disk(site):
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
    assert findings(api) == []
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
