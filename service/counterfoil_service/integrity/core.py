"""The parts of a server that every feature uses, and the background jobs that it runs."""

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
from counterfoil_service.store.postgres.database import TRANSIENT_ERRORS, Database
from counterfoil_service.store.postgres.standby import Standby
from counterfoil_service.store.writer.audit import AuditLog
from counterfoil_service.store.writer.clock import Clock
from counterfoil_service.store.writer.ledgers import Ledgers
from counterfoil_service.store.writer.writer import Writer

RETRY_SECONDS = 5
"""The longest pause before a job's failed round is tried again."""

log = structlog.get_logger()


@dataclass(frozen=True)
class Job:
    """Background work that a server repeats while it serves, with a pause after each round."""

    name: str
    round: Callable[[], Awaitable[object]]
    pause_seconds: float

    async def run(self, problems: Problems) -> None:
        """Runs rounds until it is cancelled.

        A failed round is reported as a problem and tried again. Its error is logged only if it
        differs from the previous round's.
        """
        last_failure = ""
        while True:
            failure = ""
            try:
                with problems.attempt(f"the job `{self.name}`"):
                    await self.round()
            except Exception as error:
                failure = repr(error)
                if failure != last_failure:
                    unexpected = not isinstance(error, (Refusal, *TRANSIENT_ERRORS))
                    log.error("job failed", job=self.name, error=failure, exc_info=unexpected)
            last_failure = failure
            pause = self.pause_seconds
            await asyncio.sleep(min(pause, RETRY_SECONDS) if failure else pause)


@dataclass(frozen=True)
class Core:
    """The database, keys, writer and other parts that all the features of one server share."""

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
    """Add to this while the server is being assembled. The server then runs each job."""
