"""Assembling the monitor from its parts, and adding its background jobs to a server."""

from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import asynccontextmanager, suppress
from datetime import datetime

from counterfoil_service.domain.chain.book import Ledger
from counterfoil_service.integrity.core import Core, Job
from counterfoil_service.integrity.monitor import blocked_edits
from counterfoil_service.integrity.monitor.alerts import Attempts, Sender
from counterfoil_service.integrity.monitor.guards import Guards
from counterfoil_service.integrity.monitor.incident_model import DATABASE, Incident, Resolution
from counterfoil_service.integrity.monitor.incidents import Incidents
from counterfoil_service.integrity.monitor.sweeps import Sweeps
from counterfoil_service.integrity.monitor.webhooks import Webhook
from counterfoil_service.integrity.verify.verifier import CheckInconclusive
from counterfoil_service.runtime.settings.monitor import MonitorSettings
from counterfoil_service.store.postgres.database import WRITE_TIMEOUT_SECONDS, Pool, open_pool
from counterfoil_service.store.postgres.leases import RENEW_SECONDS, Lease
from counterfoil_service.store.postgres.snapshots import pooled_snapshot
from counterfoil_service.store.queries.ledgers import find_ledger

POLL_SECONDS = 0.5
GUARD_SECONDS = 5


class Monitor:
    def __init__(self, core: Core, pool: Pool, guards: Guards, settings: MonitorSettings) -> None:
        self.settings = settings
        self.guards = guards
        self.lease = Lease(pool, "monitor", hold_if_unreachable=True)
        self.incidents = Incidents(core, pool)
        self.attempts = Attempts(core, self.incidents)
        self.sweeps = Sweeps(core, pool, self.incidents, self.lease, settings)
        self.blocked_edits = blocked_edits.BlockedEdits(core)
        self._core = core

    @property
    def pause_seconds(self) -> float:
        """The pause between two rounds of a check that reads every ledger."""
        return max(self.settings.sweep_rest_seconds, POLL_SECONDS)

    def leased_job(
        self, name: str, round: Callable[[], Awaitable[object]], pause_seconds: float
    ) -> Job:
        """Returns a job that runs only on the replica that holds the monitor's lease.

        A feature uses this for a continuous check, and reports damage with
        `verifier.confirm_and_announce`. A check that Verify should also make belongs in
        `verifier.checks`, which every sweep runs.
        """
        return Job(name, self.lease.only_if_held(round), pause_seconds)

    async def last_swept(self, ledger: Ledger, position: int) -> datetime | None:
        """Returns the start time of the last sweep that covered a record, if any has."""
        (progress,) = await self.sweeps.progress([ledger])
        return progress.covered_time(position)

    async def resolve(self, incident: Incident, note: str, principal: str, actor: str) -> bool:
        """Resolves an incident, and returns whether it was still open.

        It first repeats the checks, so that any remaining damage opens a new incident at once.
        """
        positions = [finding.position for finding in incident.findings]
        if incident.ledger == DATABASE:
            async with self._core.database.readers.acquire() as connection:
                remaining = await self.guards.findings(connection)
            ledger = None
        else:
            remaining = []
            async with self._core.database.readers.acquire() as connection:
                ledger = await find_ledger(connection, incident.ledger)
        remaining += await self.sweeps.recheck(ledger, positions)
        resolution = Resolution(self._core.clock.now(), note, principal, actor)
        return await self.incidents.resolve(incident.id, resolution, remaining)

    async def renew_lease(self) -> None:
        """Renews the lease, or leaves it to another replica while this one lacks a key.

        Without every key, a replica cannot verify every record.
        """
        if self._core.keyring.missing_keys:
            await self.lease.release()
        else:
            await self.lease.renew()

    async def check_guards(self) -> None:
        async with pooled_snapshot(self._core.database.readers) as connection:
            findings = await self.guards.findings(connection)
        # The second read repeated the whole check and found nothing, so there is no problem to
        # report.
        with suppress(CheckInconclusive):
            await self._core.verifier.confirm_and_announce(findings, self.guards.findings)


@asynccontextmanager
async def open_monitor(core: Core, settings: MonitorSettings) -> AsyncIterator[Monitor]:
    """Adds the monitor to a server. Open incidents are loaded before any write is accepted."""
    # The monitor has its own pool, so that its short statements run however busy the others are.
    async with open_pool(core.database.url, 2, WRITE_TIMEOUT_SECONDS) as pool:
        async with pool.acquire() as connection:
            guards = await Guards.at_startup(connection, core.data_dir, core.clock)
            monitor = Monitor(core, pool, guards, settings)
        await monitor.incidents.refresh()
        if settings.on_incident == "freeze":
            core.writer.gates.append(monitor.incidents.check_not_frozen)
        core.verifier.observers.append(monitor.incidents.observe)
        _add_jobs(core, monitor)
        try:
            yield monitor
        finally:
            core.verifier.observers.remove(monitor.incidents.observe)
            await monitor.lease.release()


def _add_jobs(core: Core, monitor: Monitor) -> None:
    edits, settings = monitor.blocked_edits, monitor.settings
    core.jobs.extend(
        [
            Job("hold the monitor's lease", monitor.renew_lease, RENEW_SECONDS),
            Job("follow incidents", monitor.incidents.refresh, POLL_SECONDS),
            Job("record alert attempts", monitor.attempts.record, POLL_SECONDS),
            Job("probe the reports of blocked edits", edits.probe, blocked_edits.PROBE_SECONDS),
            Job("sweep", monitor.sweeps.round, 2 * POLL_SECONDS),
            monitor.leased_job("check the guards", monitor.check_guards, GUARD_SECONDS),
            monitor.leased_job("log blocked edits", edits.round, blocked_edits.ROUND_SECONDS),
        ]
    )
    if settings.alert_url:
        webhook = Webhook(settings.alert_url, settings.alert_secret, core.clock)
        sender = Sender(core, monitor.incidents, monitor.attempts, webhook, monitor.lease)
        core.jobs.append(Job("send alerts", sender.round, POLL_SECONDS))
