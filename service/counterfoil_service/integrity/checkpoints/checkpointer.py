"""Scheduling checkpoints: soon after a write, in a regular scan of all ledgers, and at shutdown."""

import asyncio
import time
from collections.abc import Awaitable, Callable, Container, Iterator
from contextlib import suppress

import asyncpg
import structlog

from counterfoil.proof.errors import DoesNotHold
from counterfoil_service.domain.chain.book import Ledger
from counterfoil_service.domain.chain.errors import Refusal
from counterfoil_service.integrity.checkpoints.anchors import Anchors
from counterfoil_service.integrity.core import Job
from counterfoil_service.integrity.problems import Problems
from counterfoil_service.store.postgres.database import CONNECTION_ERRORS, Database
from counterfoil_service.store.queries.heads import list_heads

DELAY_SECONDS = 2.0
"""The delay between a write and its checkpoint, so that one checkpoint covers many writes."""
RETRY_SECONDS = 3.0
CONCURRENT_LEDGERS = 3
"""How many ledgers are worked on at once, so that one with a backlog does not delay the others."""
SIGNING_PAUSE_SECONDS = 0.25
SCAN_PAGE_LEDGERS = 250
SCAN_PAUSE_SECONDS = 5.0
FLUSH_SECONDS = 60

_WORK = "the checkpoint"

log = structlog.get_logger()


class Checkpointer:
    def __init__(
        self,
        database: Database,
        anchors: Anchors,
        advance: Callable[[Ledger], Awaitable[object]],
        failing: Container[str],
        problems: Problems,
    ) -> None:
        self._database = database
        self._anchors = anchors
        self._advance = advance
        self._failing = failing
        self._problems = problems
        self._due_times: dict[Ledger, float] = {}
        self._last_scanned_name = ""

    def jobs(self) -> list[Job]:
        tasks = [Job("checkpoints", self._sign_due, SIGNING_PAUSE_SECONDS)] * CONCURRENT_LEDGERS
        return [*tasks, Job("checkpoint patrol", self._scan, SCAN_PAUSE_SECONDS)]

    def schedule(self, ledger: Ledger, delay_seconds: float = DELAY_SECONDS) -> None:
        self._due_times.setdefault(ledger, time.monotonic() + delay_seconds)

    async def flush(self) -> None:
        """Signs the scheduled checkpoints at shutdown. Any server's scan finds those it misses."""
        ledgers = iter(list(self._due_times))
        try:
            async with asyncio.timeout(FLUSH_SECONDS), asyncio.TaskGroup() as tasks:
                for _ in range(CONCURRENT_LEDGERS):
                    tasks.create_task(self._sign_each(ledgers))
        except* (asyncpg.PostgresError, *CONNECTION_ERRORS) as errors:
            log.error("last checkpoints not stored", error=repr(errors.exceptions[0]))

    async def _sign_each(self, ledgers: Iterator[Ledger]) -> None:
        for ledger in ledgers:
            try:
                async with self._anchors.lock(ledger.name):
                    await self._advance(ledger)
            except Refusal as refusal:
                log.error("last checkpoint not stored", ledger=ledger.name, error=str(refusal))

    async def _sign_due(self) -> None:
        now = time.monotonic()
        for ledger in [ledger for ledger, due in self._due_times.items() if due <= now]:
            # Another task may have taken this ledger since the list was made.
            if ledger in self._due_times and self._due_times[ledger] <= now:
                del self._due_times[ledger]
                await self._sign(ledger)

    async def _sign(self, ledger: Ledger) -> None:
        try:
            async with self._anchors.lock(ledger.name, wait=False) as held:
                if held:
                    await self._advance(ledger)
                    self._problems.report(_WORK, [], ledger.name)
                else:  # The lock's holder may have started before the last write.
                    self.schedule(ledger)
        except BaseException as error:
            # Damage is reported by an incident, so it is not listed as a problem. The retry is left
            # to the scan, which reads the ledger's row again.
            if isinstance(error, Refusal) and error.code == "DATA_LOSS":
                self._problems.report(_WORK, [], ledger.name)
            else:
                self._due_times[ledger] = time.monotonic() + RETRY_SECONDS
                if isinstance(error, Exception):
                    self._problems.report_failure(_WORK, error, ledger.name)
            # A refusal for a failing ledger is logged already, so it need not end the round.
            if ledger.name not in self._failing or not isinstance(error, Refusal):
                raise

    async def _scan(self) -> None:
        """Schedules each ledger, in the next page of them, whose anchor is not at its head.

        This finds records that a server wrote just before it crashed, and chains that have shrunk.
        A ledger whose checkpoint failed here is scheduled even if another replica has since signed
        one, because this server would otherwise report it as failing for ever.
        """
        async with self._database.readers.acquire() as connection:
            heads = await list_heads(connection, self._last_scanned_name, SCAN_PAGE_LEDGERS)
        self._last_scanned_name = heads[-1][0].name if len(heads) == SCAN_PAGE_LEDGERS else ""
        for ledger, head in heads:
            if ledger.name in self._failing or not self._is_anchor_at_head(ledger, head):
                self.schedule(ledger)
            await asyncio.sleep(0)  # Reading an anchor blocks briefly, so let other tasks run.

    def _is_anchor_at_head(self, ledger: Ledger, head: int) -> bool:
        with suppress(DoesNotHold):
            anchor = self._anchors.read(ledger.name)
            return anchor is not None and anchor.size == head
        return False
