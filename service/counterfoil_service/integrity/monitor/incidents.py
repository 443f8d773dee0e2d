"""Opening and resolving incidents, and freezing the ledgers that have one.

An incident is known from any of three places, and only a signed resolution ends it:

- the audit chain, which is its lasting record;
- the data directory, where it stays while it is open, and until the chain has its resolution;
- a notice to replicas with other directories, while the chain cannot take it.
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
from counterfoil_service.integrity.verify.heads import sealed_record
from counterfoil_service.runtime.spools import Spool
from counterfoil_service.store.postgres.database import Connection, Pool, connect
from counterfoil_service.store.postgres.migrations import SERVER_LOCK_CLASS
from counterfoil_service.store.writer.ledgers import find_ledger

PATIENCE_SECONDS = 5
"""For each of the places. One that fails or hangs must not hold up the others."""

_TAKE_TURN = f"SELECT pg_advisory_lock({SERVER_LOCK_CLASS}, 2)"

log = structlog.get_logger()


class Incidents:
    def __init__(self, core: Core, pool: Pool) -> None:
        """`pool` must not be one whose connections are held by those who report findings."""
        self.live: dict[str, Incident] = {}
        """By id: those that are open, and those whose resolution the chain still lacks."""
        self._core = core
        self._pool = pool
        self._files = Spool(core.data_dir / "incidents", Incident)
        self._notices = Notices(pool, core.keyring, "incidents", Incident)
        self._open_by_ledger: dict[str, Incident] = {}
        self._recorded: dict[IncidentRow, Incident] = {}
        self._changing = asyncio.Lock()
        self._problems: dict[str, str] = {}

    def any_open(self) -> bool:
        return bool(self._open_by_ledger)

    def open_on(self, ledger: str) -> Incident | None:
        return self._open_by_ledger.get(ledger)

    def is_recorded(self, incident: Incident) -> bool:
        return incident.id not in self.live or incident in self._recorded.values()

    def gate(self, ledger: Ledger) -> None:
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
            await asyncio.shield(self._open(damaged))  # Even if the caller of Verify has gone.

    async def find(self, id: str) -> Incident | None:
        await self.refresh()
        return self.live.get(id) or _newest((await self._read_chain([id])).values()).get(id)

    async def resolve(self, id: str, resolution: Resolution, remaining: list[Finding]) -> bool:
        """Says whether the incident was still open.

        What is still damaged opens the next incident in the same step, so no write slips in.
        """
        async with self._turn():
            incident = self.live.get(id)
            if incident is None or incident.resolution:
                return False
            damaged = _by_ledger(remaining).get(incident.ledger)
            successors = [self._new(incident.ledger, damaged)] if damaged else []
            await self._publish([*successors, replace(incident, resolution=resolution)])
            return True

    async def refresh(self) -> None:
        """Learns what other processes know, and records what the chain lacks."""
        async with self._changing:
            await self._learn()
            await self._spread()

    async def _open(self, damaged: dict[str, list[Finding]]) -> None:
        async with self._turn():
            new = damaged.keys() - self._open_by_ledger.keys()
            await self._publish([self._new(ledger, damaged[ledger]) for ledger in sorted(new)])

    def _new(self, ledger: str, findings: list[Finding]) -> Incident:
        evidence = tuple(
            Evidence(each.position, each.damage.name, each.message[:600].replace("\0", " "))
            for each in findings[:KEPT_FINDINGS]
        )
        id = f"inc_{os.urandom(8).hex()}"
        return Incident(id, ledger, self._core.clock.now(), evidence, len(findings))

    @asynccontextmanager
    async def _turn(self) -> AsyncIterator[None]:
        """Replicas that find the same damage at once take turns, so that it is one incident."""
        async with self._changing, AsyncExitStack() as stack:
            async with self._if_possible("take turns"):
                connection = await stack.enter_async_context(connect(self._core.database.url))
                await connection.execute(_TAKE_TURN)
            await self._learn()
            yield

    async def _publish(self, incidents: list[Incident]) -> None:
        self._adopt(_newest([*self.live.values(), *incidents]))
        for incident in incidents:
            say = log.warning if incident.resolution else log.critical
            say(
                f"incident {incident.state}",
                incident_id=incident.id,
                ledger=incident.ledger,
                summary=incident.summary(),
            )
        await self._spread()

    async def _learn(self) -> None:
        known = list(self.live.values())
        async with self._if_possible("read files"):
            known += self._files.read().values()
        async with self._if_possible("read notices"):
            known += (await self._notices.read()).values()
        async with self._if_possible("read the audit chain"):
            self._recorded = await self._read_chain({incident.id for incident in known})
        self._adopt(_newest([*self._recorded.values(), *known]))

    def _adopt(self, live: dict[str, Incident]) -> None:
        still_open = {each.ledger: each for each in live.values() if not each.resolution}
        for ledger in self._open_by_ledger.keys() - still_open.keys():
            self._core.ledgers.forget(ledger)
        # The open ones come first, so that no replica hears of an end before its successor.
        self.live = dict(sorted(live.items(), key=lambda item: bool(item[1].resolution)))
        self._open_by_ledger = still_open

    async def _spread(self) -> None:
        """Brings each of the three places up to date."""
        if not self.live:
            return
        recorded = set(self._recorded.values())
        async with self._if_possible("write files"):
            filed = self._files.read()
            for incident in self.live.values():
                if (name := f"{incident.id}.{incident.state}") not in filed:
                    await self._files.put(name, incident)
        async with self._if_possible("write to the audit chain"):
            if not self.open_on(AUDIT_CHAIN):
                for incident in [each for each in self.live.values() if each not in recorded]:
                    await self._record(incident)
                    self._recorded |= await self._read_chain([incident.id])
        recorded = set(self._recorded.values())
        async with self._if_possible("write notices"):
            posted = await self._notices.read()
            for incident in self.live.values():
                if incident not in recorded and posted.get(incident.id) != incident:
                    await self._notices.post(incident.id, incident)
                elif incident in recorded and incident.id in posted:
                    await self._notices.remove(incident.id)
        async with self._if_possible("remove files"):
            for incident in [each for each in self.live.values() if each.resolution]:
                if incident in recorded:
                    del self.live[incident.id]
                    for earlier in incident.history():
                        self._files.remove(f"{earlier.id}.{earlier.state}")

    async def _record(self, incident: Incident) -> None:
        for step in incident.history():
            by = step.resolution
            command = RecordIncident(step, actor=by.actor if by else "")
            await self._core.audit.write(command, by.principal if by else SERVER)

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
        """The incident that a row points to, if its record is soundly signed."""
        record = await sealed_record(self._core.keyring, connection, chain, row.position)
        event = record and record.event
        return event.incident if isinstance(event, IncidentChanged) else None

    @asynccontextmanager
    async def _if_possible(self, what: str) -> AsyncIterator[None]:
        """Damage can make any place fail in any way. That is logged once, and tried again later."""
        try:
            async with asyncio.timeout(PATIENCE_SECONDS):
                yield
        except Exception as error:
            if self._problems.get(what) != repr(error):
                log.error(f"incidents: cannot {what}", error=repr(error))
            self._problems[what] = repr(error)
        else:
            self._problems.pop(what, None)


def _newest(versions: Iterable[Incident]) -> dict[str, Incident]:
    """A resolved version replaces an open one. Otherwise the first stands."""
    newest: dict[str, Incident] = {}
    for version in versions:
        if version.id not in newest or (version.resolution and not newest[version.id].resolution):
            newest[version.id] = version
    return newest


def _by_ledger(findings: list[Finding]) -> dict[str, list[Finding]]:
    """A caller's `expected` is only its word, or any reader could freeze a ledger."""
    damaged: dict[str, list[Finding]] = {}
    for finding in findings:
        if finding.damage is not Damage.EXPECTED_MISMATCH:
            ledger = DATABASE if finding.ledger.startswith("#") else finding.ledger[:255]
            damaged.setdefault(ledger, []).append(finding)
    return damaged
