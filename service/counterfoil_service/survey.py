"""Collects the metrics that span all ledgers: how far checking lags, and what needs a person."""

from contextlib import suppress
from datetime import datetime
from time import monotonic

import msgspec

from counterfoil_service.domain.chain.book import Ledger
from counterfoil_service.features.refunds.queries import count_overdue
from counterfoil_service.integrity.checkpoints.anchors import CheckpointStorageFailed
from counterfoil_service.integrity.checkpoints.checkpoints import Checkpoints
from counterfoil_service.integrity.core import Core
from counterfoil_service.integrity.monitor.monitor import Monitor
from counterfoil_service.integrity.monitor.sweeps import SweepProgress
from counterfoil_service.store.postgres.database import Connection
from counterfoil_service.store.queries.heads import list_heads

PAGE_LEDGERS = 250
PAUSE_FACTOR = 24
"""The pause after a survey is this many times as long as the survey took, within these limits."""
SHORTEST_PAUSE_SECONDS = 2
LONGEST_PAUSE_SECONDS = 300

_RECORD_TIME = "SELECT time FROM ledger.records WHERE ledger_id = $1 AND position = $2"


class Survey(msgspec.Struct):
    """The figures from one pass over all ledgers. `metrics_server` says what each one means."""

    time: datetime
    """When the survey began."""
    blocked_edits: int
    overdue_refunds: int = 0
    unverified_records: int = 0
    checkpoint_age_seconds: float = 0
    sweep_age_seconds: float = 0


class Surveyor:
    """Surveys the ledgers from time to time, if this replica holds the monitor's lease."""

    def __init__(self, core: Core, checkpoints: Checkpoints, monitor: Monitor) -> None:
        self.latest: Survey | None = None
        self._pool = core.database.background
        self._clock = core.clock
        self._checkpoints = checkpoints
        self._monitor = monitor
        self._next_start = 0.0

    async def survey_if_due(self) -> None:
        """Updates `latest` once the pause has passed. Run it repeatedly, as a job."""
        if not self._monitor.lease.held:
            self.latest, self._next_start = None, 0
        elif (started := monotonic()) >= self._next_start:
            try:
                self.latest = await self._survey()
            finally:
                pause = max((monotonic() - started) * PAUSE_FACTOR, SHORTEST_PAUSE_SECONDS)
                self._next_start = monotonic() + min(pause, LONGEST_PAUSE_SECONDS)

    async def _survey(self) -> Survey:
        survey, after = Survey(self._clock.now(), await self._monitor.blocked_edits.count()), ""
        while True:
            async with self._pool.acquire() as connection:
                heads = await list_heads(connection, after, PAGE_LEDGERS)
                sweeps = await self._monitor.sweeps.progress([ledger for ledger, _ in heads])
                for (ledger, head), progress in zip(heads, sweeps, strict=True):
                    await self._add(survey, connection, ledger, head, progress)
            if len(heads) < PAGE_LEDGERS:
                return survey
            after = heads[-1][0].name

    async def _add(
        self,
        survey: Survey,
        connection: Connection,
        ledger: Ledger,
        head: int,
        progress: SweepProgress,
    ) -> None:
        async def record_time(position: int) -> datetime:
            return await connection.fetchval(_RECORD_TIME, ledger.id, position) or survey.time

        if (checkpointed := self._checkpointed_position(ledger)) < head:
            age = (survey.time - await record_time(checkpointed + 1)).total_seconds()
            survey.checkpoint_age_seconds = max(survey.checkpoint_age_seconds, age)
            survey.unverified_records += head - checkpointed
        swept = progress.finished.end_time if progress.finished else await record_time(1)
        age = (survey.time - swept).total_seconds()
        survey.sweep_age_seconds = max(survey.sweep_age_seconds, age)
        survey.overdue_refunds += await count_overdue(connection, ledger, head, survey.time)

    def _checkpointed_position(self, ledger: Ledger) -> int:
        """Returns the position that the last checkpoint covers, or 0 if none can be read."""
        with suppress(CheckpointStorageFailed):
            if verified := self._checkpoints.last_verified(ledger):
                return verified.position
        return 0
