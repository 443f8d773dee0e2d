"""The `counterfoil export` command."""

import pytest

from counterfoil.proof.notes import Signer
from tests.support.api import Api, tamper, transfer
from tests.support.command import Command
from tests.support.exporting import keys_of, lines_of, span


def test_a_directory_gets_only_what_is_new(api, tmp_path):
    run, key = Command(api.address, api.ledger), str(keys_of(api)[0])
    run("export", "--into", tmp_path, "--key", key)
    assert "Nothing is new" in run("export", "--into", tmp_path).stdout
    api.post("cash", "income", "1")
    run("export", "--into", tmp_path)
    files = sorted(tmp_path.iterdir())
    assert [span(path, api) for path in files] == [(1, 6), (7, 7)]
    assert "The export is genuine" in Command()("check", files[1], "--key", key).stdout


def test_the_audit_log_is_exported_with_its_own_event(api, tmp_path):
    run = Command(api.address, "_audit")
    first = run.json("export", "--into", tmp_path)
    api.RecordAuditEvent(category="billing", event_type="plan_changed")
    second = run.json("export", "--into", tmp_path, "--key", str(keys_of(api)[0]))
    assert second["first_position"] == first["last_position"] + 1
    text = b"".join(lines_of(tmp_path / second["path"]))
    assert b"plan_changed" in text
    assert f'"first_position":"{second["first_position"]}"'.encode() in text


def test_the_command_keeps_no_bad_file_and_overwrites_none(api, tmp_path):
    run, path = Command(api.address, api.ledger), tmp_path / "x.gz"
    run("export", "-o", path, "--key", str(Signer("counterfoil", bytes(32)).key), code=1)
    run("export", "-o", path, "--year", 1999, code=4)
    assert not list(tmp_path.iterdir())
    run("export", "-o", path, "--first", 2, "--last", 3)
    run("export", "-o", path, code=2)
    assert span(path, api) == (2, 3)


@pytest.mark.parametrize(
    "damage", ["UPDATE ledger.records SET content = content || ' '", "DELETE FROM ledger.records"]
)
def test_damage_behind_the_checkpoint_ends_the_export(start_server, tmp_path, damage):
    server = start_server()
    api = Api(server.address, "shop").set_up()
    api.PostTransactions(transactions=[transfer("cash", "income", "10") for _ in range(34)])
    api.GetCheckpoint()
    where = (
        "position = 9 AND ledger_id = (SELECT ledger_id FROM ledger.ledgers WHERE name = 'shop')"
    )
    tamper(server.database, f"{damage} WHERE {where}")
    failure = Command(server.address, "shop")("export", "--into", tmp_path, code=1)
    assert "position 9" in failure.stderr
    assert not list(tmp_path.iterdir())
