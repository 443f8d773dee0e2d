"""Making an evidence packet, and making the same one again."""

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
    PacketType,
    Snapshot,
    Subject,
    as_packet,
)
from counterfoil_service.features.packets.month_end.queries import read_month_end
from counterfoil_service.features.packets.queries import packet_history
from counterfoil_service.features.packets.statements.model import StatementOrder
from counterfoil_service.features.packets.statements.queries import read_statement
from counterfoil_service.integrity.checkpoints.checkpoints import Checkpoints
from counterfoil_service.integrity.core import Core
from counterfoil_service.integrity.verify.key_list import open_seal
from counterfoil_service.pdf.work_limit import Turns
from counterfoil_service.store.postgres.database import Connection, connect
from counterfoil_service.store.postgres.tables import END_OF_CHAIN
from counterfoil_service.store.queries.loader import read_state
from counterfoil_service.store.queries.records import read_row
from counterfoil_service.store.queries.true_time import true_time_of

BODIES: dict[PacketType, Callable[[Connection, Ledger, Any, format.Tree], Awaitable[object]]] = {
    PacketType.STATEMENT: read_statement,
    PacketType.MONTH_END: read_month_end,
}
"""What makes the body of each type of packet from its subject. A type also has a reader in
`READERS`, and a PDF template of its name."""

INLINE_ENTRIES = 200
"""A body that may be longer is made in a worker process."""

_turns = Turns(at_once=2, waiting=64)
_pdf_turns = Turns(at_once=2, waiting=32)


class StoredPacket(msgspec.Struct, frozen=True):
    ledger: Ledger
    record: Record[PacketCreated]
    rows: list[PacketRow]
    """One for each record of its history."""
    last_event: Event
    make_time: datetime
    """The true time of its record."""

    @property
    def header(self) -> format.Header:
        return self.record.event.header(replace(self.record, time=self.make_time))


class Body(msgspec.Struct, frozen=True):
    json: bytes
    hash: str
    facts: bytes
    """What the checker reads in it, as JSON."""


async def statement_snapshot(
    core: Core, checkpoints: Checkpoints, ledger: Ledger, order: StatementOrder
) -> Snapshot:
    """Covers every record that was committed before this call."""
    checkpoint = await checkpoints.current(ledger)
    size = checkpoint.size
    async with core.database.readers.acquire() as connection:
        subject = await read_state(connection, ledger, size, partial(order.subject, position=size))
    return await snapshot_of(core, ledger, subject, checkpoint.note)


async def snapshot_of(core: Core, ledger: Ledger, subject: Subject, checkpoint: str) -> Snapshot:
    draft = Snapshot(subject, checkpoint, body_hash="")
    return Snapshot(subject, checkpoint, (await _body(core, ledger, draft)).hash)


async def load_packet(
    core: Core, ledger: Ledger, id: str, through: int = END_OF_CHAIN
) -> StoredPacket:
    """A packet as it stood at a position, from records whose signatures have been checked."""
    async with core.database.readers.acquire() as connection:
        record = as_packet(await _sealed(core, connection, ledger, position_of(id)), id)
        rows = await packet_history(connection, ledger, record.position, through)
        last = await _sealed(core, connection, ledger, rows[-1].position) if rows else None
        make_time = await true_time_of(connection, ledger, record)
    if last is None:
        raise BrokenRecord(f"the history of packet {id} is missing; run Verify")
    return StoredPacket(ledger, record, rows, last.event, make_time)


async def packet_json(core: Core, packet: StoredPacket) -> bytes:
    return _file(core, packet, await _same_body(core, packet))


async def packet_pdf(core: Core, packet: StoredPacket) -> bytes:
    """It waits for its turn before its body is made, so that waiting holds no memory."""
    async with _pdf_turns.take():
        return await pdf.render(await _document(core, packet))


async def _document(core: Core, packet: StoredPacket) -> pdf.Document:
    """Set from what the checker reads in the file that is attached."""
    record, body = packet.record, await _same_body(core, packet)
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
        f"{header.reference}.json", "The evidence for this document", _file(core, packet, body)
    )
    return pdf.Document(header.type, data, packet.make_time, attachment)


def _file(core: Core, packet: StoredPacket, body: Body) -> bytes:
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


async def _sealed(
    core: Core, connection: Connection, ledger: Ledger, position: int
) -> Record[Event] | None:
    row = await read_row(connection, ledger, position)
    if row is None:
        return None
    record, faults = await open_seal(core.keyring, connection, ledger, row)
    if faults:
        raise BrokenRecord(f"record {position} is damaged: {faults[0][1]}. Run Verify.")
    return record


async def _same_body(core: Core, packet: StoredPacket) -> Body:
    snapshot = packet.record.event.snapshot
    body = await _body(core, packet.ledger, snapshot)
    if body.hash != snapshot.body_hash:
        raise BrokenRecord("the records no longer give the packet that was signed; run Verify")
    return body


async def _body(core: Core, ledger: Ledger, snapshot: Snapshot) -> Body:
    async with _turns.take():
        if snapshot.subject.entries_at_most > INLINE_ENTRIES:
            return await core.workers.run(_make_in_worker, core.database.url, ledger, snapshot)
        async with core.database.readers.acquire() as connection:
            return await _make(connection, ledger, snapshot)


async def _make_in_worker(url: str, ledger: Ledger, snapshot: Snapshot) -> Body:
    async with connect(url) as connection:
        return await _make(connection, ledger, snapshot)


async def _make(connection: Connection, ledger: Ledger, snapshot: Snapshot) -> Body:
    """Nothing is signed or sent that the offline checker would refuse."""
    tree = snapshot.tree
    try:
        body = await BODIES[snapshot.type](connection, ledger, snapshot.subject, tree)
        encoded = msgspec.json.encode(body)
        parsed = msgspec.json.decode(encoded)
        reading = READERS[snapshot.type](parsed, tree)
    except (DoesNotHold, ValueError) as problem:
        raise BrokenRecord(f"the stored records are damaged: {problem}. Run Verify.") from None
    return Body(encoded, format.digest(parsed), msgspec.json.encode(reading.facts))
