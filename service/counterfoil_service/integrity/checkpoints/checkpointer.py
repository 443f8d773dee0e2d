"""When checkpoints are made: soon after a write, in a patrol of all ledgers, and at shutdown."""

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
"""From a ledger's first unsigned write to its checkpoint, so that one covers many writes."""
RETRY_SECONDS = 3.0
LANES = 3
"""How many ledgers are worked on at once, so that a long stretch holds up no other ledger."""
LANE_PAUSE_SECONDS = 0.25
PATROL_LEDGERS = 250
PATROL_PAUSE_SECONDS = 5.0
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
        self._due: dict[Ledger, float] = {}
        self._patrolled = ""

    def jobs(self) -> list[Job]:
        lanes = [Job("checkpoints", self._sign_due, LANE_PAUSE_SECONDS)] * LANES
        return [*lanes, Job("checkpoint patrol", self._patrol, PATROL_PAUSE_SECONDS)]

    def schedule(self, ledger: Ledger, delay_seconds: float = DELAY_SECONDS) -> None:
        self._due.setdefault(ledger, time.monotonic() + delay_seconds)

    async def flush(self) -> None:
        """What this leaves undone, the patrol of any server picks up."""
        ledgers = iter(list(self._due))
        try:
            async with asyncio.timeout(FLUSH_SECONDS), asyncio.TaskGroup() as lanes:
                for _ in range(LANES):
                    lanes.create_task(self._sign_each(ledgers))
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
        for ledger in [ledger for ledger, due in self._due.items() if due <= now]:
            if ledger in self._due and self._due[ledger] <= now:  # Or another lane has had it.
                del self._due[ledger]
                await self._sign(ledger)

    async def _sign(self, ledger: Ledger) -> None:
        try:
            async with self._anchors.lock(ledger.name, wait=False) as held:
                if held:
                    await self._advance(ledger)
                    self._problems.report(_WORK, [], ledger.name)
                else:  # Whoever has the lock may have begun before the last write.
                    self.schedule(ledger)
        except BaseException as error:
            # Damage has an incident. It is left to the patrol, which reads the ledger's row afresh.
            if isinstance(error, Refusal) and error.code == "DATA_LOSS":
                self._problems.report(_WORK, [], ledger.name)
            else:
                self._due[ledger] = time.monotonic() + RETRY_SECONDS
                if isinstance(error, Exception):
                    self._problems.report_failure(_WORK, error, ledger.name)
            if ledger.name not in self._failing or not isinstance(error, Refusal):
                raise  # Otherwise it is logged already, and need not end the round.

    async def _patrol(self) -> None:
        """Finds what a server wrote just before it crashed, and chains that have shrunk.

        A ledger that failed here is tried again even if another replica has since signed for it,
        or it would count as failing for good.
        """
        async with self._database.readers.acquire() as connection:
            heads = await list_heads(connection, self._patrolled, PATROL_LEDGERS)
        self._patrolled = heads[-1][0].name if len(heads) == PATROL_LEDGERS else ""
        for ledger, head in heads:
            if ledger.name in self._failing or not self._is_anchored(ledger, head):
                self.schedule(ledger)
            await asyncio.sleep(0)  # Reading an anchor blocks, if only briefly.

    def _is_anchored(self, ledger: Ledger, head: int) -> bool:
        with suppress(DoesNotHold):
            anchor = self._anchors.read(ledger.name)
            return anchor is not None and anchor.size == head
        return False
