"""Sweeps: verifying every ledger's whole history, over and over, in the background.

A sweep advances in short steps and pauses after each, to stay within its share of one core.
"""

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
    UNREADABLE_ERRORS,
    CheckInconclusive,
    unreadable_finding,
)
from counterfoil_service.runtime.settings.monitor import MonitorSettings
from counterfoil_service.store.postgres.database import CONNECTION_ERRORS, Connection, Pool
from counterfoil_service.store.postgres.leases import Lease
from counterfoil_service.store.postgres.snapshots import pooled_snapshot
from counterfoil_service.store.queries.ledgers import list_ledgers
from counterfoil_service.store.queries.records import read_head

T = TypeVar("T")

ROUND_SECONDS = 5
LONGEST_PAUSE_SECONDS = 2
"""The longest that all sweeping pauses after a step. Only the step's own ledger waits longer."""
LONGEST_DELAY_SECONDS = 600
"""The longest that a slow step delays the next step of its own ledger."""
POOLED_CHECK_RECORDS = 100_000
"""For a longer chain, the verifier's extra checks get a connection with no time limit."""

_WORK = "the sweep"

log = structlog.get_logger()


class SweepProgress(msgspec.Struct, frozen=True):
    """How far the sweeping of one ledger has come.

    It is stored as a signed notice, so tampering with it only makes the sweep start over.
    """

    current: SweepFinished | None = None
    """The sweep that is under way, with its findings counted so far."""
    position: int = 0
    """The last position that the current sweep has verified."""
    finished: SweepFinished | None = None
    """The last sweep that finished."""
    recorded: SweepFinished | None = None
    """The last sweep that was written to the audit chain as an integrity snapshot."""

    def covered_time(self, position: int) -> datetime | None:
        """Returns the start time of the last sweep that covered a position, if any has."""
        if self.current and position <= self.position:
            return self.current.start_time
        if self.finished and position <= self.finished.head_position:
            return self.finished.start_time
        return None


class Sweeps:
    """Runs the sweeps while this replica holds the monitor's lease.

    Where a method takes None for a ledger, it means the checks of the set of all ledgers.
    """

    def __init__(
        self, core: Core, pool: Pool, incidents: Incidents, lease: Lease, settings: MonitorSettings
    ) -> None:
        self._core = core
        self._incidents = incidents
        self._lease = lease
        self._settings = settings
        self._notices = Notices(pool, core.keyring, "sweeps", SweepProgress)
        self._progress: dict[Ledger, SweepProgress] = {}
        self._not_before: dict[Ledger | None, float] = {}
        self._under_way: OrderedDict[Ledger, None] = OrderedDict()

    async def progress(self, ledgers: list[Ledger]) -> list[SweepProgress]:
        """Returns each ledger's progress, as any replica last stored it."""
        try:
            stored = await self._notices.read([ledger.uid.hex() for ledger in ledgers])
        except asyncpg.SyntaxOrAccessError:
            stored = {}
        return [stored.get(ledger.uid.hex(), SweepProgress()) for ledger in ledgers]

    async def round(self) -> None:
        """Alternates between starting sweeps and continuing them, so that neither starves."""
        if not self._lease.held:
            self._progress, self._under_way = {}, OrderedDict()
            self._core.problems.withdraw(_WORK)
            return
        end = monotonic() + ROUND_SECONDS
        for ledger in await self._due_ledgers():
            if self._lease.held:
                await self._step(ledger)
                await self._step_one_under_way()
        while self._lease.held and monotonic() < end and await self._step_one_under_way():
            pass

    async def recheck(self, ledger: Ledger | None, positions: list[int]) -> list[Finding]:
        """Runs the verifier's extra checks, and verifies the records at these positions."""
        verifier = self._core.verifier
        try:
            async with verifier.snapshot() as connection:
                findings = await verifier.run_checks(connection, ledger)
                if ledger:
                    findings += await verifier.replay_records(connection, ledger, positions)
        except UNREADABLE_ERRORS as error:
            return [unreadable_finding(ledger, error)]
        return findings

    async def _due_ledgers(self) -> list[Ledger]:
        """Returns the ledgers that are due a new sweep, and forgets those that no longer exist.

        It first checks the set of all ledgers, if that is due.
        """
        ledgers: list[Ledger] = []
        if self._is_due(None):
            async with self._paced(None):
                with self._reporting_failure(None):
                    await self._run_or_report_unreadable(None, self._check_the_set_of_ledgers)
                self._postpone(None)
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
            with self._reporting_failure(ledger):
                await self._sweep_some(ledger)

    @contextmanager
    def _reporting_failure(self, ledger: Ledger | None) -> Iterator[None]:
        """Reports a failed check as a problem, and lets the other ledgers' checks go on.

        A lost connection is raised, since it would fail them all.
        """
        name = ledger.name if ledger else ""
        try:
            with self._core.problems.attempt(_WORK, name):
                yield
        except CONNECTION_ERRORS:
            raise
        except Exception as error:
            log.error("sweep failed", ledger=name, error=repr(error))
            self._postpone(ledger)

    async def _check_the_set_of_ledgers(self) -> None:
        async with pooled_snapshot(self._core.database.background) as connection:
            await self._core.verifier.run_checks(connection, None)

    async def _sweep_some(self, ledger: Ledger) -> None:
        progress = self._progress.get(ledger) or (await self.progress([ledger]))[0]
        if advanced := await self._run_or_report_unreadable(
            ledger, lambda: self._advance(ledger, progress)
        ):
            progress = advanced
            assert progress.current
            if progress.position < progress.current.head_position:
                self._under_way[ledger] = None
            else:
                progress = await self._finish(progress, progress.current)
        if ledger not in self._under_way:
            self._postpone(ledger)
        self._progress[ledger] = progress
        # If this fails, only the position to resume from is lost.
        with suppress(asyncpg.PostgresError):
            await self._notices.post(ledger.uid.hex(), progress)

    async def _advance(self, ledger: Ledger, progress: SweepProgress) -> SweepProgress:
        """Verifies the next records of the current sweep, starting a new sweep if need be."""
        verifier = self._core.verifier
        async with pooled_snapshot(self._core.database.background) as connection:
            sweep, after = progress.current, progress.position
            head = await read_head(connection, ledger, sweep.head_position if sweep else 0)
            # A different hash at the sweep's head means that the chain was rolled back.
            if sweep is None or sweep.head_hash != head.hash.hex():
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

    async def _finish(self, progress: SweepProgress, sweep: SweepFinished) -> SweepProgress:
        """Ends a sweep, and records it as an integrity snapshot if it shows anything new."""
        unrecorded = progress.finished if progress.finished != progress.recorded else None
        sweeps = 1 + (unrecorded.sweeps if unrecorded else 0)
        sweep = replace(sweep, end_time=self._core.clock.now(), sweeps=sweeps)
        audit_incident = self._incidents.open_on(AUDIT_CHAIN)
        if self._is_worth_recording(sweep, progress.recorded) and not audit_incident:
            with suppress(Refusal, asyncpg.PostgresError):  # The next sweep will try again.
                await self._core.audit.write(RecordSweep(sweep))
                return SweepProgress(finished=sweep, recorded=sweep)
        return SweepProgress(finished=sweep, recorded=progress.recorded)

    def _is_worth_recording(self, sweep: SweepFinished, last: SweepFinished | None) -> bool:
        """Returns whether a sweep differs from the last recorded one, or that one is too old.

        Every integrity snapshot moves the audit chain's head, so a new head does not count there.
        """
        return (
            last is None
            or sweep.findings_count != last.findings_count
            or (sweep.head_hash != last.head_hash and sweep.ledger != AUDIT_CHAIN)
            or sweep.end_time - last.end_time >= timedelta(seconds=self._settings.snapshot_seconds)
        )

    async def _run_or_report_unreadable(
        self, ledger: Ledger | None, check: Callable[[], Awaitable[T]]
    ) -> T | None:
        """Runs a check. If it twice meets an unreadable table or value, reports that as damage."""
        # A repair may have been running, so the first failure is only a reason to try again.
        with suppress(CheckInconclusive, *UNREADABLE_ERRORS):
            return await check()
        try:
            return await check()
        except UNREADABLE_ERRORS as error:
            await self._core.verifier.announce([unreadable_finding(ledger, error)])
            return None

    @asynccontextmanager
    async def _paced(self, ledger: Ledger | None) -> AsyncIterator[None]:
        """Pauses after the block, in proportion to its duration, to keep to `sweep_percent`.

        It measures elapsed time, so that Postgres's work counts as well as the server's.
        """
        started = monotonic()
        yield
        pause_seconds = (monotonic() - started) * (100 / self._settings.sweep_percent - 1)
        next_step_time = monotonic() + min(pause_seconds, LONGEST_DELAY_SECONDS)
        self._not_before[ledger] = max(self._not_before.get(ledger, 0), next_step_time)
        await asyncio.sleep(min(pause_seconds, LONGEST_PAUSE_SECONDS))

    def _is_due(self, ledger: Ledger | None) -> bool:
        return monotonic() >= self._not_before.get(ledger, 0) - 0.01

    def _postpone(self, ledger: Ledger | None) -> None:
        """Delays the ledger's next step by the configured pause between two sweeps."""
        self._not_before[ledger] = monotonic() + self._settings.sweep_rest_seconds


async def _end_of_step(connection: Connection, ledger: Ledger, after: int, head: int) -> int:
    """Returns the last position of the next step.

    A step skips over any gap in the chain, so a forged high position cannot make a sweep endless.
    """
    first = await connection.fetchval(
        "SELECT min(position) FROM ledger.records WHERE ledger_id = $1 AND position > $2",
        ledger.id,
        after,
    )
    start = min(first, head) - 1 if first else after
    return min(start + INLINE_RECORDS, max(head, 1))
