"""Delivering each alert at least once.

No cursor is stored. What is left to send is worked out from the alerts and their recorded attempts.
"""

import asyncio
import os
from collections.abc import Iterable
from contextlib import suppress
from datetime import datetime, timedelta

import msgspec
import structlog

from counterfoil.proof.records import EPOCH, microseconds
from counterfoil_service.domain.chain.alerts import (
    AlertAttempted,
    AlertRow,
    AttemptRow,
    RecordAttempt,
    next_attempt_time,
)
from counterfoil_service.domain.chain.audit import AUDIT_CHAIN
from counterfoil_service.integrity.core import Core
from counterfoil_service.integrity.monitor.incident_queries import alerts_after
from counterfoil_service.integrity.monitor.incidents import STEP_TIMEOUT_SECONDS, Incidents
from counterfoil_service.integrity.monitor.webhooks import Webhook
from counterfoil_service.runtime.spools import Spool
from counterfoil_service.store.postgres.leases import Lease
from counterfoil_service.store.postgres.tables import table
from counterfoil_service.store.queries.ledgers import find_ledger

PAGE_ALERTS = 200
MAX_PENDING_ALERTS = 1_000
SENT_AT_ONCE = 16
MAX_UNRECORDED_ATTEMPTS = 1_000
"""Once this many attempts wait for the audit chain, only alerts about incidents are sent."""
LONGEST_COMMIT_DELAY = timedelta(minutes=3)
"""How long after its timestamp a record can still commit, given write timeouts and clock skew."""

log = structlog.get_logger()


class _Pending(msgspec.Struct):
    alert: AlertRow
    attempts: int
    due_time: datetime


class Attempts:
    """Stores each delivery attempt in the data directory, then moves it to the audit chain."""

    def __init__(self, core: Core, incidents: Incidents) -> None:
        self._core = core
        self._incidents = incidents
        self._files = Spool(core.data_dir / "alerts", AlertAttempted)

    def unrecorded(self) -> list[AlertAttempted]:
        """Returns the attempts that are not yet on the audit chain, oldest first."""
        return list(self._files.read().values())

    async def save(self, attempt: AlertAttempted) -> None:
        """Saves an attempt in the data directory."""
        await self._files.put(f"{microseconds(attempt.time)}-{os.urandom(4).hex()}", attempt)

    async def record(self) -> None:
        """Moves the saved attempts to the audit chain, unless that chain has an open incident."""
        for name, attempt in self._files.read().items():
            if self._incidents.open_on(AUDIT_CHAIN):
                return
            await self._core.audit.write(RecordAttempt(attempt, idempotency_key=f"attempt:{name}"))
            self._files.remove(name)

    async def newest_recorded(self, ids: list[str]) -> list[AttemptRow]:
        """Returns the newest attempt on the audit chain for each of these alerts that has one."""
        async with self._core.database.readers.acquire() as connection:
            chain = await find_ledger(connection, AUDIT_CHAIN)
            found = await table(AttemptRow).newest(connection, chain, ids) if chain else {}
        return list(found.values())


class Sender:
    """Sends the alerts that are due, while this replica holds the monitor's lease."""

    def __init__(
        self, core: Core, incidents: Incidents, attempts: Attempts, webhook: Webhook, lease: Lease
    ) -> None:
        self._core = core
        self._incidents = incidents
        self._attempts = attempts
        self._webhook = webhook
        self._lease = lease
        self._reset()

    def _reset(self) -> None:
        """Forgets the queue, which is out of date once another replica may have been sending."""
        self._pending: dict[str, _Pending] = {}
        self._incident_alert_ids: set[str] = set()
        self._cursor = EPOCH, ""
        self._pass_start_time = self._core.clock.now()

    async def round(self) -> None:
        if not self._lease.held:
            self._reset()
            return
        await self._queue_incident_alerts()
        try:
            async with asyncio.timeout(STEP_TIMEOUT_SECONDS):
                await self._queue_stored_alerts()
        finally:
            if (task := asyncio.current_task()) and not task.cancelling():
                await asyncio.gather(*map(self._send, self._due()))

    async def _queue_incident_alerts(self) -> None:
        """Queues the alerts about incidents.

        They are built from memory, so that no damage to a table can stop them.
        """
        versions = [version for each in self._incidents.live.values() for version in each.history()]
        alerts = [version.alert_row() for version in versions]
        known, attempts = self._incident_alert_ids | self._pending.keys(), []
        if new := [alert for alert in alerts if alert.id not in known]:
            attempts = [attempt.row(0) for attempt in self._attempts.unrecorded()]
            # If the attempts cannot be read, send anyway: a duplicate is better than no alert.
            with suppress(Exception):
                async with asyncio.timeout(STEP_TIMEOUT_SECONDS):
                    attempts += await self._attempts.newest_recorded([alert.id for alert in new])
        self._incident_alert_ids = {alert.id for alert in alerts}
        self._queue(new, attempts)

    async def _queue_stored_alerts(self) -> None:
        """Queues one page of stored alerts.

        The first pass over the table covers all time. Each later pass covers only the last few
        minutes.
        """
        if len(self._pending) >= MAX_PENDING_ALERTS:
            return
        async with self._core.database.readers.acquire() as connection:
            page = await alerts_after(connection, *self._cursor, PAGE_ALERTS)
        if new := [alert for alert in page if alert.id not in self._pending]:
            attempts = [attempt.row(0) for attempt in self._attempts.unrecorded()]
            attempts += await self._attempts.newest_recorded([alert.id for alert in new])
            self._queue(new, attempts)
        if len(page) == PAGE_ALERTS:
            self._cursor = page[-1].time, page[-1].id
        else:
            self._cursor = self._pass_start_time - LONGEST_COMMIT_DELAY, ""
            self._pass_start_time = self._core.clock.now()

    def _queue(self, alerts: Iterable[AlertRow], attempts: list[AttemptRow]) -> None:
        attempts.sort(key=lambda attempt: (attempt.delivered, attempt.number))
        newest = {attempt.alert_id: attempt for attempt in attempts}
        for alert in alerts:
            self._schedule(alert, newest.get(alert.id))

    def _schedule(self, alert: AlertRow, last: AttemptRow | None) -> None:
        """Queues an alert for its next attempt, or drops it if it was delivered or given up.

        An alert about an incident is never given up while the incident is open.
        """
        if (
            due_time := next_attempt_time(last, endless=alert.id in self._incident_alert_ids)
            if last
            else EPOCH
        ):
            self._pending[alert.id] = _Pending(alert, last.number if last else 0, due_time)
        else:
            self._pending.pop(alert.id, None)

    def _due(self) -> list[_Pending]:
        now = self._core.clock.now()
        due = [each for each in self._pending.values() if each.due_time <= now]
        # While the receiver asks for a pause, only the first attempt at an incident's alert goes
        # out. A reply to an older alert must not delay news of damage.
        if self._webhook.is_paused:
            due = [
                each
                for each in due
                if each.alert.id in self._incident_alert_ids and not each.attempts
            ]
        if due and len(self._attempts.unrecorded()) >= MAX_UNRECORDED_ATTEMPTS:
            due = [each for each in due if each.alert.id in self._incident_alert_ids]
        due.sort(key=lambda each: (each.alert.id not in self._incident_alert_ids, each.due_time))
        return due[:SENT_AT_ONCE]

    async def _send(self, pending: _Pending) -> None:
        attempt = await self._webhook.send(pending.alert, pending.attempts + 1)
        self._schedule(pending.alert, attempt.row(0))
        if not attempt.delivered:
            given_up = attempt.alert_id not in self._pending
            log.error("alert given up" if given_up else "alert not delivered", attempt=attempt)
        await self._attempts.save(attempt)
