"""The operations of PacketService.

A packet is a signed statement or month-end report that anyone can check without the server.
A `packet_id` may also be the packet's reference, such as PKT-000007.
"""

from collections.abc import Sequence
from datetime import datetime

from counterfoil import packet_values as values
from counterfoil import wire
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
        """Makes a signed statement of some accounts for a period, as the ledger stands now."""
        request = wire.build(
            pb.CreatePacketRequest,
            ledger=ledger,
            accounts=accounts,
            idempotency_key=idempotency_key,
            period=wire.optional(period),
            start_time=wire.time(start_time),
            end_time=wire.time(end_time),
            actor=wire.optional(actor),
        )
        return Call(request, values.PacketResult, long=True)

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
        """Makes a signed report on a month such as "2025-03", as the ledger stands now."""
        request = wire.build(
            pb.CreateMonthEndRequest,
            ledger=ledger,
            month=month,
            idempotency_key=idempotency_key,
            verify=verify,
            actor=wire.optional(actor),
        )
        return Call(request, values.PacketResult, long=True)

    @operation
    def get(self, ledger: str, packet_id: str) -> Call[values.PacketHistory]:
        """Returns a packet's summary and its history."""
        request = wire.build(pb.GetPacketRequest, ledger=ledger, packet_id=packet_id)
        return Call(request, values.PacketHistory)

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
        request = wire.build(
            pb.ListPacketsRequest,
            ledger=ledger,
            account=wire.optional(account),
            state=wire.enum(pb.PacketState, state),
            type=wire.enum(pb.PacketType, type),
            page_size=wire.optional(page_size),
        )
        return Pages(request, values.Packet, "packets")

    @iteration
    def download(self, ledger: str, packet_id: str) -> Stream[values.Piece]:
        """Yields the pieces of the JSON file that `counterfoil check` reads."""
        request = wire.build(pb.DownloadPacketRequest, ledger=ledger, packet_id=packet_id)
        return Stream(request, values.Piece)

    @iteration
    def render(self, ledger: str, packet_id: str) -> Stream[values.Piece]:
        """Yields the pieces of the PDF, which has the JSON file attached."""
        request = wire.build(pb.RenderPacketRequest, ledger=ledger, packet_id=packet_id)
        return Stream(request, values.Piece)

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
        request = wire.build(
            pb.DeliverPacketRequest,
            ledger=ledger,
            packet_id=packet_id,
            recipient=recipient,
            idempotency_key=idempotency_key,
            note=wire.optional(note),
            actor=wire.optional(actor),
        )
        return Call(request, values.PacketResult)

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
        """Makes a token that opens this one packet. By default it expires in 30 days."""
        request = wire.build(
            pb.SharePacketRequest,
            ledger=ledger,
            packet_id=packet_id,
            idempotency_key=idempotency_key,
            recipient=wire.optional(recipient),
            expire_time=wire.time(expire_time),
            actor=wire.optional(actor),
        )
        return Call(request, values.Share)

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
        """Stops a share's token from working at once, even while the ledger has an incident."""
        request = wire.build(
            pb.RevokePacketShareRequest,
            ledger=ledger,
            share_id=share_id,
            idempotency_key=idempotency_key,
            reason=wire.optional(reason),
            actor=wire.optional(actor),
        )
        return Call(request, values.Revocation)

    @iteration
    def open_shared(self, token: str, *, pdf: bool = False) -> Stream[values.Piece]:
        """Yields the pieces of a shared packet's file. The token is the only credential needed."""
        request = wire.build(pb.OpenSharedPacketRequest, token=token, pdf=pdf)
        return Stream(request, values.Piece)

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
        request = wire.build(
            pb.SupersedePacketRequest,
            ledger=ledger,
            packet_id=packet_id,
            successor_id=successor_id,
            idempotency_key=idempotency_key,
            reason=wire.optional(reason),
            actor=wire.optional(actor),
        )
        return Call(request, values.PacketResult)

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
        request = wire.build(
            pb.VoidPacketRequest,
            ledger=ledger,
            packet_id=packet_id,
            reason=reason,
            idempotency_key=idempotency_key,
            actor=wire.optional(actor),
        )
        return Call(request, values.PacketResult)
