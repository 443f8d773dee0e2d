from tests.support.api import day


def write(api):
    api.open("deposits", "liability", owner="Zoë")
    api.post("cash", "deposits", "500", effective_time=day("2026-01-05"))
    first = api.CreatePacket(accounts=["deposits"], start_time=day("2026-01-01")).packet.id
    api.DeliverPacket(packet_id=first, recipient="Zoë", note="by post")
    share = api.SharePacket(packet_id=first, recipient="her landlord")
    api.RevokePacketShare(share_id=share.share_id, reason="moved")
    second = api.CreatePacket(accounts=["deposits", "bob"], end_time=day("2026-02-01")).packet.id
    api.SupersedePacket(packet_id=first, successor_id=second, reason="one more account")
    api.VoidPacket(packet_id=second, reason="made in error")
