"""The RPCs that create, list and download packets."""

from collections.abc import AsyncIterator
from contextlib import closing
from typing import Any, cast

from msgspec.structs import replace

from counterfoil.proof.packets import reference
from counterfoil.proof.statements import Summary
from counterfoil.v1 import packet_pb2 as pb
from counterfoil_service.domain.accounts.accounts import AccountType, normal_account
from counterfoil_service.domain.accounts.dates import parse_period
from counterfoil_service.domain.chain.book import Ledger
from counterfoil_service.domain.chain.records import Event, Record
from counterfoil_service.features.packets import queries
from counterfoil_service.features.packets.builder import (
    StoredPacket,
    load_packet,
    packet_json,
    packet_pdf,
    statement_snapshot,
)
from counterfoil_service.features.packets.history import (
    SHARE_ID_PREFIX,
    PacketDelivered,
    PacketShared,
    PacketShareRevoked,
    PacketSuperseded,
    PacketVoided,
)
from counterfoil_service.features.packets.model import (
    ID_PREFIX,
    CreatePacket,
    Order,
    PacketCreated,
    PacketState,
    PacketType,
)
from counterfoil_service.features.packets.month_end.job import MonthEnds
from counterfoil_service.features.packets.month_end.model import MonthEndOrder, MonthEndSubject
from counterfoil_service.features.packets.statements.model import StatementOrder
from counterfoil_service.rpc.calls import Call
from counterfoil_service.rpc.downloads import Downloads
from counterfoil_service.rpc.fields import enum_field, enum_name, period_fields, timestamp
from counterfoil_service.rpc.paging import Page
from counterfoil_service.store.queries.records import (
    read_all_records,
    read_record,
    read_records,
    records_by_key,
)

_downloads = Downloads(at_once=32)


async def create_packet(call: Call, request: pb.CreatePacketRequest) -> pb.CreatePacketResponse:
    accounts = tuple(normal_account("accounts", name) for name in request.accounts)
    order = StatementOrder(accounts, *period_fields(request), parse_period(request.period))
    packet, replayed = await _issue(call, request, order)
    return pb.CreatePacketResponse(packet=packet, replayed=replayed)


async def create_month_end(
    call: Call, request: pb.CreateMonthEndRequest
) -> pb.CreateMonthEndResponse:
    packet, replayed = await _issue(call, request, MonthEndOrder(request.month, request.verify))
    return pb.CreateMonthEndResponse(packet=packet, replayed=replayed)


async def get_packet(call: Call, request: pb.GetPacketRequest) -> pb.GetPacketResponse:
    packet = await _requested_packet(call, request)
    positions = [row.position for row in packet.rows]
    async with call.connection() as connection:
        records = await read_all_records(connection, packet.ledger, positions)
    message = packet_message(packet.record, packet.rows[-1].state)
    return pb.GetPacketResponse(packet=message, history=map(_event_message, records))


async def list_packets(call: Call, request: pb.ListPacketsRequest) -> pb.ListPacketsResponse:
    page, ledger = Page(request, start=0), await call.ledger(request.ledger)
    async with call.connection() as connection:
        found = await queries.list_packets(
            connection,
            ledger,
            after=page.after,
            account=request.account and normal_account("account", request.account),
            state=enum_field(request, "state", PacketState) if request.state else None,
            type=enum_field(request, "type", PacketType) if request.type else None,
            limit=page.limit,
        )
        records = await read_records(connection, ledger, [row.id for row in found])
    states = {row.id: row.state for row in found}
    messages = (packet_message(record, states[record.position]) for record in records)
    listed, token = page.fill(found, messages, lambda row: row.id)
    return pb.ListPacketsResponse(packets=listed, next_page_token=token)


async def download_packet(
    call: Call, request: pb.DownloadPacketRequest
) -> AsyncIterator[pb.DownloadPacketResponse]:
    async for file, data in file_pieces(call, await _requested_packet(call, request), as_pdf=False):
        yield pb.DownloadPacketResponse(file=file, data=data)


async def render_packet(
    call: Call, request: pb.RenderPacketRequest
) -> AsyncIterator[pb.RenderPacketResponse]:
    async for file, data in file_pieces(call, await _requested_packet(call, request), as_pdf=True):
        yield pb.RenderPacketResponse(file=file, data=data)


async def _issue(call: Call, request: Any, order: Order) -> tuple[pb.Packet, bool]:
    """Creates a packet of any type. Returns it, and whether the request was a replay."""
    backend, key = call.backend, request.idempotency_key
    command = CreatePacket(
        order, idempotency_key=key, actor=request.actor, attest=backend.keyring.attest
    )
    ledger = await call.ledger(request.ledger)
    async with call.connection() as connection:
        is_retry = await records_by_key(connection, ledger, [key])
    if not is_retry:
        if isinstance(order, MonthEndOrder):
            snapshot = await backend.shared(MonthEnds).snapshot(ledger, order)
        else:
            snapshot = await statement_snapshot(backend, backend.checkpoints, ledger, order)
        command = replace(command, snapshot=snapshot)
    outcome = await call.write(ledger, command)
    return packet_message(outcome.record, PacketState.ISSUED), outcome.replayed


async def resolve_packet_id(call: Call, ledger: Ledger, id_or_reference: str) -> str:
    """Turns a reference such as `PKT-000007` into an id. Any other text comes back unchanged."""
    async with call.connection() as connection:
        position = await queries.position_of_reference(connection, ledger, id_or_reference)
        record = await read_record(connection, ledger, position) if position else None
    return record.id(ID_PREFIX) if record else id_or_reference


async def file_pieces(
    call: Call, packet: StoredPacket, *, as_pdf: bool
) -> AsyncIterator[tuple[pb.PacketFile | None, bytes]]:
    """Yields the packet's file in pieces. Only the first comes with the file's description."""
    content = await (packet_pdf if as_pdf else packet_json)(call.backend, packet)
    extension, row = "pdf" if as_pdf else "json", packet.rows[-1]
    file = pb.PacketFile(
        name=f"{row.reference}.{extension}",
        media_type=f"application/{extension}",
        size_bytes=len(content),
        state=enum_name(row.state),
        content_hash=packet.record.event.content_hash,
    )
    with closing(_downloads.pieces(content)) as download:
        del content  # Only the download may keep the file in memory.
        for index, piece in enumerate(download):
            yield None if index else file, piece


def packet_message(record: Record[Event], state: PacketState) -> pb.Packet:
    created = cast(PacketCreated, record.event)
    subject = created.snapshot.subject
    message = pb.Packet(
        id=record.id(ID_PREFIX),
        reference=reference(created.number),
        type=enum_name(created.snapshot.type),
        state=enum_name(state),
        start_time=timestamp(subject.start_time) if subject.start_time else None,
        end_time=timestamp(subject.end_time) if subject.end_time else None,
        at_position=created.snapshot.tree.size,
        content_hash=created.content_hash,
        previous_hash=created.previous_hash or "",
        record_time=timestamp(record.time),
        principal=record.content.principal,
        actor=record.content.actor,
    )
    if isinstance(subject, MonthEndSubject):
        message.month, message.reconciled = subject.findings.month, subject.findings.reconciled
    else:
        message.accounts.extend(map(_account_message, subject.accounts))
    return message


def _account_message(summary: Summary) -> pb.StatementAccount:
    return pb.StatementAccount(
        account=summary.account,
        type=enum_name(AccountType(summary.type)),
        currency=summary.currency,
        opening_balance=summary.opening_balance,
        debits=summary.debits,
        credits=summary.credits,
        closing_balance=summary.closing_balance,
        entries_in_period=summary.entries_in_period,
    )


async def _requested_packet(call: Call, request: Any) -> StoredPacket:
    ledger = await call.ledger(request.ledger)
    return await load_packet(
        call.backend, ledger, await resolve_packet_id(call, ledger, request.packet_id)
    )


def _event_message(record: Record[Event]) -> pb.PacketEvent:
    message = pb.PacketEvent(
        position=record.position,
        record_time=timestamp(record.time),
        principal=record.content.principal,
        actor=record.content.actor,
    )
    match event := record.event:
        case PacketCreated():
            message.type = pb.PACKET_EVENT_TYPE_CREATED
        case PacketDelivered():
            message.type = pb.PACKET_EVENT_TYPE_DELIVERED
            message.recipient, message.note = event.recipient, event.note
        case PacketShared():
            message.type = pb.PACKET_EVENT_TYPE_SHARED
            message.recipient, message.share_id = event.recipient, record.id(SHARE_ID_PREFIX)
            message.expire_time.CopyFrom(timestamp(event.expire_time))
        case PacketShareRevoked():
            message.type = pb.PACKET_EVENT_TYPE_SHARE_REVOKED
            message.share_id, message.note = event.share_id, event.reason
        case PacketSuperseded():
            message.type = pb.PACKET_EVENT_TYPE_SUPERSEDED
            message.successor_id, message.note = event.successor_id, event.withdrawal.reason
        case PacketVoided():
            message.type, message.note = pb.PACKET_EVENT_TYPE_VOIDED, event.withdrawal.reason
    return message
