"""A revoked share stays revoked, and a share can be revoked whatever state its ledger is in."""

import shutil
from functools import partial

import pytest

from counterfoil.v1.packet_pb2 import PACKET_EVENT_TYPE_SHARE_REVOKED
from counterfoil_service.features.packets.shares.tokens import token_hash
from tests.support.api import Api, Refused, race, refused, tamper
from tests.support.command import Command
from tests.support.credentials import bearing, make_token
from tests.support.harness import Server, query, wait_until
from tests.support.packing import content

SET_OWNER = "UPDATE ledger.accounts SET owner = '{}' WHERE position = 3"


@pytest.fixture
def server(start_server):
    return start_server("--sweep-rest-seconds", 3600)


@pytest.fixture
def api(server):
    api = Api(server.address, "books").set_up()
    api.post("cash", "income", "1")
    api.CreatePacket(accounts=["cash"])
    return api


def share(api):
    return api.SharePacket(packet_id="PKT-000001")


def assert_closed(api, share):
    with refused("INVALID_SHARE_TOKEN"):
        content(api.OpenSharedPacket(token=share.token))


def marker(server, share):
    return server.data_dir / "revoked-shares" / token_hash(share.token).hex()


def open_incident(server, api):
    tamper(server.database, SET_OWNER.format("x"))
    assert api.findings() == [(3, "ROW_CHANGED")]


def resolve(server, api):
    tamper(server.database, SET_OWNER.format(""))
    for incident in api.ListIncidents(state="INCIDENT_STATE_OPEN").incidents:
        api.ResolveIncident(incident_id=incident.id, note="put back")


def wait_until_recorded(server):
    wait_until(lambda: not list(server.data_dir.glob("share-revocations/*.json")))


def revocations(api):
    history = api.GetPacket(packet_id="PKT-000001").history
    return [event for event in history if event.type == PACKET_EVENT_TYPE_SHARE_REVOKED]


def test_deleting_a_revocations_row_does_not_open_the_share(server, api):
    revoked, kept = share(api), share(api)
    assert not api.RevokePacketShare(share_id=revoked.share_id).pending
    api.GetCheckpoint()
    tamper(server.database, "DELETE FROM ledger.packet_shares WHERE revoked")
    assert_closed(api, revoked)
    assert content(api.OpenSharedPacket(token=kept.token))
    with refused("INVALID_TRANSITION"):
        api.RevokePacketShare(share_id=revoked.share_id)


def test_a_share_is_revoked_during_an_incident_and_recorded_after_it(server, api):
    earlier, leaked = share(api), share(api)
    api.RevokePacketShare(share_id=earlier.share_id, idempotency_key="earlier")
    head = api.head()
    api = bearing(make_token(server, "anna", "admin"), server, "books")
    open_incident(server, api)
    fields = {"share_id": leaked.share_id, "idempotency_key": "k", "actor": "Bo", "reason": "leak"}

    replies = race([partial(api.RevokePacketShare, **fields)] * 6)
    assert sorted(reply.replayed for reply in replies) == [False] + [True] * 5
    assert {(reply.pending, reply.packet.reference) for reply in replies} == {(True, "PKT-000001")}
    assert_closed(api, leaked)
    assert api.head() == head
    _, audited = api.ListAuditEvents(event_type="packet_share_revoked").events
    assert (audited.principal, audited.metadata["pending"]) == ("anna", "true")

    again = api.RevokePacketShare(share_id=earlier.share_id, idempotency_key="earlier")
    assert (again.replayed, again.pending) == (True, False)
    for reason, changed in [
        ("INVALID_TRANSITION", {"idempotency_key": "other"}),
        ("IDEMPOTENCY_KEY_REUSED", {"reason": "other"}),
        ("IDEMPOTENCY_KEY_REUSED", {"idempotency_key": "earlier"}),
        ("SHARE_NOT_FOUND", {"idempotency_key": "other", "share_id": "shr_3_00000000"}),
    ]:
        with refused(reason):
            api.RevokePacketShare(**fields | changed)

    api = Api(server.restart().address, "books", api.metadata)
    assert api.RevokePacketShare(**fields).replayed
    resolve(server, api)
    wait_until_recorded(server)
    last = api.RevokePacketShare(**fields)
    assert (last.replayed, last.pending, last.packet) == (True, False, replies[0].packet)
    _, recorded = revocations(api)
    assert (recorded.principal, recorded.actor, recorded.note) == ("anna", "Bo", "leak")
    assert api.findings() == []


def test_nothing_is_appended_to_a_damaged_head(start_server):
    server = start_server("--on-incident", "alert")
    api = Api(server.address, "books").set_up()
    api.CreatePacket(accounts=["cash"])
    leaked = share(api)
    last = api.post("cash", "income", "1").position
    api.GetCheckpoint()
    books = "ledger_id = (SELECT ledger_id FROM ledger.ledgers WHERE name = 'books')"
    tamper(
        server.database,
        f"DELETE FROM ledger.records WHERE {books} AND position = {last};"
        "DELETE FROM ledger.packets",
    )
    said = Command(server.address, "books")("packets", "revoke", leaked.share_id).stdout
    assert "will record this once it accepts writes again" in said
    assert_closed(api, leaked)
    newest = f"SELECT max(position) FROM ledger.records WHERE {books}"
    assert query(server.database.admin_url, newest) == [(last - 1,)]


@pytest.mark.slow
def test_a_share_whose_row_is_gone_is_not_opened_again_by_the_repair(start_server):
    server = start_server("--on-incident", "alert")
    api = Api(server.address, "books").set_up()
    api.CreatePacket(accounts=["cash"])
    leaked = share(api)
    api = Api(server.restart().address, "books")  # The restart empties the row cache.
    tamper(server.database, "DELETE FROM ledger.packet_shares")
    assert api.RevokePacketShare(share_id=leaked.share_id).pending
    as_owner = Server(server.data_dir, database_url=server.database.admin_url)
    assert as_owner.administer("repair", "--ledger", "books").returncode == 0
    assert_closed(api, leaked)
    wait_until_recorded(server)
    assert len(revocations(api)) == 1


def test_a_revocation_is_recorded_even_if_its_key_is_taken_while_it_waits(server, api, tmp_path):
    leaked = share(api)
    open_incident(server, api)
    api.RevokePacketShare(share_id=leaked.share_id, idempotency_key="k")
    waiting = server.data_dir / "share-revocations"
    shutil.move(waiting, tmp_path / "aside")  # Hide the request, as if its job were slow.
    resolve(server, api)
    api.post("cash", "income", "1", idempotency_key="k")
    shutil.move(tmp_path / "aside", waiting)
    wait_until_recorded(server)
    assert [event.share_id for event in revocations(api)] == [leaked.share_id]


def test_markers_are_made_for_signed_revocations_and_not_for_forged_rows(server, api):
    innocent, revoked = share(api), share(api)
    api.RevokePacketShare(share_id=revoked.share_id)
    server.stop()
    shutil.rmtree(server.data_dir / "revoked-shares")
    position = innocent.share_id.split("_")[1]
    forge = f"UPDATE ledger.packet_shares SET revoked = true WHERE position = {position}"
    tamper(server.database, forge)
    server.start()
    wait_until(marker(server, revoked).exists)
    assert not marker(server, innocent).exists()


def test_no_share_opens_while_the_data_directory_is_away(server, api):
    given, directory = share(api), server.data_dir
    for leaves_empty_directory in (False, True):
        away = directory.rename(directory.with_name("away"))
        if leaves_empty_directory:
            directory.mkdir()
        for call in (
            lambda: content(api.OpenSharedPacket(token=given.token)),
            lambda: api.RevokePacketShare(share_id=given.share_id),
        ):
            with pytest.raises(Refused, match="UNAVAILABLE DATA_DIRECTORY_UNAVAILABLE"):
                call()
        assert directory.exists() == leaves_empty_directory
        assert not (directory / "revoked-shares").exists()
        shutil.rmtree(directory, ignore_errors=True)
        away.rename(directory)
        assert content(api.OpenSharedPacket(token=given.token))
