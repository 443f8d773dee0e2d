"""Writing denied calls to the audit log, off the path of the calls themselves."""

import asyncio
import time

from counterfoil_service.access.denials import Denials
from counterfoil_service.domain.chain.audit import AuditEvent
from counterfoil_service.store.writer.audit import AuditLog

PERIOD_SECONDS = 60


class DenialLog:
    def __init__(self, audit: AuditLog) -> None:
        self.denials = Denials()
        self._audit = audit
        self._period_end = time.monotonic() + PERIOD_SECONDS
        self._writing: asyncio.Future[list[None]] | None = None

    async def write_due(self) -> None:
        await self._write(end_period=time.monotonic() >= self._period_end)

    async def close(self) -> None:
        if self._writing:
            await asyncio.wait([self._writing])
        await self._write(end_period=True)

    async def _write(self, *, end_period: bool) -> None:
        if end_period:
            self._period_end = time.monotonic() + PERIOD_SECONDS
        if events := self.denials.take(end_period=end_period):
            await self._audit_all(events)

    async def _audit_all(self, events: list[tuple[str, AuditEvent]]) -> None:
        """Shielded, since stopping the job must not lose what it has taken."""
        self._writing = asyncio.gather(*(self._audit.record(event, by) for by, event in events))
        await asyncio.shield(self._writing)
