"""Makes month-end reports, on request and on a schedule."""

from contextlib import aclosing
from datetime import datetime
from functools import partial
from time import monotonic
from typing import Literal

import structlog

from counterfoil.proof.month_ends import FullCheck, Verification
from counterfoil.proof.packets import write_time
from counterfoil_service.domain.accounts.dates import local_date
from counterfoil_service.domain.accounts.periods import TIME_ZONE
from counterfoil_service.domain.chain.audit import SERVER
from counterfoil_service.domain.chain.book import Ledger
from counterfoil_service.domain.chain.commands import SERVER_KEY_PREFIX
from counterfoil_service.domain.chain.errors import InvalidArgument, Refusal
from counterfoil_service.features.packets.builder import make_snapshot
from counterfoil_service.features.packets.model import CreatePacket, PacketSnapshot
from counterfoil_service.features.packets.month_end.model import (
    MonthEndOrder,
    MonthEndSubject,
    month_due,
)
from counterfoil_service.features.packets.month_end.queries import has_entries_before, read_findings
from counterfoil_service.features.packets.month_end.tie_check import check_ties
from counterfoil_service.features.reports.queries import read_report_scope
from counterfoil_service.integrity.core import Job
from counterfoil_service.pdf.work_limit import WorkLimiter
from counterfoil_service.rpc.backend import Backend
from counterfoil_service.store.postgres.database import CONNECTION_ERRORS, Connection
from counterfoil_service.store.queries.ledgers import list_ledgers
from counterfoil_service.store.queries.loader import read_state
from counterfoil_service.store.queries.records import head_position, read_head, records_by_key

RETRY_SECONDS = 600

log = structlog.get_logger()


def month_end_jobs(backend: Backend) -> list[Job]:
    monitor, settings = backend.monitor, backend.monitor.settings
    tasks = {"check the ties": partial(check_ties, backend, monitor.lease, settings.sweep_percent)}
    if settings.month_end_day:
        tasks["month end"] = partial(
            backend.shared(MonthEnds).make_due_reports, settings.month_end_day
        )
    return [monitor.leased_job(name, task, monitor.pause_seconds) for name, task in tasks.items()]


class MonthEnds:
    def __init__(self, backend: Backend) -> None:
        self._core = backend
        self._checkpoints = backend.checkpoints
        self._sweeps = backend.monitor.sweeps
        self._incidents = backend.monitor.incidents
        self._limiter = WorkLimiter(at_once=2, waiting=64)
        self._retry_times: dict[Ledger, float] = {}

    async def snapshot(self, ledger: Ledger, order: MonthEndOrder) -> PacketSnapshot:
        """Returns a packet snapshot that covers every record committed before this call."""
        readers = self._core.database.readers
        async with readers.acquire() as connection:
            start, _ = order.period.span(await _time_zone(connection, ledger))
        if start > self._core.clock.now():
            raise InvalidArgument(f"{order.month} has not begun", field="month")
        full_check = await (self._verify if order.verify else self._last_sweep)(ledger)
        async with self._limiter.take():
            checkpoint = await self._checkpoints.current(ledger)
            incident = self._incidents.open_on(ledger.name)
            verification = Verification(
                time=write_time(self._core.clock.now()),
                full_check=full_check,
                open_incident=incident.id if incident else "",
            )
            async with readers.acquire() as connection:
                scope = await read_report_scope(connection, ledger, checkpoint.size, order.period)
            findings = await read_findings(readers, scope, verification)
        return await make_snapshot(self._core, ledger, MonthEndSubject(findings), checkpoint.note)

    async def make_due_reports(self, day: int) -> None:
        """Makes each ledger's report for the month that is due, unless it has been made.

        The idempotency key names the month, so two replicas that both run this make one report.
        """
        async with self._core.database.background.acquire() as connection:
            ledgers = await list_ledgers(connection, audit=False)
        self._retry_times = {key: t for key, t in self._retry_times.items() if t > monotonic()}
        for ledger in (each for each in ledgers if each not in self._retry_times):
            try:
                await self._make_if_due(ledger, day)
            except CONNECTION_ERRORS:
                raise
            except Exception as error:  # One ledger's failure must not stop the other reports.
                self._retry_times[ledger] = monotonic() + RETRY_SECONDS
                problem = str(error) if isinstance(error, Refusal) else repr(error)
                log.error("month-end report not made", ledger=ledger.name, error=problem)

    async def _make_if_due(self, ledger: Ledger, day: int) -> None:
        async with self._core.database.background.acquire() as connection:
            zone = await _time_zone(connection, ledger)
            order = MonthEndOrder(month_due(local_date(self._core.clock.now(), zone), day))
            key, (_, end) = f"{SERVER_KEY_PREFIX}month-end/{order.month}", order.period.span(zone)
            if await records_by_key(connection, ledger, [key]):
                return
            if not await has_entries_before(connection, ledger, end):
                return
        snapshot = await self.snapshot(ledger, order)
        attest = self._core.keyring.attest
        command = CreatePacket(order, snapshot, idempotency_key=key, attest=attest)
        if not (await self._core.writer.write(ledger, command, SERVER)).replayed:
            log.info("month-end report made", ledger=ledger.name, month=order.month)

    async def _last_sweep(self, ledger: Ledger) -> FullCheck | None:
        """Returns the monitor's last finished sweep of the ledger, for the report to cite."""
        (progress,) = await self._sweeps.progress([ledger])
        if not (sweep := progress.finished):
            return None
        async with self._core.database.readers.acquire() as connection:
            head = await read_head(connection, ledger, sweep.head_position)
        if head.hash.hex() != sweep.head_hash:  # The chain was rolled back after the sweep.
            return None
        times = sweep.start_time, sweep.end_time
        return _full_check("sweep", *times, sweep.head_position, sweep.findings_count)

    async def _verify(self, ledger: Ledger) -> FullCheck:
        started = self._core.clock.now()
        async with aclosing(self._core.verifier.verify(ledger)) as progress:
            async for report in progress:
                checked, findings = report.records_total, len(report.findings)
        return _full_check("verify", started, self._core.clock.now(), checked, findings)


def _full_check(
    by: Literal["sweep", "verify"], start: datetime, end: datetime, position: int, findings: int
) -> FullCheck:
    return FullCheck(
        by=by,
        start_time=write_time(start),
        end_time=write_time(end),
        position=position,
        findings=findings,
    )


async def _time_zone(connection: Connection, ledger: Ledger) -> str:
    position = await head_position(connection, ledger)
    return await read_state(connection, ledger, position, TIME_ZONE.get)
