"""Writes an export: a header that binds a range of records to a checkpoint, then the records."""

import asyncio
import gzip
from collections.abc import AsyncGenerator, Mapping
from contextlib import suppress

import msgspec
from msgspec.structs import replace

from counterfoil.proof import exports as format
from counterfoil.proof.checkpoints import Checkpoint
from counterfoil.proof.errors import DoesNotHold
from counterfoil.proof.merkle import check_consistency
from counterfoil.proof.records import time_text
from counterfoil_service.domain.chain.book import Ledger
from counterfoil_service.domain.chain.errors import BrokenRecord, RecordUnreadable, quoted
from counterfoil_service.domain.chain.private_data import PrivateDataState, Remains
from counterfoil_service.domain.chain.ranges import NothingToExport, Range
from counterfoil_service.domain.chain.records import RecordKey, RecordRow
from counterfoil_service.domain.chain.registry import open_record
from counterfoil_service.integrity.core import Core
from counterfoil_service.integrity.verify.findings import Damage, Finding
from counterfoil_service.integrity.verify.private_data import finding_for
from counterfoil_service.integrity.verify.replay import Stretch
from counterfoil_service.integrity.verify.seals import check_seal
from counterfoil_service.integrity.verify.verifier import INLINE_RECORDS
from counterfoil_service.store.postgres.database import Connection, connect
from counterfoil_service.store.queries.private_data import read_remains
from counterfoil_service.store.queries.ranges import check_reader_position, hash_at, position_before
from counterfoil_service.store.queries.records import read_page
from counterfoil_service.store.queries.tree import consistency_proof, read_subtrees

PAGE_RECORDS = 2_000
PAGES_PER_PART = 5
COMPRESSION_LEVEL = 4

RecordKeys = Mapping[str, RecordKey]


class Part(msgspec.Struct, frozen=True):
    """One gzip member of the file, with the position and hash of the last record so far."""

    data: bytes
    position: int
    hash: bytes


class _Order(msgspec.Struct, frozen=True):
    """What is needed to make the next part."""

    remaining: Stretch
    previous_hash: bytes
    keys: RecordKeys
    with_private_data: bool


async def make_header(
    core: Core, ledger: Ledger, checkpoint: Checkpoint, wanted: Range
) -> format.Header:
    """Returns the signed header for the records in `wanted` that the checkpoint covers."""
    async with core.database.readers.acquire() as connection:
        await check_reader_position(connection, ledger, wanted.after_position, wanted.after_hash)
        after, last, wanted = await _resolve_range(connection, ledger, wanted, checkpoint.size)
        earlier, _ = await _proved_subtrees(connection, ledger, after, checkpoint)
        subtrees, proof = await _proved_subtrees(connection, ledger, last, checkpoint)
        previous_hash, last_hash = [await hash_at(connection, ledger, p) for p in (after, last)]
    if not previous_hash or not last_hash:
        raise BrokenRecord(f"record {last if previous_hash else after} is missing; run Verify")
    header = format.Header(
        format=format.FORMAT,
        first_position=after + 1,
        last_position=last,
        start_time=time_text(wanted.start_time) if wanted.start_time else None,
        end_time=time_text(wanted.end_time) if wanted.end_time else None,
        issue_time=time_text(core.clock.now()),
        previous_hash=previous_hash.hex(),
        last_hash=last_hash.hex(),
        earlier=[node.hex() for node in earlier],
        root=format.Frontier(last, subtrees).root().hex(),
        consistency=[node.hex() for node in proof],
        checkpoint=checkpoint.note,
        attestation="",
    )
    attestation = core.keyring.attest(format.PURPOSE, header.attested_lines(checkpoint))
    return replace(header, attestation=attestation, handovers=tuple(core.keyring.handovers()))


async def make_parts(
    core: Core, ledger: Ledger, header: format.Header, *, with_private_data: bool
) -> AsyncGenerator[Part]:
    """Yields the file part by part. No database connection is held while the caller sends one."""
    part = Part(
        _compress([header.line()]), header.first_position - 1, bytes.fromhex(header.previous_hash)
    )
    yield part
    core.keyring.try_reload()
    while part.position < header.last_position:
        remaining = Stretch(ledger, part.position, header.last_position)
        order = _Order(remaining, part.hash, core.keyring.record_keys, with_private_data)
        result = await _next_part(core, order)
        if isinstance(result, Finding):
            await core.verifier.replay_and_announce(ledger, [result])
            raise BrokenRecord(f"at position {result.position}, {result.message}; run Verify")
        yield (part := result)
    if part.hash.hex() != header.last_hash:
        raise BrokenRecord("the ledger's records were replaced during the export; run Verify")


async def _resolve_range(
    connection: Connection, ledger: Ledger, wanted: Range, size: int
) -> tuple[int, int, Range]:
    """Returns the position before the range, its last position, and the range to declare.

    If a position cuts the range shorter than a time does, that time is dropped, so that the header
    does not claim to cover the whole period.
    """
    after, last = wanted.after_position, min(wanted.last_position or size, size)
    if wanted.start_time:
        last_before = await position_before(connection, ledger, wanted.start_time, size)
        wanted = wanted if last_before >= after else replace(wanted, start_time=None)
        after = max(after, last_before)
    if wanted.end_time:
        last_before = await position_before(connection, ledger, wanted.end_time, size)
        wanted = wanted if last_before <= last else replace(wanted, end_time=None)
        last = min(last, last_before)
    if last <= after:
        raise NothingToExport(f"ledger {quoted(ledger.name)} has no record in that range")
    return after, last, wanted


async def _proved_subtrees(
    connection: Connection, ledger: Ledger, size: int, checkpoint: Checkpoint
) -> tuple[list[bytes], list[bytes]]:
    """Returns the roots of the complete subtrees over the first `size` records, and a proof.

    The proof shows that the tree of those records is consistent with the checkpoint.
    """
    if not size:
        return [], []
    spans = format.earlier_spans(size)
    stored = await read_subtrees(connection, ledger, spans)
    subtrees = [stored[span] for span in spans]
    proof = await consistency_proof(connection, ledger, size, checkpoint.size)
    try:
        root = format.Frontier(size, subtrees).root()
        check_consistency(size, root, checkpoint.size, checkpoint.root, proof)
    except DoesNotHold as error:
        raise BrokenRecord(f"{error}; run Verify") from None
    return subtrees, proof


async def _next_part(core: Core, order: _Order) -> Part | Finding:
    if order.remaining.through - order.remaining.after > INLINE_RECORDS:
        return await core.workers.run(_make_part_in_worker, core.database.url, order)
    async with core.database.readers.acquire() as connection:
        rows, private = await _read(connection, order, pages=1)
    return await asyncio.to_thread(_check_and_compress, order, rows, private)


async def _make_part_in_worker(url: str, order: _Order) -> Part | Finding:
    async with connect(url) as connection:
        rows, private = await _read(connection, order, PAGES_PER_PART)
    return _check_and_compress(order, rows, private)


async def _read(
    connection: Connection, order: _Order, pages: int
) -> tuple[list[RecordRow], dict[int, Remains]]:
    """Returns the next records and, if it is wanted, what is stored of their private data."""
    remaining = order.remaining
    rows: list[RecordRow] = []
    for _ in range(1 if order.with_private_data else pages):  # Private data can be large.
        after = rows[-1].position if rows else remaining.after
        rows += await read_page(
            connection, remaining.ledger, after, remaining.through, PAGE_RECORDS
        )
    records = []
    for row in rows if order.with_private_data else ():
        with suppress(RecordUnreadable):  # The check of its seal reports this.
            records.append(open_record(row))
    return rows, await read_remains(connection, remaining.ledger, records)


def _check_and_compress(
    order: _Order, rows: list[RecordRow], private: dict[int, Remains]
) -> Part | Finding:
    """Compresses the rows into a part, or returns the first damage found in them.

    Every record is checked again here, so that damage shows now and not when the export is needed
    for a restore.
    """
    remaining, hash = order.remaining, order.previous_hash
    name, lines = remaining.ledger.name, []
    for position, row in enumerate(rows, remaining.after + 1):
        if row.position != position:
            break
        if faults := check_seal(remaining.ledger, row, order.keys)[1]:
            return Finding(name, position, *faults[0])
        if row.previous_hash != hash:
            message = f"it does not follow record {position - 1}"
            return Finding(name, position, Damage.LINK_BROKEN, message)
        hash = row.hash
        line = format.record_line(position, row.time, hash, row.content)
        if remains := private.get(position):
            state = remains.state(open_record(row), order.keys)
            if finding := finding_for(remaining.ledger, position, state):
                return finding
            if remains.row and state is PrivateDataState.PRESENT:
                line = format.private_data_line(remains.row.content.encode()) + line
        lines.append(line)
    if not lines:
        return Finding(name, remaining.after + 1, Damage.RECORD_MISSING, "the record is missing")
    return Part(_compress(lines), remaining.after + len(lines), hash)


def _compress(lines: list[bytes]) -> bytes:
    return gzip.compress(b"".join(lines), COMPRESSION_LEVEL, mtime=0)
