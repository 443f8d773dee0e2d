"""Verifying all history again and again, a few records at a time, within a share of one core."""

import asyncio
from collections import OrderedDict
from collections.abc import AsyncIterator, Awaitable, Callable, Iterator
from contextlib import asynccontextmanager, contextmanager, suppress
from datetime import datetime, timedelta
from time import monotonic
from typing import TypeVar

import asyncpg
import msgspec
import structlog
from msgspec.structs import replace

from counterfoil_service.domain.chain.audit import AUDIT_CHAIN
from counterfoil_service.domain.chain.book import Ledger
from counterfoil_service.domain.chain.errors import Refusal
from counterfoil_service.integrity.core import Core
from counterfoil_service.integrity.keys.notices import Notices
from counterfoil_service.integrity.monitor.incidents import Incidents
from counterfoil_service.integrity.monitor.sweep_model import RecordSweep, SweepFinished
from counterfoil_service.integrity.verify.findings import Finding
from counterfoil_service.integrity.verify.replay import Stretch
from counterfoil_service.integrity.verify.verifier import (
    INLINE_RECORDS,
    UNREADABLE,
    CheckInconclusive,
    unreadable,
)
from counterfoil_service.runtime.settings.monitor import MonitorSettings
from counterfoil_service.store.postgres.database import CONNECTION_ERRORS, Connection, Pool
from counterfoil_service.store.postgres.leases import Lease
from counterfoil_service.store.postgres.snapshots import pooled_snapshot
from counterfoil_service.store.queries.records import read_head
from counterfoil_service.store.writer.ledgers import list_ledgers

T = TypeVar("T")

ROUND_SECONDS = 5
LONGEST_PAUSE_SECONDS = 2
"""For all ledgers. What a slow step owes beyond this, only its own ledger waits out."""
LONGEST_DELAY_SECONDS = 600
POOLED_CHECK_RECORDS = 100_000
"""The checks of a longer chain get a connection with no time limit."""

_WORK = "the sweep"

log = structlog.get_logger()


class Progress(msgspec.Struct, frozen=True):
    """Of one ledger. It is kept as a notice, so an edit of it only makes the sweep start over."""

    current: SweepFinished | None = None
    """The sweep that is under way, as it stands."""
    position: int = 0
    """How far that has come."""
    finished: SweepFinished | None = None
    recorded: SweepFinished | None = None
    """The last that became a snapshot."""

    def covered_time(self, position: int) -> datetime | None:
        """A time since which the record at a position has been swept, if it has."""
        if self.current and position <= self.position:
            return self.current.start_time
        if self.finished and position <= self.finished.head_position:
            return self.finished.start_time
        return None


class Sweeps:
    def __init__(
        self, core: Core, pool: Pool, incidents: Incidents, lease: Lease, settings: MonitorSettings
    ) -> None:
        self._core = core
        self._incidents = incidents
        self._lease = lease
        self._settings = settings
        self._notices = Notices(pool, core.keyring, "sweeps", Progress)
        self._progress: dict[Ledger, Progress] = {}
        self._not_before: dict[Ledger | None, float] = {}
        self._under_way: OrderedDict[Ledger, None] = OrderedDict()

    async def progress(self, ledgers: list[Ledger]) -> list[Progress]:
        """As any replica last stored it."""
        try:
            stored = await self._notices.read([ledger.uid.hex() for ledger in ledgers])
        except asyncpg.SyntaxOrAccessError:
            stored = {}
        return [stored.get(ledger.uid.hex(), Progress()) for ledger in ledgers]

    async def round(self) -> None:
        """Ledgers that are due take turns with those under way, so that neither kind starves."""
        if not self._lease.held:
            self._progress, self._under_way = {}, OrderedDict()
            self._core.problems.withdraw(_WORK)
            return
        end = monotonic() + ROUND_SECONDS
        for ledger in await self._due():
            if self._lease.held:
                await self._step(ledger)
                await self._step_one_under_way()
        while self._lease.held and monotonic() < end and await self._step_one_under_way():
            pass

    async def check_again(self, ledger: Ledger | None, positions: list[int]) -> list[Finding]:
        """Runs the checks, and verifies the records at some positions."""
        verifier = self._core.verifier
        try:
            async with verifier.snapshot() as connection:
                findings = await verifier.run_checks(connection, ledger)
                if ledger:
                    findings += await verifier.replay_records(connection, ledger, positions)
        except UNREADABLE as error:
            return [unreadable(ledger, error)]
        return findings

    async def _due(self) -> list[Ledger]:
        ledgers: list[Ledger] = []
        if self._is_due(None):
            async with self._paced(None):
                with self._attempt(None):
                    await self._unless_unreadable(None, self._check_the_set_of_ledgers)
                self._rest(None)
        async with self._paced(None), self._core.database.background.acquire() as connection:
            ledgers = await list_ledgers(connection)
        present = {None, *ledgers}
        for ledger in self._progress.keys() - present:
            del self._progress[ledger]
            self._under_way.pop(ledger, None)
        self._core.problems.withdraw(_WORK, keep={"", *(ledger.name for ledger in ledgers)})
        self._not_before = {key: time for key, time in self._not_before.items() if key in present}
        return [each for each in ledgers if each not in self._under_way and self._is_due(each)]

    async def _step_one_under_way(self) -> bool:
        ledger = next(filter(self._is_due, self._under_way), None)
        if ledger:
            await self._step(ledger)
        return ledger is not None

    async def _step(self, ledger: Ledger) -> None:
        self._under_way.pop(ledger, None)
        async with self._paced(ledger):
            with self._attempt(ledger):
                await self._sweep_some(ledger)

    @contextmanager
    def _attempt(self, ledger: Ledger | None) -> Iterator[None]:
        """A check that cannot be made is a problem for the status, and holds up no other check."""
        name = ledger.name if ledger else ""
        try:
            with self._core.problems.attempt(_WORK, name):
                yield
        except CONNECTION_ERRORS:
            raise
        except Exception as error:
            log.error("sweep failed", ledger=name, error=repr(error))
            self._rest(ledger)

    async def _check_the_set_of_ledgers(self) -> None:
        async with pooled_snapshot(self._core.database.background) as connection:
            await self._core.verifier.run_checks(connection, None)

    async def _sweep_some(self, ledger: Ledger) -> None:
        progress = self._progress.get(ledger) or (await self.progress([ledger]))[0]
        if advanced := await self._unless_unreadable(
            ledger, lambda: self._advance(ledger, progress)
        ):
            progress = advanced
            assert progress.current
            if progress.position < progress.current.head_position:
                self._under_way[ledger] = None
            else:
                progress = await self._finish(progress, progress.current)
        if ledger not in self._under_way:
            self._rest(ledger)
        self._progress[ledger] = progress
        with suppress(asyncpg.PostgresError):  # It would cost only the place to resume from.
            await self._notices.post(ledger.uid.hex(), progress)

    async def _advance(self, ledger: Ledger, progress: Progress) -> Progress:
        verifier = self._core.verifier
        async with pooled_snapshot(self._core.database.background) as connection:
            sweep, after = progress.current, progress.position
            head = await read_head(connection, ledger, sweep.head_position if sweep else 0)
            if sweep is None or sweep.head_hash != head.hash.hex():  # Or the chain was rolled back.
                head, now, after = await read_head(connection, ledger), self._core.clock.now(), 0
                sweep = SweepFinished(ledger.name, now, now, head.position, head.hash.hex(), 0, 1)
            through = await _end_of_step(connection, ledger, after, sweep.head_position)
            report = await verifier.verify_stretch(connection, Stretch(ledger, after, through))
            findings = report.findings
            if after == 0 and head.position <= POOLED_CHECK_RECORDS:
                findings += await verifier.run_checks(connection, ledger)
        if after == 0 and head.position > POOLED_CHECK_RECORDS:
            async with verifier.snapshot() as connection:
                findings += await verifier.run_checks(connection, ledger)
        sweep = replace(sweep, findings_count=sweep.findings_count + len(findings))
        return replace(progress, current=sweep, position=through)

    async def _finish(self, progress: Progress, sweep: SweepFinished) -> Progress:
        unrecorded = progress.finished if progress.finished != progress.recorded else None
        sweeps = 1 + (unrecorded.sweeps if unrecorded else 0)
        sweep = replace(sweep, end_time=self._core.clock.now(), sweeps=sweeps)
        if self._is_news(sweep, progress.recorded) and not self._incidents.open_on(AUDIT_CHAIN):
            with suppress(Refusal, asyncpg.PostgresError):  # The next sweep will try again.
                await self._core.audit.write(RecordSweep(sweep))
                return Progress(finished=sweep, recorded=sweep)
        return Progress(finished=sweep, recorded=progress.recorded)

    def _is_news(self, sweep: SweepFinished, last: SweepFinished | None) -> bool:
        """The audit chain grows by its own snapshots, so its growth is no news."""
        return (
            last is None
            or sweep.findings_count != last.findings_count
            or (sweep.head_hash != last.head_hash and sweep.ledger != AUDIT_CHAIN)
            or sweep.end_time - last.end_time >= timedelta(seconds=self._settings.snapshot_seconds)
        )

    async def _unless_unreadable(
        self, ledger: Ledger | None, check: Callable[[], Awaitable[T]]
    ) -> T | None:
        """A table or value that cannot be read at all, at a second attempt too, is damage."""
        with suppress(CheckInconclusive, *UNREADABLE):  # A repair may have landed meanwhile.
            return await check()
        try:
            return await check()
        except UNREADABLE as error:
            await self._core.verifier.announce([unreadable(ledger, error)])
            return None

    @asynccontextmanager
    async def _paced(self, ledger: Ledger | None) -> AsyncIterator[None]:
        """By the clock, which counts Postgres's work as well as the server's."""
        started = monotonic()
        yield
        owed = (monotonic() - started) * (100 / self._settings.sweep_percent - 1)
        own_delay = monotonic() + min(owed, LONGEST_DELAY_SECONDS)
        self._not_before[ledger] = max(self._not_before.get(ledger, 0), own_delay)
        await asyncio.sleep(min(owed, LONGEST_PAUSE_SECONDS))

    def _is_due(self, ledger: Ledger | None) -> bool:
        return monotonic() >= self._not_before.get(ledger, 0) - 0.01

    def _rest(self, ledger: Ledger | None) -> None:
        self._not_before[ledger] = monotonic() + self._settings.sweep_rest_seconds


async def _end_of_step(connection: Connection, ledger: Ledger, after: int, head: int) -> int:
    """A step leaps a gap, so a forged position cannot make it endless."""
    first = await connection.fetchval(
        "SELECT min(position) FROM ledger.records WHERE ledger_id = $1 AND position > $2",
        ledger.id,
        after,
    )
    start = min(first, head) - 1 if first else after
    return min(start + INLINE_RECORDS, max(head, 1))
