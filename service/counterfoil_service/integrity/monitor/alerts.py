"""Delivering each alert at least once. No cursor is stored: the attempts say what is left to do."""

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
from counterfoil_service.integrity.monitor.incidents import PATIENCE_SECONDS, Incidents
from counterfoil_service.integrity.monitor.webhooks import Webhook
from counterfoil_service.runtime.spools import Spool
from counterfoil_service.store.postgres.leases import Lease
from counterfoil_service.store.postgres.tables import table
from counterfoil_service.store.writer.ledgers import find_ledger

PAGE_ALERTS = 200
PENDING_ALERTS = 1_000
SENT_AT_ONCE = 16
UNRECORDED_ATTEMPTS = 1_000
"""With this many waiting for the audit chain, only the alerts of incidents are sent."""
LATEST_COMMIT = timedelta(minutes=3)
"""How long after its time a record may yet appear, given the limits on writes and on clock skew."""

log = structlog.get_logger()


class _Pending(msgspec.Struct):
    alert: AlertRow
    attempts: int
    due_time: datetime


class Attempts:
    """Each goes to the data directory first, and from there to the audit chain when it can."""

    def __init__(self, core: Core, incidents: Incidents) -> None:
        self._core = core
        self._incidents = incidents
        self._files = Spool(core.data_dir / "alerts", AlertAttempted)

    def unrecorded(self) -> list[AlertAttempted]:
        """Oldest first."""
        return list(self._files.read().values())

    async def keep(self, attempt: AlertAttempted) -> None:
        await self._files.put(f"{microseconds(attempt.time)}-{os.urandom(4).hex()}", attempt)

    async def record(self) -> None:
        for name, attempt in self._files.read().items():
            if self._incidents.open_on(AUDIT_CHAIN):
                return
            await self._core.audit.write(RecordAttempt(attempt, idempotency_key=f"attempt:{name}"))
            self._files.remove(name)

    async def newest_recorded(self, ids: list[str]) -> list[AttemptRow]:
        async with self._core.database.readers.acquire() as connection:
            chain = await find_ledger(connection, AUDIT_CHAIN)
            found = await table(AttemptRow).newest(connection, chain, ids) if chain else {}
        return list(found.values())


class Sender:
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
        """Forgets all that another replica may have done something about."""
        self._pending: dict[str, _Pending] = {}
        self._urgent: set[str] = set()
        self._cursor = EPOCH, ""
        self._pass_start_time = self._core.clock.now()

    async def round(self) -> None:
        if not self._lease.held:
            self._reset()
            return
        await self._find_urgent()
        try:
            async with asyncio.timeout(PATIENCE_SECONDS):
                await self._find_stored()
        finally:
            if (task := asyncio.current_task()) and not task.cancelling():
                await asyncio.gather(*map(self._send, self._due()))

    async def _find_urgent(self) -> None:
        """The alerts of incidents come from memory, so no damage to a table can stop them."""
        steps = [step for each in self._incidents.live.values() for step in each.history()]
        alerts = [step.alert_row() for step in steps]
        known, attempts = self._urgent | self._pending.keys(), []
        if new := [alert for alert in alerts if alert.id not in known]:
            attempts = [attempt.row(0) for attempt in self._attempts.unrecorded()]
            with suppress(Exception):  # Better twice than never.
                async with asyncio.timeout(PATIENCE_SECONDS):
                    attempts += await self._attempts.newest_recorded([alert.id for alert in new])
        self._urgent = {alert.id for alert in alerts}
        self._queue(new, attempts)

    async def _find_stored(self) -> None:
        """Reads a page. The first pass covers all time, and each later one the last minutes."""
        if len(self._pending) >= PENDING_ALERTS:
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
            self._cursor = self._pass_start_time - LATEST_COMMIT, ""
            self._pass_start_time = self._core.clock.now()

    def _queue(self, alerts: Iterable[AlertRow], attempts: list[AttemptRow]) -> None:
        attempts.sort(key=lambda attempt: (attempt.delivered, attempt.number))
        newest = {attempt.alert_id: attempt for attempt in attempts}
        for alert in alerts:
            self._schedule(alert, newest.get(alert.id))

    def _schedule(self, alert: AlertRow, last: AttemptRow | None) -> None:
        """The alert of an incident is not given up while the incident lasts."""
        if due_time := next_attempt_time(last, endless=alert.id in self._urgent) if last else EPOCH:
            self._pending[alert.id] = _Pending(alert, last.number if last else 0, due_time)
        else:
            self._pending.pop(alert.id, None)

    def _due(self) -> list[_Pending]:
        now = self._core.clock.now()
        due = [each for each in self._pending.values() if each.due_time <= now]
        if self._webhook.resting:  # No reply to an old alert may hold back news of damage.
            due = [each for each in due if each.alert.id in self._urgent and not each.attempts]
        if due and len(self._attempts.unrecorded()) >= UNRECORDED_ATTEMPTS:
            due = [each for each in due if each.alert.id in self._urgent]
        due.sort(key=lambda each: (each.alert.id not in self._urgent, each.due_time))
        return due[:SENT_AT_ONCE]

    async def _send(self, pending: _Pending) -> None:
        attempt = await self._webhook.send(pending.alert, pending.attempts + 1)
        self._schedule(pending.alert, attempt.row(0))
        if not attempt.delivered:
            given_up = attempt.alert_id not in self._pending
            log.error("alert given up" if given_up else "alert not delivered", attempt=attempt)
        await self._attempts.keep(attempt)
