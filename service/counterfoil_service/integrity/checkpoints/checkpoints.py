"""Verifying new records, and signing checkpoints over them."""

import time
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import AbstractAsyncContextManager, asynccontextmanager
from datetime import datetime

import msgspec
import structlog

from counterfoil.proof.checkpoints import FIRST_EPOCH, Checkpoint, Origin, checkpoint_text
from counterfoil.proof.errors import DoesNotHold
from counterfoil.proof.merkle import check_consistency
from counterfoil_service.domain.chain.book import Ledger
from counterfoil_service.domain.chain.errors import BrokenRecord, Refusal, quoted
from counterfoil_service.integrity.checkpoints.anchor_checks import AnchorChecks
from counterfoil_service.integrity.checkpoints.anchors import Anchors, CheckpointStorageFailed
from counterfoil_service.integrity.checkpoints.checkpointer import Checkpointer
from counterfoil_service.integrity.core import Core
from counterfoil_service.integrity.verify.findings import Damage, Finding
from counterfoil_service.integrity.verify.heads import newest_epoch
from counterfoil_service.integrity.verify.replay import Stretch
from counterfoil_service.store.postgres.citus import is_being_created
from counterfoil_service.store.postgres.database import Connection
from counterfoil_service.store.postgres.durability import wait_for_standby
from counterfoil_service.store.postgres.snapshots import pooled_snapshot
from counterfoil_service.store.queries.records import head_position
from counterfoil_service.store.queries.tree import consistency_proof, read_root
from counterfoil_service.store.writer.group_commit import Contended

BACKOFF_FACTOR = 10
"""After a failed checkpoint, the next attempt waits this many times as long as that one took."""
LONGEST_STORAGE_BACKOFF_SECONDS = 10
"""The longest wait after a disk failure, so that signing resumes soon after the disk recovers."""

log = structlog.get_logger()


class CheckpointRefused(Refusal):
    """The ledger is damaged or has lost records, so no checkpoint is signed for it. Run Verify."""

    code = "DATA_LOSS"

    def __init__(self, finding: Finding) -> None:
        super().__init__(
            f"nothing is signed for ledger {quoted(finding.ledger)}: at position "
            f"{finding.position}, {finding.message}. Run Verify.",
            ledger=finding.ledger,
            damage=finding.damage.name,
        )


class Verified(msgspec.Struct, frozen=True):
    position: int
    """Every record up to this position was verified before a checkpoint was signed over it."""
    time: datetime


class Checkpoints:
    def __init__(self, core: Core) -> None:
        self.anchors = Anchors(core.data_dir / "checkpoints", core.keyring)
        self.anchor_checks = AnchorChecks(core, self.anchors)
        self.failing: dict[str, Refusal] = {}
        """The refusal, by ledger, of each checkpoint that this server last failed to make."""
        self._retry_times: dict[str, float] = {}
        self._core = core

    async def current(self, ledger: Ledger) -> Checkpoint:
        """Returns a checkpoint that covers every record committed before this call.

        Hold no Postgres snapshot while calling this: the checkpoint may cover records that the
        snapshot does not show.
        """
        async with self._core.database.readers.acquire() as connection:
            head = await head_position(connection, ledger)
        async with self.anchors.lock(ledger.name):
            checkpoint = await self.advance(ledger, enough=head)
        if checkpoint.key == self._core.keyring.signer().key:
            return checkpoint
        return self.sign(checkpoint.origin, checkpoint.size, checkpoint.root)

    def last_verified(self, ledger: Ledger) -> Verified | None:
        """Returns how far any replica has verified a ledger's new records, and when it did."""
        try:
            anchor = self.anchors.read(ledger.name)
        except DoesNotHold:
            return None
        return Verified(anchor.size, self.anchors.written_at(ledger.name)) if anchor else None

    async def advance(self, ledger: Ledger, enough: int | None = None) -> Checkpoint:
        """Moves the anchor to the head, unless it already covers `enough` records.

        The caller must hold the anchor's lock.
        """
        self._core.keyring.check_complete()
        name, started = ledger.name, time.monotonic()
        if started < self._retry_times.get(name, 0):
            raise self.failing[name].with_traceback(None)
        try:
            checkpoint = await self._advance(ledger, enough)
        except (CheckpointRefused, CheckpointStorageFailed) as refusal:
            if type(self.failing.get(name)) is not type(refusal):
                log.error("checkpoint failed", ledger=name, error=str(refusal))
            self.failing[name] = refusal
            backoff = (time.monotonic() - started) * BACKOFF_FACTOR
            if isinstance(refusal, CheckpointStorageFailed):
                backoff = min(backoff, LONGEST_STORAGE_BACKOFF_SECONDS)
            self._retry_times[name] = time.monotonic() + backoff
            raise
        self._forget_failure(name)
        return checkpoint

    async def sign_new_epoch(self, ledger: Ledger) -> Checkpoint:
        """Signs the first checkpoint of a new epoch, which need not extend the old anchor.

        The caller must hold the anchor's lock.
        """
        async with self.snapshot() as connection:
            checkpoint = await self._extend(connection, ledger, None)
        await self._store(ledger, checkpoint)
        self._forget_failure(ledger.name)
        return checkpoint

    async def verify(self, connection: Connection, stretch: Stretch) -> None:
        """Raises `CheckpointRefused` if any of these records is damaged."""
        report = await self._core.verifier.verify_stretch(connection, stretch)
        if report.findings:
            raise CheckpointRefused(report.findings[0])

    def sign(self, origin: Origin, size: int, root: bytes) -> Checkpoint:
        signer = self._core.keyring.signer()
        note = signer.sign(checkpoint_text(origin, size, root))
        return Checkpoint(origin, size, root, note, signer.key)

    def snapshot(self) -> AbstractAsyncContextManager[Connection]:
        """Opens a Postgres snapshot on a connection of the background pool."""
        return pooled_snapshot(self._core.database.background)

    async def _advance(self, ledger: Ledger, enough: int | None) -> Checkpoint:
        async with self.snapshot() as connection:
            base = await self.anchor_checks.checked_anchor(connection, ledger)
            if isinstance(base, Finding):
                raise await self._report_and_refuse(
                    base, lambda newer: self.anchor_checks.checked_anchor(newer, ledger)
                )
            if base and base.size >= (enough or await head_position(connection, ledger)):
                return base
            checkpoint = await self._extend(connection, ledger, base)
        await self._store(ledger, checkpoint)
        return checkpoint

    async def _store(self, ledger: Ledger, checkpoint: Checkpoint) -> None:
        """Stores a checkpoint as the anchor, once its records are known to be durable.

        If a failover lost records that an anchor covers, the loss would look like tampering.
        """
        async with self._core.database.background.acquire() as connection:
            await wait_for_standby(connection, ledger)
        await self.anchors.write(checkpoint)

    async def _extend(
        self, connection: Connection, ledger: Ledger, base: Checkpoint | None
    ) -> Checkpoint:
        """Verifies the records after `base`, and signs a checkpoint at the head.

        No stored hash is trusted. The consistency proof checks the older tree nodes against `base`,
        and verifying the new records checks the newer nodes against those records.
        """
        if not base and await is_being_created(connection, ledger):
            raise Contended("the ledger is still being created; retry")
        size = max(await head_position(connection, ledger), 1)
        await self.verify(connection, Stretch(ledger, base.size if base else 0, size))
        root = await _consistent_root(connection, ledger, base, size)
        if isinstance(root, Finding):
            raise await self._report_and_refuse(
                root, lambda newer: _consistent_root(newer, ledger, base, size)
            )
        epoch = base.origin.epoch if base else FIRST_EPOCH
        if started := await newest_epoch(self._core.keyring, connection, ledger):
            epoch = max(epoch, started.event.epoch)
        return self.sign(Origin(ledger.name, ledger.uid, epoch), size, root)

    async def _report_and_refuse(
        self, finding: Finding, check: Callable[[Connection], Awaitable[object]]
    ) -> CheckpointRefused:
        """Reports a finding if `check` finds it a second time, and returns the refusal to raise."""

        async def recheck(connection: Connection) -> list[Finding]:
            return [again] if isinstance(again := await check(connection), Finding) else []

        await self._core.verifier.confirm_and_announce([finding], recheck)
        return CheckpointRefused(finding)

    def _forget_failure(self, name: str) -> None:
        if self.failing.pop(name, None):
            del self._retry_times[name]
            log.info("checkpoints resumed", ledger=name)


async def _consistent_root(
    connection: Connection, ledger: Ledger, base: Checkpoint | None, size: int
) -> bytes | Finding:
    """Returns the stored root at `size`, or a finding if it is not consistent with `base`."""
    try:
        root = await read_root(connection, ledger, size)
        if base:
            proof = await consistency_proof(connection, ledger, base.size, size)
            check_consistency(base.size, base.root, size, root, proof)
    except (DoesNotHold, BrokenRecord) as error:
        return Finding(ledger.name, size, Damage.CHECKPOINT_MISMATCH, str(error))
    return root


@asynccontextmanager
async def open_checkpoints(core: Core) -> AsyncIterator[Checkpoints]:
    """Adds checkpoints to a server. On exit, it signs over what this process has written."""
    checkpoints = Checkpoints(core)
    checkpointer = Checkpointer(
        core.database, checkpoints.anchors, checkpoints.advance, checkpoints.failing, core.problems
    )
    core.verifier.checks.append(checkpoints.anchor_checks.check)
    core.writer.commit.head_checks.append(checkpoints.anchor_checks.check_head)
    core.writer.commit.observers.append(lambda book: checkpointer.schedule(book.ledger))
    core.jobs.extend(checkpointer.jobs())
    try:
        yield checkpoints
    finally:
        await checkpointer.flush()
