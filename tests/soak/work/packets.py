"""Statements as evidence packets, with their deliveries and shares."""

from tests.soak.caller import expecting
from tests.soak.work import operation
from tests.soak.work.evidence import check_offline
from tests.support.packing import content


def _statement(api):
    """Creates a packet. Late in a soak its period is limited, or its entries would not fit."""
    period = api.chance.choice([{"period": f"{api.past():%Y-%m-%d}"}, {"end_time": api.past()}])
    if api.head().position < 20_000:
        period = api.chance.choice([period, {"start_time": api.past()}, {}])
    return api.CreatePacket(accounts=api.any_accounts(2), **period).packet.id


@operation()
def deliver_and_supersede(api):
    first, second = _statement(api), _statement(api)
    api.DeliverPacket(packet_id=first, recipient=api.text())
    api.SupersedePacket(packet_id=first, successor_id=second, reason=api.text())
    api.VoidPacket(packet_id=second, reason="made in error")
    for id in (first, second):
        check_offline(api, content(api.DownloadPacket(packet_id=id)))
    assert len(api.GetPacket(packet_id=first).history) == 3
    assert api.ListPackets(state="PACKET_STATE_VOIDED").packets


@operation()
def share_and_revoke(api):
    share = api.SharePacket(packet_id=_statement(api), recipient="a landlord")
    check_offline(api, content(api.OpenSharedPacket(token=share.token)))
    api.RevokePacketShare(share_id=share.share_id, reason="moved")
    with expecting("INVALID_SHARE_TOKEN"):
        api.OpenSharedPacket(token=share.token)


@operation()
def render(api):
    packet = api.CreatePacket(accounts=api.any_accounts(1), period=f"{api.past():%Y-%m}").packet
    check_offline(api, content(api.RenderPacket(packet_id=packet.id)))
