"""Rebuilds a ledger from its exports, in one database transaction."""

import uuid
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import cast

import msgspec
from msgspec.structs import replace

from counterfoil.proof.checkpoints import Checkpoint
from counterfoil.proof.errors import DoesNotHold
from counterfoil.proof.exports import ExportedRecord, ExportReader
from counterfoil.proof.notes import Keys, UnknownSigner
from counterfoil.proof.records import NO_PREVIOUS_HASH
from counterfoil_service.domain.chain.audit import AUDIT_CHAIN, SERVER
from counterfoil_service.domain.chain.book import Book, Head, Ledger
from counterfoil_service.domain.chain.commands import RecordWriter
from counterfoil_service.domain.chain.epochs import AcceptRollback
from counterfoil_service.domain.chain.errors import Refusal, quoted
from counterfoil_service.domain.chain.ledgers import LedgerCreated, check_ledger_name
from counterfoil_service.domain.chain.private_data import DroppedRow, PrivateRow
from counterfoil_service.domain.chain.records import Content, Event, Record, RecordKey, RecordRow
from counterfoil_service.domain.chain.registry import content_decoder
from counterfoil_service.features.erasure.model import PrivateDataErased
from counterfoil_service.integrity.checkpoints.checkpoints import Checkpoints
from counterfoil_service.integrity.core import Core
from counterfoil_service.integrity.verify.findings import Finding
from counterfoil_service.runtime.errors import OperatorError
from counterfoil_service.store.postgres.database import Connection, connect
from counterfoil_service.store.postgres.inserts import insert_rows
from counterfoil_service.store.queries.ledgers import find_ledger
from counterfoil_service.store.queries.loader import Loader
from counterfoil_service.store.queries.private_data import count_private_rows
from counterfoil_service.store.queries.tree import read_root
from counterfoil_service.store.writer.ledgers import new_ledger_id

BATCH_RECORDS = 2_000
BATCH_BYTES = 2 * 2**20
CACHED_BYTES = 64 * 2**20


class NotRestored(OperatorError):
    def __init__(self, problem: str) -> None:
        super().__init__(f"{problem}. Nothing was restored.")


class ExportFiles:
    """Consecutive export files that together hold one ledger from its first record on."""

    def __init__(self, paths: Sequence[Path], keys: Keys, *, with_private_data: bool) -> None:
        """Reads every file to its end, so that damage is found before the database is touched."""
        self._paths = paths
        self._with_private_data = with_private_data
        self._keys = keys
        self._last_hashes: dict[Path, str] = {}
        self.size, hash = 0, NO_PREVIOUS_HASH.hex()
        checkpoints: list[Checkpoint] = []
        for path in paths:
            with self._open(path) as export:
                checkpoints.append(export.checkpoint)
                _check_follows(export, checkpoints[0], self.size, hash)
                self.size, hash = export.header.last_position, export.header.last_hash
                self._last_hashes[path] = hash
        self.checkpoint = max(checkpoints, key=lambda each: (each.origin.epoch, each.size))
        """The newest checkpoint in any of the files. It may cover more records than they hold."""
        self._unerased = self._positions_of_unerased_data()
        self.private_data_count = len(self._unerased)
        """How many records have private data in the files that no record in them has erased."""

    def records(self) -> Iterator[ExportedRecord]:
        """Yields every record, with its private data only if that is wanted and not erased.

        Data that was stored, even until its erasure was replayed, would reach the write-ahead log.
        """
        for record in self._read():
            is_wanted = self._with_private_data and record.position in self._unerased
            is_withheld = record.private_data and not is_wanted
            yield replace(record, private_data=b"") if is_withheld else record

    def _positions_of_unerased_data(self) -> set[int]:
        positions: set[int] = set()
        for record in self._read():
            if record.private_data:
                positions.add(record.position)
            elif record.kind == PrivateDataErased.__struct_config__.tag:
                erasure = cast(PrivateDataErased, _content_of(record).event)
                positions.difference_update(erasure.positions)
        return positions

    def _read(self) -> Iterator[ExportedRecord]:
        """None of the records is proved until the iteration has reached its end."""
        for path in self._paths:
            with self._open(path) as export:
                if export.header.last_hash != self._last_hashes[path]:
                    raise DoesNotHold("the file was replaced during the restore")
                yield from export.records()

    @contextmanager
    def _open(self, path: Path) -> Iterator[ExportReader]:
        if not path.is_file():
            raise NotRestored(f"{path} is not a file")
        try:
            with path.open("rb") as file:
                yield ExportReader(file, self._keys)
        except UnknownSigner as error:
            raise NotRestored(f"{path}: {error}. Give that key with --key") from None
        except DoesNotHold as error:
            raise NotRestored(f"{path}: {error}") from None


class RestoreResult(msgspec.Struct, frozen=True):
    checkpoint: Checkpoint
    new_epoch: bool
    private_data_restored: int
    private_data_dropped: int


class Restore:
    def __init__(self, core: Core, checkpoints: Checkpoints, archive: ExportFiles) -> None:
        self._core = core
        self._checkpoints = checkpoints
        self._archive = archive
        self._name = archive.checkpoint.origin.ledger
        if self._name != AUDIT_CHAIN:
            check_ledger_name(self._name)

    async def run(
        self, rollback: str | None, actor: str, progress: Callable[[int], None], *, force: bool
    ) -> RestoreResult:
        """Restores the ledger, and signs a checkpoint over it.

        `rollback` is the operator's reason for accepting that later records are lost, or None to
        refuse that. `force` says that the stored checkpoint may not be the newest one signed.

        The record that starts the new epoch commits with the restored records, so no server ever
        sees the shortened chain in the old epoch.
        """
        async with self._checkpoints.anchors.lock(self._name):
            async with connect(self._core.database.url) as connection, connection.transaction():
                book = Book(await self._new_ledger(connection), Head())
                if rollback is None:
                    self._refuse_if_short()
                for batch in _batches(self._archive.records()):
                    await _restore_batch(connection, book, batch, self._core.keyring.signing_key())
                    progress(book.head.position)
                if rollback is None:
                    await self._refuse_if_diverged(connection, book)
                else:
                    await self._start_epoch(connection, book, rollback, actor, force)
                counts = await count_private_rows(connection, book.ledger)
            sign = (
                self._checkpoints.advance if rollback is None else self._checkpoints.sign_new_epoch
            )
            return RestoreResult(await sign(book.ledger), rollback is not None, *counts)

    async def _new_ledger(self, connection: Connection) -> Ledger:
        if await find_ledger(connection, self._name):
            advice = (
                ". Restore it first, before any server or command has used the database"
                if self._name == AUDIT_CHAIN
                else ""
            )
            raise NotRestored(f"the database has a ledger {quoted(self._name)} already{advice}")
        uid = self._archive.checkpoint.origin.uid
        return Ledger(await new_ledger_id(connection), self._name, uid)

    def _refuse_if_short(self) -> None:
        """Refuses files that end before a known checkpoint does, without reading their records."""
        size, newest, stored = (
            self._archive.size,
            self._archive.checkpoint,
            self._stored_checkpoint(),
        )
        if newest.size > size:
            raise _rollback_refusal(
                f"they end at record {size}, and their checkpoint covers {newest.size}"
            )
        if stored and stored.size > size and stored.origin.epoch >= newest.origin.epoch:
            raise _rollback_refusal(
                f"they end at record {size}, and the checkpoint in the data directory covers "
                f"{stored.size}"
            )

    async def _refuse_if_diverged(self, connection: Connection, book: Book) -> None:
        """Refuses restored records that the stored checkpoint or the files' newest contradicts."""
        base = await self._checkpoints.anchor_checks.checked_anchor(connection, book.ledger)
        if isinstance(base, Finding):
            raise _rollback_refusal(
                f"compared with the checkpoint in the data directory, {base.message}"
            )
        newest = self._archive.checkpoint
        if await read_root(connection, book.ledger, newest.size) != newest.root:
            raise _rollback_refusal(
                f"they hold records that epoch {newest.origin.epoch} has abandoned"
            )

    async def _start_epoch(
        self, connection: Connection, book: Book, reason: str, actor: str, force: bool
    ) -> None:
        """Appends the record that accepts the rollback.

        If the chain diverges from the stored checkpoint, the record names that checkpoint as
        abandoned. Any server can then sign the new epoch, should this process die before it does.
        """
        newest, stored = self._archive.checkpoint, self._stored_checkpoint()
        diverges = isinstance(
            await self._checkpoints.anchor_checks.checked_anchor(connection, book.ledger), Finding
        )
        is_newest = (
            stored is not None
            and diverges
            and stored.origin.uid == newest.origin.uid
            and stored.origin.epoch >= newest.origin.epoch
        )
        command = AcceptRollback(
            reason,
            abandoned_checkpoint=(stored if stored and diverges else newest).note,
            abandoned_epoch=max(each.origin.epoch for each in (newest, stored) if each),
            is_newest=is_newest and not force,
            clock_time=self._core.clock.now(),
            idempotency_key=str(uuid.uuid4()),
            actor=actor,
        )
        writer = RecordWriter(book, self._core.clock.now(), self._core.keyring.signing_key(), {})
        await Loader(connection, book).run(writer.run, command, SERVER)
        await insert_rows(connection, book.ledger, book.rows)

    def _stored_checkpoint(self) -> Checkpoint | None:
        """Returns the checkpoint in the data directory, or None if it is missing or invalid."""
        with suppress(DoesNotHold):
            return self._checkpoints.anchors.read(self._name)
        return None


def _check_follows(export: ExportReader, first: Checkpoint, size: int, hash: str) -> None:
    header, origin = export.header, export.checkpoint.origin
    if (origin.ledger, origin.uid) != (first.origin.ledger, first.origin.uid):
        raise DoesNotHold(
            "it is from a different ledger than the first file; restore one at a time"
        )
    if header.first_position != size + 1:
        raise DoesNotHold(
            f"it starts at record {header.first_position}, and {size + 1} must come next; give "
            "consecutive exports in order, from record 1"
        )
    if header.previous_hash != hash:
        raise DoesNotHold(f"it does not continue the file before it: they differ on record {size}")


def _rollback_refusal(why: str) -> NotRestored:
    return NotRestored(
        f"restoring these files is a rollback: {why}. Add the later exports or, if those records "
        "are lost for good, give --accept-rollback REASON"
    )


def _batches(records: Iterable[ExportedRecord]) -> Iterator[list[ExportedRecord]]:
    batch, size = [], 0
    for record in records:
        batch.append(record)
        size += len(record.content) + len(record.private_data)
        if len(batch) == BATCH_RECORDS or size >= BATCH_BYTES:
            yield batch
            batch, size = [], 0
    if batch:
        yield batch


async def _restore_batch(
    connection: Connection, book: Book, batch: list[ExportedRecord], key: RecordKey
) -> None:
    """Derives the records' rows as Verify does, signs each record with `key`, and inserts all."""
    records = [_open_record(book.ledger, exported) for exported in batch]
    names = (name for record in records for name in record.event.account_names())
    loader = Loader(connection, book, names)
    for exported, record in zip(batch, records, strict=True):
        try:
            await loader.run(book.apply, record)
        except Refusal as refusal:
            raise NotRestored(f"record {record.position} breaks a rule: {refusal}") from None
        book.put(
            RecordRow(
                record.position,
                record.time,
                exported.previous_hash,
                exported.content_hash,
                record.hash,
                key.sign(record.hash),
                key.id,
                record.content.idempotency_key or None,
                exported.content,
            )
        )
        if exported.private_data:
            book.put(PrivateRow.of_content(record.position, exported.private_data))
        elif record.content.private_data_hash:
            book.put(DroppedRow.signed(record, key))
    await insert_rows(connection, book.ledger, book.rows)
    book.mark_stored()
    book.newest.shrink_to(CACHED_BYTES)


def _content_of(exported: ExportedRecord) -> Content[Event]:
    try:
        return content_decoder()(exported.content)
    except ValueError as error:
        raise NotRestored(
            f"record {exported.position} cannot be read, and may need a newer server: "
            f"{error!s:.200}"
        ) from None


def _open_record(ledger: Ledger, exported: ExportedRecord) -> Record[Event]:
    content = _content_of(exported)
    if exported.position == 1 and content.event != LedgerCreated(ledger.name, ledger.uid.hex()):
        raise NotRestored("record 1 does not create the ledger that the checkpoint names")
    return Record(exported.position, exported.time, exported.hash, content)
