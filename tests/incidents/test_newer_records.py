"""A record from a newer release is not damage, and damage cannot pose as such a record."""

import json
from datetime import UTC, datetime
from hashlib import sha256

import pytest

from counterfoil.proof.exports import kind_and_entries_digest
from counterfoil.proof.records import record_hash
from counterfoil_service.integrity.keys.keyring import Keyring
from tests.support.api import ledger_id, refused, tamper
from tests.support.harness import query
from tests.support.probes import wait_for_problem


def append_sealed(api, event):
    """Appends a validly signed record, as a newer release might, and none of its derived rows."""
    server, head, ledger = api.server, api.head(), api.GetLedger().ledger
    key = Keyring(server.data_dir / "keys").signing_key()
    content = json.dumps(
        {"version": 1, "salt": "0" * 32, "principal": "p", "event": event}
    ).encode()
    time, content_hash = datetime.now(UTC), sha256(content).digest()
    place = head.position + 1, time, bytes.fromhex(head.hash), content_hash
    hash = record_hash(bytes.fromhex(ledger.uid), *place, kind_and_entries_digest(content, time)[1])
    query(
        server.database.admin_url,
        "INSERT INTO ledger.records (ledger_id, position, time, previous_hash, content_hash, hash, "
        "signature, key_id, content) VALUES ($1, $2, $3, $4, $5, $6, $7, $8, $9)",
        *(ledger_id(server.database, api.ledger), *place, hash, key.sign(hash), key.id, content),
    )


@pytest.mark.parametrize(
    "event",
    [{"kind": "of_the_future"}, {"kind": "time_zone_set", "time_zone": "UTC", "dry_run": True}],
    ids=["kind", "field"],
)
def test_a_record_from_a_newer_release_cannot_be_checked_and_is_not_damage(books, event):
    append_sealed(books, event)
    with refused("NEWER_RECORD"):
        books.Verify()
    wait_for_problem(books, "a newer release wrote it")
    assert not books.ListIncidents().incidents


def test_a_forger_cannot_pass_damage_off_as_a_newer_record(books):
    content = """'{"version":1,"salt":"","principal":"","event":{"kind":"of_the_future"}}'::bytea"""
    tamper(
        books.server.database,
        f"UPDATE ledger.records SET content = {content}, content_hash = sha256({content}) "
        f"WHERE hash = '\\x{books.posted.hash}'",
    )
    assert books.findings() == [(books.posted.position, "RECORD_UNREADABLE")]
    assert books.ListIncidents().incidents
