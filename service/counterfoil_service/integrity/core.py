"""What every feature of a server is built on."""

import asyncio
from collections.abc import Awaitable, Callable
from dataclasses import dataclass
from pathlib import Path

import structlog

from counterfoil_service.domain.chain.errors import Refusal
from counterfoil_service.integrity.keys.keyring import Keyring
from counterfoil_service.integrity.problems import Problems
from counterfoil_service.integrity.verify.verifier import Verifier
from counterfoil_service.integrity.verify.workers import Workers
from counterfoil_service.store.postgres.database import PASSING_ERRORS, Database
from counterfoil_service.store.postgres.standby import Standby
from counterfoil_service.store.writer.audit import AuditLog
from counterfoil_service.store.writer.clock import Clock
from counterfoil_service.store.writer.ledgers import Ledgers
from counterfoil_service.store.writer.writer import Writer

RETRY_SECONDS = 5
"""The longest pause after a round that failed."""

log = structlog.get_logger()


@dataclass(frozen=True)
class Job:
    """Work that a server repeats for as long as it serves, with a pause after each round."""

    name: str
    round: Callable[[], Awaitable[object]]
    pause_seconds: float

    async def run(self, problems: Problems) -> None:
        """A round that fails is logged, once for as long as it fails alike, and tried again."""
        last_failure = ""
        while True:
            failure = ""
            try:
                with problems.attempt(f"the job `{self.name}`"):
                    await self.round()
            except Exception as error:
                failure = repr(error)
                if failure != last_failure:
                    unexpected = not isinstance(error, (Refusal, *PASSING_ERRORS))
                    log.error("job failed", job=self.name, error=failure, exc_info=unexpected)
            last_failure = failure
            pause = self.pause_seconds
            await asyncio.sleep(min(pause, RETRY_SECONDS) if failure else pause)


@dataclass(frozen=True)
class Core:
    data_dir: Path
    database: Database
    keyring: Keyring
    writer: Writer
    ledgers: Ledgers
    audit: AuditLog
    verifier: Verifier
    workers: Workers
    standby: Standby
    clock: Clock
    problems: Problems
    jobs: list[Job]
