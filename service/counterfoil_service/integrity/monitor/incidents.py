"""Opening and resolving incidents, and freezing the ledgers that have one.

An incident is stored in up to three places. A server honours one that it finds in any of them, so
deleting a copy does not end the incident. Only a resolution does, and a database administrator
cannot forge one.

- The audit chain is the permanent record.
- The data directory has a file until the incident's resolution is on the audit chain.
- A signed notice tells replicas with other data directories, while the audit chain lacks it.
"""

import asyncio
import os
from collections.abc import AsyncIterator, Iterable
from contextlib import AsyncExitStack, asynccontextmanager

import structlog
from msgspec.structs import replace

from counterfoil_service.domain.chain.audit import AUDIT_CHAIN, SERVER
from counterfoil_service.domain.chain.book import Ledger
from counterfoil_service.domain.chain.errors import quoted
from counterfoil_service.integrity.core import Core
from counterfoil_service.integrity.keys.notices import Notices
from counterfoil_service.integrity.monitor.incident_model import (
    DATABASE,
    KEPT_FINDINGS,
    Evidence,
    Incident,
    IncidentChanged,
    IncidentOpen,
    IncidentRow,
    RecordIncident,
    Resolution,
)
from counterfoil_service.integrity.monitor.incident_queries import live_incidents
from counterfoil_service.integrity.verify.findings import Damage, Finding
from counterfoil_service.integrity.verify.heads import read_sealed_record
from counterfoil_service.runtime.spools import Spool
from counterfoil_service.store.postgres.database import Connection, Pool, connect
from counterfoil_service.store.postgres.migrations import SERVER_LOCK_CLASS
from counterfoil_service.store.queries.ledgers import find_ledger

STEP_TIMEOUT_SECONDS = 5
"""The time limit for each read or write of a place, so that one that hangs holds up no other."""

_LOCK_INCIDENTS = f"SELECT pg_advisory_lock({SERVER_LOCK_CLASS}, 2)"

log = structlog.get_logger()


class Incidents:
    def __init__(self, core: Core, pool: Pool) -> None:
        """`pool` must not be one that the code which reports findings uses.

        That code keeps its connection while the incident is opened, so it could exhaust the pool.
        """
        self.live: dict[str, Incident] = {}
        """The incidents that are open, or whose resolution is not yet on the audit chain, by id."""
        self._core = core
        self._pool = pool
        self._files = Spool(core.data_dir / "incidents", Incident)
        self._notices = Notices(pool, core.keyring, "incidents", Incident)
        self._open_by_ledger: dict[str, Incident] = {}
        self._recorded: dict[IncidentRow, Incident] = {}
        self._lock = asyncio.Lock()
        self._last_errors: dict[str, str] = {}

    def any_open(self) -> bool:
        return bool(self._open_by_ledger)

    def open_on(self, ledger: str) -> Incident | None:
        return self._open_by_ledger.get(ledger)

    def is_recorded(self, incident: Incident) -> bool:
        """Returns whether this version of the incident is on the audit chain."""
        return incident.id not in self.live or incident in self._recorded.values()

    def check_not_frozen(self, ledger: Ledger) -> None:
        """Refuses a write to a ledger that has an open incident."""
        if incident := self._open_by_ledger.get(ledger.name):
            raise IncidentOpen(
                f"ledger {quoted(ledger.name)} takes no writes until an admin resolves incident "
                f"{incident.id}",
                ledger=ledger.name,
                incident_id=incident.id,
            )

    async def observe(self, findings: list[Finding]) -> None:
        """Opens an incident for each damaged ledger that has none."""
        damaged = _by_ledger(findings)
        if damaged.keys() - self._open_by_ledger.keys():
            # The incident is opened even if the caller of Verify cancels.
            await asyncio.shield(self._open(damaged))

    async def find(self, id: str) -> Incident | None:
        await self.refresh()
        return self.live.get(id) or _latest_by_id((await self._read_chain([id])).values()).get(id)

    async def resolve(self, id: str, resolution: Resolution, remaining: list[Finding]) -> bool:
        """Resolves an incident, and returns whether it was still open.

        Any `remaining` damage opens a new incident in the same step, so no write gets in between.
        """
        async with self._lock_and_load():
            incident = self.live.get(id)
            if incident is None or incident.resolution:
                return False
            damaged = _by_ledger(remaining).get(incident.ledger)
            successors = [self._new_incident(incident.ledger, damaged)] if damaged else []
            await self._publish([*successors, replace(incident, resolution=resolution)])
            return True

    async def refresh(self) -> None:
        """Loads what other processes have stored, and writes whatever any place still lacks."""
        async with self._lock:
            await self._load()
            await self._store_everywhere()

    async def _open(self, damaged: dict[str, list[Finding]]) -> None:
        async with self._lock_and_load():
            new = damaged.keys() - self._open_by_ledger.keys()
            await self._publish(
                [self._new_incident(ledger, damaged[ledger]) for ledger in sorted(new)]
            )

    def _new_incident(self, ledger: str, findings: list[Finding]) -> Incident:
        evidence = tuple(
            Evidence(each.position, each.damage.name, each.message[:600].replace("\0", " "))
            for each in findings[:KEPT_FINDINGS]
        )
        id = f"inc_{os.urandom(8).hex()}"
        return Incident(id, ledger, self._core.clock.now(), evidence, len(findings))

    @asynccontextmanager
    async def _lock_and_load(self) -> AsyncIterator[None]:
        """Takes the lock that all replicas share, if it can, and loads the current incidents.

        Replicas that find the same damage at the same time therefore open only one incident.
        """
        async with self._lock, AsyncExitStack() as stack:
            async with self._best_effort("take turns"):
                connection = await stack.enter_async_context(connect(self._core.database.url))
                await connection.execute(_LOCK_INCIDENTS)
            await self._load()
            yield

    async def _publish(self, incidents: list[Incident]) -> None:
        self._set_live(_latest_by_id([*self.live.values(), *incidents]))
        for incident in incidents:
            write_log = log.warning if incident.resolution else log.critical
            write_log(
                f"incident {incident.state}",
                incident_id=incident.id,
                ledger=incident.ledger,
                summary=incident.summary(),
            )
        await self._store_everywhere()

    async def _load(self) -> None:
        known = list(self.live.values())
        async with self._best_effort("read files"):
            known += self._files.read().values()
        async with self._best_effort("read notices"):
            known += (await self._notices.read()).values()
        async with self._best_effort("read the audit chain"):
            self._recorded = await self._read_chain({incident.id for incident in known})
        self._set_live(_latest_by_id([*self._recorded.values(), *known]))

    def _set_live(self, live: dict[str, Incident]) -> None:
        """Replaces the live incidents, and clears the cache of each ledger whose incident ended."""
        still_open = {each.ledger: each for each in live.values() if not each.resolution}
        for ledger in self._open_by_ledger.keys() - still_open.keys():
            self._core.ledgers.forget(ledger)
        # Open incidents are stored first, so that no replica sees a resolution before it sees the
        # incident that follows it.
        self.live = dict(sorted(live.items(), key=lambda item: bool(item[1].resolution)))
        self._open_by_ledger = still_open

    async def _store_everywhere(self) -> None:
        """Brings each of the three places up to date with the live incidents."""
        if not self.live:
            return
        recorded = set(self._recorded.values())
        async with self._best_effort("write files"):
            filed = self._files.read()
            for incident in self.live.values():
                if (name := f"{incident.id}.{incident.state}") not in filed:
                    await self._files.put(name, incident)
        async with self._best_effort("write to the audit chain"):
            if not self.open_on(AUDIT_CHAIN):
                for incident in [each for each in self.live.values() if each not in recorded]:
                    await self._record(incident)
                    self._recorded |= await self._read_chain([incident.id])
        recorded = set(self._recorded.values())
        async with self._best_effort("write notices"):
            posted = await self._notices.read()
            for incident in self.live.values():
                if incident not in recorded and posted.get(incident.id) != incident:
                    await self._notices.post(incident.id, incident)
                elif incident in recorded and incident.id in posted:
                    await self._notices.remove(incident.id)
        async with self._best_effort("remove files"):
            for incident in [each for each in self.live.values() if each.resolution]:
                if incident in recorded:
                    del self.live[incident.id]
                    for earlier in incident.history():
                        self._files.remove(f"{earlier.id}.{earlier.state}")

    async def _record(self, incident: Incident) -> None:
        for version in incident.history():
            resolution = version.resolution
            command = RecordIncident(version, actor=resolution.actor if resolution else "")
            await self._core.audit.write(command, resolution.principal if resolution else SERVER)

    async def _read_chain(self, ids: Iterable[str]) -> dict[IncidentRow, Incident]:
        async with self._pool.acquire() as connection:
            chain = await find_ledger(connection, AUDIT_CHAIN)
            return {
                row: incident
                for row in (await live_incidents(connection, chain, ids) if chain else [])
                if chain
                and (incident := self._recorded.get(row) or await self.read(connection, chain, row))
            }

    async def read(
        self, connection: Connection, chain: Ledger, row: IncidentRow
    ) -> Incident | None:
        """Returns the incident that a row points to, if the record's seal is valid."""
        record = await read_sealed_record(self._core.keyring, connection, chain, row.position)
        event = record and record.event
        return event.incident if isinstance(event, IncidentChanged) else None

    @asynccontextmanager
    async def _best_effort(self, what: str) -> AsyncIterator[None]:
        """Runs a step with a time limit, and logs its error instead of raising it.

        Damage can make any step fail in any way. A repeated error is logged once, and the next
        refresh tries the step again.
        """
        try:
            async with asyncio.timeout(STEP_TIMEOUT_SECONDS):
                yield
        except Exception as error:
            if self._last_errors.get(what) != repr(error):
                log.error(f"incidents: cannot {what}", error=repr(error))
            self._last_errors[what] = repr(error)
        else:
            self._last_errors.pop(what, None)


def _latest_by_id(versions: Iterable[Incident]) -> dict[str, Incident]:
    """Returns one version of each incident: the first resolved one, or else the first one."""
    newest: dict[str, Incident] = {}
    for version in versions:
        if version.id not in newest or (version.resolution and not newest[version.id].resolution):
            newest[version.id] = version
    return newest


def _by_ledger(findings: list[Finding]) -> dict[str, list[Finding]]:
    """Groups the findings that can open an incident by ledger.

    EXPECTED_MISMATCH is left out. It rests only on a hash that the caller supplied, so any reader
    could use it to freeze a ledger.
    """
    damaged: dict[str, list[Finding]] = {}
    for finding in findings:
        if finding.damage is not Damage.EXPECTED_MISMATCH:
            ledger = DATABASE if finding.ledger.startswith("#") else finding.ledger[:255]
            damaged.setdefault(ledger, []).append(finding)
    return damaged
