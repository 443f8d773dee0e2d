"""Builds a packet's body, JSON file and PDF. The same records always give the same body."""

from collections.abc import Awaitable, Callable
from datetime import datetime
from functools import partial
from typing import Any

import msgspec
from msgspec.structs import replace

from counterfoil.proof import packets as format
from counterfoil.proof.errors import DoesNotHold
from counterfoil.proof.formats.packets import READERS
from counterfoil_service import pdf
from counterfoil_service.domain.chain.book import Ledger
from counterfoil_service.domain.chain.errors import BrokenRecord
from counterfoil_service.domain.chain.records import Event, Record, position_of
from counterfoil_service.features.packets.history import PacketSuperseded, PacketVoided
from counterfoil_service.features.packets.model import (
    PacketCreated,
    PacketRow,
    PacketSnapshot,
    PacketType,
    Subject,
    as_packet,
)
from counterfoil_service.features.packets.month_end.queries import read_month_end
from counterfoil_service.features.packets.queries import packet_history
from counterfoil_service.features.packets.statements.model import StatementOrder
from counterfoil_service.features.packets.statements.queries import read_statement
from counterfoil_service.integrity.checkpoints.checkpoints import Checkpoints
from counterfoil_service.integrity.core import Core
from counterfoil_service.integrity.verify.key_list import check_seal_with_keyring
from counterfoil_service.pdf.work_limit import WorkLimiter
from counterfoil_service.store.postgres.database import Connection, connect
from counterfoil_service.store.postgres.tables import END_OF_CHAIN
from counterfoil_service.store.queries.loader import read_state
from counterfoil_service.store.queries.records import read_row
from counterfoil_service.store.queries.true_time import true_time_of

BODY_BUILDERS: dict[
    PacketType, Callable[[Connection, Ledger, Any, format.Tree], Awaitable[object]]
] = {
    PacketType.STATEMENT: read_statement,
    PacketType.MONTH_END: read_month_end,
}
"""For each type of packet, the function that builds its body from its subject.

A new type also needs a reader in `READERS`, and a PDF template named after it.
"""

INLINE_ENTRIES = 200
"""A body that may have more entries than this is built in a worker process."""

_body_limiter = WorkLimiter(at_once=2, waiting=64)
_pdf_limiter = WorkLimiter(at_once=2, waiting=32)


class StoredPacket(msgspec.Struct, frozen=True):
    """A packet's record and history, as read from the database."""

    ledger: Ledger
    record: Record[PacketCreated]
    rows: list[PacketRow]
    """The packet's row after each record of its history, oldest first."""
    last_event: Event
    true_time: datetime
    """When the packet was made. This differs from its record's time after a clock correction."""

    @property
    def header(self) -> format.Header:
        return self.record.event.header(replace(self.record, time=self.true_time))


class Body(msgspec.Struct, frozen=True):
    json: bytes
    hash: str
    facts: bytes
    """The facts that the offline checker reads from the body, as JSON."""


async def statement_snapshot(
    core: Core, checkpoints: Checkpoints, ledger: Ledger, order: StatementOrder
) -> PacketSnapshot:
    """Returns a packet snapshot that covers every record committed before this call."""
    checkpoint = await checkpoints.current(ledger)
    size = checkpoint.size
    async with core.database.readers.acquire() as connection:
        subject = await read_state(connection, ledger, size, partial(order.subject, position=size))
    return await make_snapshot(core, ledger, subject, checkpoint.note)


async def make_snapshot(
    core: Core, ledger: Ledger, subject: Subject, checkpoint: str
) -> PacketSnapshot:
    """Builds the body once to learn its hash, which is all that the packet's record keeps."""
    draft = PacketSnapshot(subject, checkpoint, body_hash="")
    return PacketSnapshot(subject, checkpoint, (await _build_body(core, ledger, draft)).hash)


async def load_packet(
    core: Core, ledger: Ledger, id: str, through: int = END_OF_CHAIN
) -> StoredPacket:
    """Reads a packet as it stood at `through`, and checks that the records it uses are signed."""
    async with core.database.readers.acquire() as connection:
        record = as_packet(await _checked_record(core, connection, ledger, position_of(id)), id)
        rows = await packet_history(connection, ledger, record.position, through)
        last = await _checked_record(core, connection, ledger, rows[-1].position) if rows else None
        true_time = await true_time_of(connection, ledger, record)
    if last is None:
        raise BrokenRecord(f"the history of packet {id} is missing; run Verify")
    return StoredPacket(ledger, record, rows, last.event, true_time)


async def packet_json(core: Core, packet: StoredPacket) -> bytes:
    return _encode_file(core, packet, await _rebuild_body(core, packet))


async def packet_pdf(core: Core, packet: StoredPacket) -> bytes:
    """Renders the PDF. The body is built after the wait, so a waiting call holds no body."""
    async with _pdf_limiter.take():
        return await pdf.render(await _pdf_document(core, packet))


async def _pdf_document(core: Core, packet: StoredPacket) -> pdf.Document:
    """Fills the template with what the offline checker reads from the attached JSON file."""
    record, body = packet.record, await _rebuild_body(core, packet)
    header, (withdrawal, _) = packet.header, _withdrawal(packet)
    data = {
        "header": header,
        "maker": header.maker,
        "position": record.event.snapshot.tree.size,
        "content_hash": record.event.content_hash,
        "withdrawal": withdrawal,
        "warning": withdrawal.warning if withdrawal else "",
        "body": msgspec.Raw(body.facts),
    }
    attachment = pdf.Attachment(
        f"{header.reference}.json",
        "The evidence for this document",
        _encode_file(core, packet, body),
    )
    return pdf.Document(header.type, data, packet.true_time, attachment)


def _encode_file(core: Core, packet: StoredPacket, body: Body) -> bytes:
    created, (withdrawal, withdrawal_signature) = packet.record.event, _withdrawal(packet)
    file = format.PacketFile(
        format=format.FORMAT,
        withdrawal=withdrawal,
        header=packet.header,
        content_hash=created.content_hash,
        body=msgspec.Raw(body.json),
        signature=created.signature,
        withdrawal_signature=withdrawal_signature,
        handovers=tuple(core.keyring.handovers()),
    )
    return msgspec.json.format(msgspec.json.encode(file), indent=1) + b"\n"


def _withdrawal(packet: StoredPacket) -> tuple[format.Withdrawal | None, str]:
    event = packet.last_event
    if isinstance(event, PacketSuperseded | PacketVoided):
        return event.withdrawal, event.signature
    return None, ""


async def _checked_record(
    core: Core, connection: Connection, ledger: Ledger, position: int
) -> Record[Event] | None:
    row = await read_row(connection, ledger, position)
    if row is None:
        return None
    record, faults = await check_seal_with_keyring(core.keyring, connection, ledger, row)
    if faults:
        raise BrokenRecord(f"record {position} is damaged: {faults[0][1]}. Run Verify.")
    return record


async def _rebuild_body(core: Core, packet: StoredPacket) -> Body:
    """Builds the body again, and refuses it unless it has the hash that was signed."""
    snapshot = packet.record.event.snapshot
    body = await _build_body(core, packet.ledger, snapshot)
    if body.hash != snapshot.body_hash:
        raise BrokenRecord("the stored records no longer match the signed packet; run Verify")
    return body


async def _build_body(core: Core, ledger: Ledger, snapshot: PacketSnapshot) -> Body:
    async with _body_limiter.take():
        if snapshot.subject.max_entries > INLINE_ENTRIES:
            return await core.workers.run(_read_body_in_worker, core.database.url, ledger, snapshot)
        async with core.database.readers.acquire() as connection:
            return await _read_body(connection, ledger, snapshot)


async def _read_body_in_worker(url: str, ledger: Ledger, snapshot: PacketSnapshot) -> Body:
    async with connect(url) as connection:
        return await _read_body(connection, ledger, snapshot)


async def _read_body(connection: Connection, ledger: Ledger, snapshot: PacketSnapshot) -> Body:
    """Builds the body and runs the offline checker on it, so no bad body is signed or sent."""
    tree = snapshot.tree
    try:
        body = await BODY_BUILDERS[snapshot.type](connection, ledger, snapshot.subject, tree)
        encoded = msgspec.json.encode(body)
        parsed = msgspec.json.decode(encoded)
        reading = READERS[snapshot.type](parsed, tree)
    except (DoesNotHold, ValueError) as problem:
        raise BrokenRecord(f"the stored records are damaged: {problem}. Run Verify.") from None
    return Body(encoded, format.digest(parsed), msgspec.json.encode(reading.facts))
