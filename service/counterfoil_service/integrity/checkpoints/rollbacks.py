"""Accepting a rollback: declaring that a ledger's lost records will not come back."""

import asyncio
import os
from contextlib import suppress
from functools import partial

from msgspec.structs import replace

from counterfoil.proof.checkpoints import Checkpoint
from counterfoil.proof.errors import DoesNotHold
from counterfoil_service.domain.chain.audit import AUDIT_CHAIN, AuditEvent
from counterfoil_service.domain.chain.book import Ledger
from counterfoil_service.domain.chain.commands import Outcome
from counterfoil_service.domain.chain.epochs import AcceptRollback
from counterfoil_service.domain.chain.errors import Refusal, quoted
from counterfoil_service.domain.chain.ledgers import LedgerNotFound, check_ledger_name
from counterfoil_service.integrity.checkpoints.checkpoints import Checkpoints
from counterfoil_service.integrity.core import Core
from counterfoil_service.integrity.verify.findings import Finding
from counterfoil_service.integrity.verify.heads import check_head
from counterfoil_service.integrity.verify.replay import Stretch
from counterfoil_service.store.queries.records import head_position, records_by_key
from counterfoil_service.store.writer.group_commit import GroupCommit, Request
from counterfoil_service.store.writer.ledgers import new_ledger_id


class NothingLost(Refusal):
    """The chain extends its last checkpoint, so there is no rollback to accept."""

    code = "FAILED_PRECONDITION"


class Rollback:
    """Carries out one request to accept a rollback of the named ledger."""

    def __init__(self, core: Core, checkpoints: Checkpoints, name: str) -> None:
        if name != AUDIT_CHAIN:
            check_ledger_name(name)
        self._core = core
        self._checkpoints = checkpoints
        self._name = name

    async def accept(
        self, command: AcceptRollback, principal: str, *, force: bool
    ) -> tuple[Outcome, Checkpoint]:
        """Writes the first record of a new epoch, and only then moves the anchor.

        The record names the anchor that it abandons, so any server can finish the job after a crash
        between the two steps.
        """
        ledger = await self._core.ledgers.find(self._name) or await self._lost_ledger()
        async with self._checkpoints.anchors.lock(self._name):
            await self._check_remaining_chain(ledger, command, force)
            command = replace(command, clock_time=self._core.clock.now())
            if anchor := self._anchor():
                command = replace(
                    command,
                    abandoned_checkpoint=anchor.note,
                    abandoned_epoch=anchor.origin.epoch,
                    is_newest=not force and anchor.origin.uid == ledger.uid,
                )
            outcome = await self._write(ledger, command, principal)
            if outcome.replayed:
                return outcome, await self._checkpoints.advance(ledger)
            # This refreshes the cached entry, which may be that of a lost ledger.
            await self._core.ledgers.find(self._name)
            checkpoint = await self._checkpoints.sign_new_epoch(ledger)
        metadata = {"epoch": str(checkpoint.origin.epoch), "position": str(outcome.record.position)}
        event = AuditEvent("integrity", "rollback_accepted", command.reason, self._name, metadata)
        await self._core.audit.record(event, principal, command.actor)
        return outcome, checkpoint

    def _anchor(self) -> Checkpoint | None:
        with suppress(DoesNotHold):
            return self._checkpoints.anchors.read(self._name)
        return None

    async def _lost_ledger(self) -> Ledger:
        """Returns the identity under which a ledger that was lost entirely starts again.

        It keeps its uid if the anchor can be read. Where possible it also keeps its id, which
        running servers have cached.
        """
        if self._name not in self._checkpoints.anchors.names():
            raise LedgerNotFound(
                f"there never was a ledger {quoted(self._name)}", ledger=self._name
            )
        anchor, cached = self._anchor(), None
        with suppress(LedgerNotFound):
            cached = await self._core.ledgers.get(self._name)
        async with self._core.database.readers.acquire() as connection:
            if cached and not await head_position(connection, cached):
                return cached
            uid = anchor.origin.uid if anchor else os.urandom(16)
            return Ledger(await new_ledger_id(connection), self._name, uid)

    async def _check_remaining_chain(
        self, ledger: Ledger, command: AcceptRollback, force: bool
    ) -> None:
        """Refuses if nothing was lost (unless forced), or if the remaining records are damaged."""
        async with self._checkpoints.snapshot() as connection:
            base = await self._checkpoints.anchor_checks.checked_anchor(connection, ledger)
            if await records_by_key(connection, ledger, [command.idempotency_key]):
                return  # This is a retry, which will write nothing.
            if not isinstance(base, Finding) and not force:
                raise NothingLost(f"ledger {quoted(ledger.name)} extends its last checkpoint")
            if head := await head_position(connection, ledger):
                await self._checkpoints.verify(connection, Stretch(ledger, 0, head))

    async def _write(self, ledger: Ledger, command: AcceptRollback, principal: str) -> Outcome:
        """Commits the command without the check that the chain extends its anchor.

        It uses its own `GroupCommit`, so that no other command skips the check along with it.
        """
        core = self._core
        commit = GroupCommit(core.database, core.keyring.signing_key, core.clock)
        commit.head_checks.append(partial(check_head, core.keyring))
        commit.observers = core.writer.commit.observers
        request = Request([command], principal, False, asyncio.get_running_loop().create_future())
        await commit.run(ledger, None, [request])
        (result,) = await request.future
        if isinstance(result, Exception):
            raise result
        return result
