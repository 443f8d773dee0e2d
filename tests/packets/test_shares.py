"""Sharing a packet, and opening it with the share's token."""

import json
from datetime import timedelta

import pytest

from counterfoil.proof.errors import DoesNotHold
from counterfoil_service.integrity.keys.keyring import KeyKind, Keyring
from tests.support.api import Api, Refused, refused
from tests.support.harness import query
from tests.support.packing import check, content, statement


@pytest.fixture
def packet(api):
    api.post("cash", "alice", "100")
    return api.CreatePacket(accounts=["alice"]).packet


def opened(api, token, **fields):
    return content(api.OpenSharedPacket(token=token, **fields))


def test_a_share_opens_one_packet_until_it_is_revoked(both, packet):
    api, other = both
    api.CreatePacket(accounts=["bob"])
    share = api.SharePacket(packet_id=packet.id, idempotency_key="s")
    again = other.SharePacket(packet_id=packet.id, idempotency_key="s")
    second = api.SharePacket(packet_id=packet.id)
    assert again.replayed and again.token == share.token != second.token
    assert opened(other, share.token) == content(api.DownloadPacket(packet_id=packet.id))
    api.FreezeLedger(reason="Audit")
    api.RevokePacketShare(share_id=share.share_id)
    with refused("INVALID_SHARE_TOKEN"):
        opened(other, share.token)
    with refused("INVALID_TRANSITION"):
        api.RevokePacketShare(share_id=share.share_id)
    with refused("SHARE_NOT_FOUND"):
        api.RevokePacketShare(share_id=packet.id)
    assert opened(other, second.token)


def test_every_bad_token_gets_the_same_answer(timed_api, clock):
    api = timed_api
    packet = api.CreatePacket(accounts=["alice"]).packet
    good, revoked = (api.SharePacket(packet_id=packet.id) for _ in range(2))
    api.RevokePacketShare(share_id=revoked.share_id)
    expired = api.SharePacket(packet_id=packet.id, expire_time=clock.now() + timedelta(seconds=30))
    assert opened(api, expired.token)
    clock.advance(30)
    elsewhere = [good.token.replace(api.ledger, name) for name in ("nowhere", "_audit")]
    answers = set()
    for token in ["", "\0", good.token[:-64] + "0" * 64, expired.token, revoked.token, *elsewhere]:
        with refused("INVALID_SHARE_TOKEN") as caught:
            opened(api, token)
        answers.add((caught.value.code, caught.value.message, *caught.value.metadata))
    assert len(answers) == 1


def test_a_share_is_audited_and_its_token_is_neither_stored_nor_logged(api, server, packet):
    share = api.SharePacket(packet_id=packet.id, recipient="Landlord")
    opened(api, share.token)
    api.RevokePacketShare(share_id=share.share_id)
    sql = "SELECT event_type FROM ledger.audit_events WHERE ledger = $1 ORDER BY position"
    events = [row[0] for row in query(server.database.admin_url, sql, api.ledger)]
    assert events[-3:] == ["packet_shared", "shared_packet_opened", "packet_share_revoked"]
    secret = share.token[-64:]
    stored = query(
        server.database.admin_url,
        "SELECT convert_from(content, 'UTF8') FROM ledger.records "
        "UNION ALL SELECT share::text FROM ledger.packet_shares AS share",
    )
    assert any(share.share_id in text for (text,) in stored)
    assert not any(secret in text for (text,) in stored)
    assert secret not in server.output()


def test_a_share_needs_no_other_credentials_and_survives_a_key_rotation(start_server):
    server = start_server("--require-auth")
    token = server.administer("tokens", "create", "anna", "--role", "admin").stdout.strip()
    api = Api(server.address, "books", [("authorization", f"Bearer {token}")]).set_up()
    old = statement(api, "alice")
    share = api.SharePacket(packet_id="PKT-000001", idempotency_key="s")
    for kind in KeyKind:
        server.administer("keys", "rotate", kind.value).check_returncode()
    keyring = Keyring(server.data_dir / "keys")
    assert api.SharePacket(packet_id="PKT-000001", idempotency_key="s").token == share.token

    stranger = Api(server.address, "books")
    again = json.loads(opened(stranger, share.token))
    assert again == old | {"handovers": keyring.handovers()}
    assert "anna" in again["header"]["principal"]
    with pytest.raises(Refused, match="UNAUTHENTICATED"):
        content(stranger.DownloadPacket(packet_id="PKT-000001"))
    new = statement(api, "alice")
    assert check(server, new).facts["previous_hash"] == check(server, again).facts["content_hash"]
    with pytest.raises(DoesNotHold, match="not signed by the key"):
        check(server, new | {"handovers": []})
