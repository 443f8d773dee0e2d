"""Delivering, superseding and voiding a packet, and the history that this leaves."""

import json
from functools import partial

import pytest

from counterfoil.proof.errors import DoesNotHold
from counterfoil.v1 import packet_pb2 as pb
from tests.support.api import race, refused
from tests.support.packing import check, content


@pytest.fixture
def packet(api):
    api.post("cash", "alice", "100")
    return api.CreatePacket(accounts=["alice"]).packet


def test_the_history_holds_each_step(api, server, packet):
    successor = api.CreatePacket(accounts=["alice", "bob"]).packet
    delivery = {"packet_id": packet.id, "recipient": "Alice", "idempotency_key": "d"}
    delivered = api.DeliverPacket(**delivery).packet
    share = api.SharePacket(packet_id=packet.reference, recipient="Landlord")
    api.RevokePacketShare(share_id=share.share_id, reason="Moved")
    api.SupersedePacket(packet_id=packet.id, successor_id=successor.reference, actor="Anna")
    history = api.GetPacket(packet_id=packet.id).history
    assert [pb.PacketEventType.Name(event.type).split("TYPE_")[1] for event in history] == [
        *("CREATED", "DELIVERED", "SHARED", "SHARE_REVOKED", "SUPERSEDED")
    ]
    assert history[2].share_id == history[3].share_id == share.share_id
    assert (history[4].successor_id, history[4].actor) == (successor.id, "Anna")
    assert api.DeliverPacket(**delivery).packet == delivered

    document = json.loads(content(api.DownloadPacket(packet_id=packet.id)))
    verdict = check(server, document)
    assert verdict.headline == "The statement PKT-000001 is genuine, but it was SUPERSEDED."
    assert "superseded by PKT-000002" in verdict.shown[0]
    assert document["content_hash"] == packet.content_hash
    del document["withdrawal"]
    with pytest.raises(DoesNotHold, match="changed or removed"):
        check(server, document)


def test_a_void_is_in_the_history_and_stops_deliveries(api, packet):
    voided = api.VoidPacket(packet_id=packet.id, reason="Wrong").packet
    assert voided.state == pb.PACKET_STATE_VOIDED
    _, step = api.GetPacket(packet_id=packet.id).history
    assert (step.type, step.note) == (pb.PACKET_EVENT_TYPE_VOIDED, "Wrong")
    with refused("INVALID_TRANSITION", "VOIDED"):
        api.DeliverPacket(packet_id=packet.id, recipient="Alice")


def test_deliveries_made_at_once_are_all_in_the_history(api, packet):
    race([partial(api.DeliverPacket, packet_id=packet.id, recipient="Alice")] * 8)
    assert len(api.GetPacket(packet_id=packet.id).history) == 9
