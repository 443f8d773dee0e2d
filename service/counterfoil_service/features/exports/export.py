"""Writes an export: a header that binds a range of records to a checkpoint, then the records."""

import asyncio
import gzip
from collections.abc import AsyncGenerator, Mapping

import msgspec
from msgspec.structs import replace

from counterfoil.proof import exports as format
from counterfoil.proof.checkpoints import Checkpoint
from counterfoil.proof.errors import DoesNotHold
from counterfoil.proof.merkle import check_consistency
from counterfoil.proof.records import time_text
from counterfoil_service.domain.chain.book import Ledger
from counterfoil_service.domain.chain.errors import BrokenRecord, quoted
from counterfoil_service.domain.chain.ranges import NothingToExport, Range
from counterfoil_service.domain.chain.records import RecordKey, RecordRow
from counterfoil_service.integrity.core import Core
from counterfoil_service.integrity.verify.findings import Damage, Finding
from counterfoil_service.integrity.verify.replay import Stretch
from counterfoil_service.integrity.verify.seals import check_seal
from counterfoil_service.integrity.verify.verifier import INLINE_RECORDS
from counterfoil_service.store.postgres.database import Connection, connect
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


async def make_parts(core: Core, ledger: Ledger, header: format.Header) -> AsyncGenerator[Part]:
    """Yields the file part by part. No database connection is held while the caller sends one."""
    part = Part(
        _compress([header.line()]), header.first_position - 1, bytes.fromhex(header.previous_hash)
    )
    yield part
    core.keyring.try_reload()
    while part.position < header.last_position:
        remaining = Stretch(ledger, part.position, header.last_position)
        result = await _next_part(core, remaining, part.hash)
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


async def _next_part(core: Core, remaining: Stretch, previous_hash: bytes) -> Part | Finding:
    keys = core.keyring.record_keys
    if remaining.through - remaining.after > INLINE_RECORDS:
        return await core.workers.run(
            _make_part_in_worker, core.database.url, remaining, previous_hash, keys
        )
    async with core.database.readers.acquire() as connection:
        rows = await read_page(
            connection, remaining.ledger, remaining.after, remaining.through, PAGE_RECORDS
        )
    return await asyncio.to_thread(_check_and_compress, remaining, previous_hash, rows, keys)


async def _make_part_in_worker(
    url: str, remaining: Stretch, previous_hash: bytes, keys: RecordKeys
) -> Part | Finding:
    rows: list[RecordRow] = []
    async with connect(url) as connection:
        for _ in range(PAGES_PER_PART):
            after = rows[-1].position if rows else remaining.after
            rows += await read_page(
                connection, remaining.ledger, after, remaining.through, PAGE_RECORDS
            )
    return _check_and_compress(remaining, previous_hash, rows, keys)


def _check_and_compress(
    remaining: Stretch, hash: bytes, rows: list[RecordRow], keys: RecordKeys
) -> Part | Finding:
    """Compresses the rows into a part, or returns the first damage found in them.

    Every record is checked again here, so that damage shows now and not when the export is needed
    for a restore.
    """
    name, lines = remaining.ledger.name, []
    for position, row in enumerate(rows, remaining.after + 1):
        if row.position != position:
            break
        if faults := check_seal(remaining.ledger, row, keys)[1]:
            return Finding(name, position, *faults[0])
        if row.previous_hash != hash:
            message = f"it does not follow record {position - 1}"
            return Finding(name, position, Damage.LINK_BROKEN, message)
        hash = row.hash
        lines.append(format.record_line(position, row.time, hash, row.content))
    if not lines:
        return Finding(name, remaining.after + 1, Damage.RECORD_MISSING, "the record is missing")
    return Part(_compress(lines), remaining.after + len(lines), hash)


def _compress(lines: list[bytes]) -> bytes:
    return gzip.compress(b"".join(lines), COMPRESSION_LEVEL, mtime=0)
