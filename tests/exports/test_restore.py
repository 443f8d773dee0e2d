"""`counterfoil-server restore`, which rebuilds a ledger from its exports."""

import json
import re
import shutil
from types import SimpleNamespace

import pytest

from counterfoil.proof.checking import check_text
from counterfoil.proof.checkpoints import open_checkpoint
from counterfoil.proof.merkle import check_consistency
from counterfoil_service.domain.chain.registry import event_types
from tests.support.api import Api, entries, transfer
from tests.support.exporting import keys_of, lines_of, rewritten, save, stored_rows
from tests.support.harness import Server, query
from tests.support.samples import write_all

AWKWARD = {
    "idempotency_key": "awkward",
    "entries": entries("cash", "income", "1"),
    "effective_time": {"seconds": 1_900_000_000, "nanos": 123_456_789},
    "description": 'a "quote", <b>, \\, März, 日本, \u2028, \r\n and }',
    "metadata": {"z": "1", "a": "\t", "é": "😀"},
}


@pytest.fixture(scope="module")
def old(postgres, tmp_path_factory):
    """An installation that has stopped, and the exports that it left."""
    directory = tmp_path_factory.mktemp("old")
    with Server(directory / "data", postgres.create_database()) as server:
        api = Api(server.address, "shop")
        write_all(api, server)
        posted = api.PostTransaction(**AWKWARD).transaction
        early = save(api, directory / "early.gz")
        private = save(api, directory / "private.gz", include_private_data=True)
        api.PostTransactions(transactions=[transfer("cash", "income", "1") for _ in range(2100)])
        late = save(api, directory / "late.gz", after_position=posted.position)
        return SimpleNamespace(
            server=server,
            early=early,
            private=private,
            late=late,
            part=save(api, directory / "part.gz", last_position=5),
            audit=save(api, directory / "audit.gz", ledger="_audit"),
            ahead=save(api, directory / "ahead.gz", ledger="shop-ahead"),
            abroad=save(api, directory / "abroad.gz", ledger="shop-abroad"),
            head=api.head(),
            posted=posted,
            receipt=api.GetReceipt(transaction_id=posted.id).receipt,
            keys=keys_of(api),
            checkpoint=open_checkpoint(api.GetCheckpoint().checkpoint, keys_of(api)),
        )


@pytest.fixture
def new(database, tmp_path):
    return Server(tmp_path / "data", database)


def copy(old, new, *directories):
    for name in directories:
        shutil.copytree(old.server.data_dir / name, new.data_dir / name)


def restore(server, *arguments, fails=None):
    done = server.administer("restore", *arguments)
    assert done.returncode == (1 if fails else 0), done.stderr
    assert "Traceback" not in done.stderr
    if fails:
        assert fails in done.stderr
    return done.stdout


def rows(server, ledger="shop"):
    return stored_rows(server.database, ledger)


def is_empty(server):
    return not query(server.database.admin_url, "SELECT FROM ledger.records")


def test_with_the_original_keys_every_row_comes_back_and_the_chain_goes_on(old, new):
    copy(old, new, "keys")
    restore(new, old.audit)
    shutil.copy(next(old.server.data_dir.glob("checkpoints/shop.*")), new.data_dir / "checkpoints")
    restore(new, old.private, old.late, "--private-data")
    assert rows(new) == rows(old.server)
    restore(new, old.early, old.late, fails="has a ledger 'shop' already")
    with new:
        api = Api(new.address, "shop")
        assert api.head() == old.head
        assert api.PostTransaction(**AWKWARD).replayed
        assert api.post("cash", "income", "1").position == old.head.position + 1
        assert api.findings(ledger="") == []
        assert (
            open_checkpoint(api.GetCheckpoint().checkpoint, old.keys).origin
            == old.checkpoint.origin
        )
        assert len(api.ListAuditEvents(event_type="ledger_restored").events) == 1


def test_the_exports_hold_every_kind_of_record_that_the_samples_write(old):
    lines = [line for path in (old.early, old.ahead, old.audit) for line in lines_of(path)[1:]]
    kinds = {json.loads(line)["content"]["event"]["kind"] for line in lines}
    background_kinds = {"alert_attempted", "incident_changed", "sweep_finished"}
    assert kinds | background_kinds == {kind.__struct_config__.tag for kind in event_types()}


def test_a_new_installation_needs_only_the_verifier_key(old, new):
    restore(new, old.early, old.late, fails="--key")
    said = restore(new, old.early, old.late, "--key", str(old.keys[0]))
    with new:
        api = Api(new.address, "shop")
        assert api.head() == old.head
        api.post("cash", "income", "1")
        assert api.findings(ledger="") == []
        (key,) = keys_of(api)
        assert key != old.keys[0]
        assert str(key) in said
        before, now = old.checkpoint, open_checkpoint(api.GetCheckpoint().checkpoint, [key])
        proof = api.GetConsistencyProof(old_size=before.size, new_size=now.size).hashes
        check_consistency(
            before.size, before.root, now.size, now.root, [*map(bytes.fromhex, proof)]
        )
        receipt = api.GetReceipt(transaction_id=old.posted.id).receipt
        assert check_text(receipt, [key]).shown == check_text(old.receipt, old.keys).shown


def test_damaged_or_misordered_files_write_nothing(old, new):
    copy(old, new, "keys")
    lines = lines_of(old.late)
    edited = rewritten(old.late, [*lines[:-1], lines[-1].replace(b"1.00", b"9.00")])
    restore(new, old.early, edited, fails=f"record {old.head.position} was changed")
    restore(new, old.late, old.early, fails="1 must come next")
    restore(new, old.early, old.audit, fails="a different ledger")
    assert is_empty(new)


def test_an_export_older_than_the_kept_checkpoint_is_a_rollback(old, new):
    copy(old, new, "keys", "checkpoints")
    restore(new, old.early, fails="is a rollback")
    assert is_empty(new)
    restore(new, old.audit, "--accept-rollback", "the disk burnt")
    restore(new, old.early, "--accept-rollback", "the disk burnt")
    restore(new, old.ahead)
    restore(new, old.abroad)
    with new:
        api = Api(new.address, "shop")
        api.post("cash", "income", "1")
        reply = api.GetCheckpoint()
        assert reply.epoch.number == old.checkpoint.origin.epoch + 1
        assert open_checkpoint(reply.checkpoint, old.keys).origin.epoch == reply.epoch.number
        assert reply.epoch.abandoned_checkpoint == old.checkpoint.note
        assert api.findings(ledger="") == []


def test_a_range_short_of_its_own_checkpoint_is_a_rollback_too(old, new):
    copy(old, new, "keys")
    restore(new, old.part, fails="is a rollback")
    said = restore(new, old.part, "--accept-rollback", "only this is left")
    assert re.search(r"Epoch \d{8,9} begins at record 6", said)  # The clock gave the number.


def test_an_epoch_is_numbered_by_the_clock_if_the_kept_checkpoint_may_be_an_old_one(old, new):
    copy(old, new, "keys", "checkpoints")
    restore(new, old.early, "--force", fails="--force needs --accept-rollback")
    said = restore(new, old.early, "--accept-rollback", "all from backups", "--force")
    assert re.search(r"Epoch \d{8,9} begins", said)


def test_a_restore_that_contradicts_the_kept_checkpoint_writes_nothing(old, new, start_server):
    copy(old, new, "keys")
    other = start_server(data_dir=new.data_dir)
    Api(other.address, "shop").set_up().GetCheckpoint()
    other.stop()
    restore(new, old.early, old.late, fails="an earlier ledger of this name")
    assert is_empty(new)
