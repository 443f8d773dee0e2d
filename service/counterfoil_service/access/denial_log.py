"""Writing denied calls to the audit log in the background, so that no call waits for it."""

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
        """Writes the first event of each new kind of denial, and the rest at a period's end."""
        await self._write(end_period=time.monotonic() >= self._period_end)

    async def close(self) -> None:
        """Waits for any write that is under way, and then writes all the remaining counts."""
        if self._writing:
            await asyncio.wait([self._writing])
        await self._write(end_period=True)

    async def _write(self, *, end_period: bool) -> None:
        if end_period:
            self._period_end = time.monotonic() + PERIOD_SECONDS
        if events := self.denials.take(end_period=end_period):
            await self._write_events(events)

    async def _write_events(self, events: list[tuple[str, AuditEvent]]) -> None:
        """Writes the events even if the job is cancelled, since they exist nowhere else by now."""
        self._writing = asyncio.gather(
            *(self._audit.record(event, principal) for principal, event in events)
        )
        await asyncio.shield(self._writing)
