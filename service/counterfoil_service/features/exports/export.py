"""Making an export: a header that ties a range to a checkpoint, and then its records."""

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
from counterfoil_service.store.queries.ranges import check_seen, hash_at, position_before
from counterfoil_service.store.queries.records import read_page
from counterfoil_service.store.queries.tree import consistency_proof, read_subtrees

PAGE_RECORDS = 2_000
PAGES_PER_PART = 5
COMPRESSION_LEVEL = 4

Keys = Mapping[str, RecordKey]


class Part(msgspec.Struct, frozen=True):
    """One gzip member, and the record that it ends with."""

    data: bytes
    position: int
    hash: bytes


async def make_header(
    core: Core, ledger: Ledger, checkpoint: Checkpoint, wanted: Range
) -> format.Header:
    async with core.database.readers.acquire() as connection:
        await check_seen(connection, ledger, wanted.after_position, wanted.after_hash)
        after, last, wanted = await _resolve(connection, ledger, wanted, checkpoint.size)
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
    """The file, a part at a time. No connection is held while the caller has one."""
    part = Part(
        _compress([header.line()]), header.first_position - 1, bytes.fromhex(header.previous_hash)
    )
    yield part
    core.keyring.notice_new_keys()
    while part.position < header.last_position:
        rest = Stretch(ledger, part.position, header.last_position)
        made = await _next_part(core, rest, part.hash)
        if isinstance(made, Finding):
            await core.verifier.report_records(ledger, [made])
            raise BrokenRecord(f"at position {made.position}, {made.message}; run Verify")
        yield (part := made)
    if part.hash.hex() != header.last_hash:
        raise BrokenRecord("the ledger's records were replaced during the export; run Verify")


async def _resolve(
    connection: Connection, ledger: Ledger, wanted: Range, size: int
) -> tuple[int, int, Range]:
    """The positions that bound a range, and the range without a time that a position overrode."""
    after, last = wanted.after_position, min(wanted.last_position or size, size)
    if wanted.start_time:
        older = await position_before(connection, ledger, wanted.start_time, size)
        wanted = wanted if older >= after else replace(wanted, start_time=None)
        after = max(after, older)
    if wanted.end_time:
        older = await position_before(connection, ledger, wanted.end_time, size)
        wanted = wanted if older <= last else replace(wanted, end_time=None)
        last = min(last, older)
    if last <= after:
        raise NothingToExport(f"ledger {quoted(ledger.name)} has no record in that range")
    return after, last, wanted


async def _proved_subtrees(
    connection: Connection, ledger: Ledger, size: int, checkpoint: Checkpoint
) -> tuple[list[bytes], list[bytes]]:
    """The complete subtrees of the first `size` records, and their proof to the checkpoint."""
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


async def _next_part(core: Core, rest: Stretch, previous_hash: bytes) -> Part | Finding:
    keys = core.keyring.record_keys
    if rest.through - rest.after > INLINE_RECORDS:
        return await core.workers.run(_read_and_pack, core.database.url, rest, previous_hash, keys)
    async with core.database.readers.acquire() as connection:
        rows = await read_page(connection, rest.ledger, rest.after, rest.through, PAGE_RECORDS)
    return await asyncio.to_thread(_pack, rest, previous_hash, rows, keys)


async def _read_and_pack(
    url: str, rest: Stretch, previous_hash: bytes, keys: Keys
) -> Part | Finding:
    rows: list[RecordRow] = []
    async with connect(url) as connection:
        for _ in range(PAGES_PER_PART):
            after = rows[-1].position if rows else rest.after
            rows += await read_page(connection, rest.ledger, after, rest.through, PAGE_RECORDS)
    return _pack(rest, previous_hash, rows, keys)


def _pack(rest: Stretch, hash: bytes, rows: list[RecordRow], keys: Keys) -> Part | Finding:
    """Each record is checked again, so that damage is not found only when the copy is needed."""
    name, lines = rest.ledger.name, []
    for position, row in enumerate(rows, rest.after + 1):
        if row.position != position:
            break
        if faults := check_seal(rest.ledger, row, keys)[1]:
            return Finding(name, position, *faults[0])
        if row.previous_hash != hash:
            message = f"it does not follow record {position - 1}"
            return Finding(name, position, Damage.LINK_BROKEN, message)
        hash = row.hash
        lines.append(format.record_line(position, row.time, hash, row.content))
    if not lines:
        return Finding(name, rest.after + 1, Damage.RECORD_MISSING, "the record is missing")
    return Part(_compress(lines), rest.after + len(lines), hash)


def _compress(lines: list[bytes]) -> bytes:
    return gzip.compress(b"".join(lines), COMPRESSION_LEVEL, mtime=0)
