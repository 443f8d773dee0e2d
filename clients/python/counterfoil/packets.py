"""The operations of PacketService. A `packet_id` may also be a reference such as PKT-000007."""

from collections.abc import Sequence
from datetime import datetime

from counterfoil import packet_values as values
from counterfoil.calls import Call, Pages, Stream
from counterfoil.operations import Feature, TransportT, iteration, operation
from counterfoil.v1 import packet_pb2 as pb


class Packets(Feature[TransportT]):
    @operation
    def create(
        self,
        ledger: str,
        accounts: Sequence[str],
        *,
        idempotency_key: str,
        period: str | None = None,
        start_time: datetime | None = None,
        end_time: datetime | None = None,
        actor: str | None = None,
    ) -> Call[values.PacketResult]:
        """Freezes a statement of some accounts for a period, as the ledger stands now."""
        return Call(pb.CreatePacketRequest, locals(), values.PacketResult, long=True)

    @operation
    def create_month_end(
        self,
        ledger: str,
        month: str,
        *,
        idempotency_key: str,
        verify: bool = False,
        actor: str | None = None,
    ) -> Call[values.PacketResult]:
        """Freezes the reconciliation of a month such as "2025-03", as the ledger stands now."""
        return Call(pb.CreateMonthEndRequest, locals(), values.PacketResult, long=True)

    @operation
    def get(self, ledger: str, packet_id: str) -> Call[values.PacketHistory]:
        """Returns a packet's summary and its history."""
        return Call(pb.GetPacketRequest, locals(), values.PacketHistory)

    @iteration
    def list(
        self,
        ledger: str,
        *,
        account: str | None = None,
        state: values.PacketState | str | None = None,
        type: values.PacketType | str | None = None,
        page_size: int | None = None,
    ) -> Pages[values.Packet]:
        """Yields packets in the order they were made."""
        return Pages(pb.ListPacketsRequest, locals(), values.Packet, "packets")

    @iteration
    def download(self, ledger: str, packet_id: str) -> Stream[values.Piece]:
        """Yields the pieces of the JSON file that `counterfoil check` reads."""
        return Stream(pb.DownloadPacketRequest, locals(), values.Piece)

    @iteration
    def render(self, ledger: str, packet_id: str) -> Stream[values.Piece]:
        """Yields the pieces of the PDF, which has the JSON file attached."""
        return Stream(pb.RenderPacketRequest, locals(), values.Piece)

    @operation
    def deliver(
        self,
        ledger: str,
        packet_id: str,
        recipient: str,
        *,
        idempotency_key: str,
        note: str | None = None,
        actor: str | None = None,
    ) -> Call[values.PacketResult]:
        """Records that the packet was handed to someone. The server sends nothing."""
        return Call(pb.DeliverPacketRequest, locals(), values.PacketResult)

    @operation
    def share(
        self,
        ledger: str,
        packet_id: str,
        *,
        idempotency_key: str,
        recipient: str | None = None,
        expire_time: datetime | None = None,
        actor: str | None = None,
    ) -> Call[values.Share]:
        """Makes a token that opens this one packet, for 30 days by default."""
        return Call(pb.SharePacketRequest, locals(), values.Share)

    @operation
    def revoke_share(
        self,
        ledger: str,
        share_id: str,
        *,
        idempotency_key: str,
        reason: str | None = None,
        actor: str | None = None,
    ) -> Call[values.Revocation]:
        """Ends a share at once, even while its ledger has an incident."""
        return Call(pb.RevokePacketShareRequest, locals(), values.Revocation)

    @iteration
    def open_shared(self, token: str, *, pdf: bool = False) -> Stream[values.Piece]:
        """Yields the pieces of a shared packet's file. It needs no other credentials."""
        return Stream(pb.OpenSharedPacketRequest, locals(), values.Piece)

    @operation
    def supersede(
        self,
        ledger: str,
        packet_id: str,
        successor_id: str,
        *,
        idempotency_key: str,
        reason: str | None = None,
        actor: str | None = None,
    ) -> Call[values.PacketResult]:
        """Marks a packet as replaced by a later one."""
        return Call(pb.SupersedePacketRequest, locals(), values.PacketResult)

    @operation
    def void(
        self,
        ledger: str,
        packet_id: str,
        reason: str,
        *,
        idempotency_key: str,
        actor: str | None = None,
    ) -> Call[values.PacketResult]:
        """Withdraws a packet. Its files show the reason from then on."""
        return Call(pb.VoidPacketRequest, locals(), values.PacketResult)
