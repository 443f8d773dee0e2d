"""Accepting that records are lost for good."""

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
    """One request to accept a rollback of the ledger with a name."""

    def __init__(self, core: Core, checkpoints: Checkpoints, name: str) -> None:
        if name != AUDIT_CHAIN:
            check_ledger_name(name)
        self._core = core
        self._checkpoints = checkpoints
        self._name = name

    async def accept(
        self, command: AcceptRollback, principal: str, *, force: bool
    ) -> tuple[Outcome, Checkpoint]:
        """Writes the epoch's first record, and only then moves the anchor.

        After a crash between the two, any server finishes it: the record names the anchor.
        """
        ledger = await self._core.ledgers.find(self._name) or await self._lost_ledger()
        async with self._checkpoints.anchors.lock(self._name):
            await self._check_what_is_left(ledger, command, force)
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
            await self._core.ledgers.find(self._name)  # Replaces what was remembered of a lost one.
            checkpoint = await self._checkpoints.start_afresh(ledger)
        facts = {"epoch": str(checkpoint.origin.epoch), "position": str(outcome.record.position)}
        event = AuditEvent("integrity", "rollback_accepted", command.reason, self._name, facts)
        await self._core.audit.record(event, principal, command.actor)
        return outcome, checkpoint

    def _anchor(self) -> Checkpoint | None:
        with suppress(DoesNotHold):
            return self._checkpoints.anchors.read(self._name)
        return None

    async def _lost_ledger(self) -> Ledger:
        """It keeps its uid, and if it can the id under which running servers remember it."""
        if self._name not in self._checkpoints.anchors.names():
            raise LedgerNotFound(
                f"there never was a ledger {quoted(self._name)}", ledger=self._name
            )
        anchor, remembered = self._anchor(), None
        with suppress(LedgerNotFound):
            remembered = await self._core.ledgers.get(self._name)
        async with self._core.database.readers.acquire() as connection:
            if remembered and not await head_position(connection, remembered):
                return remembered
            uid = anchor.origin.uid if anchor else os.urandom(16)
            return Ledger(await new_ledger_id(connection), self._name, uid)

    async def _check_what_is_left(
        self, ledger: Ledger, command: AcceptRollback, force: bool
    ) -> None:
        async with self._checkpoints.snapshot() as connection:
            base = await self._checkpoints.anchoring.base(connection, ledger)
            if await records_by_key(connection, ledger, [command.idempotency_key]):
                return  # A retry, which writes nothing.
            if not isinstance(base, Finding) and not force:
                raise NothingLost(f"ledger {quoted(ledger.name)} extends its last checkpoint")
            if head := await head_position(connection, ledger):
                await self._checkpoints.verify(connection, Stretch(ledger, 0, head))

    async def _write(self, ledger: Ledger, command: AcceptRollback, principal: str) -> Outcome:
        """A group of its own, so that no other command gets past the anchor with it."""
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
