"""Noticing a jump of the clock, and keeping it known until it is undone or accepted.

A jump is a notice in the database, under the name of the machine's present boot, since that is what
a monotonic clock counts from. So a restart does not make the server trust the new time, and one
acceptance reaches every replica.
"""

import os
from pathlib import Path

import msgspec
from msgspec.structs import replace

from counterfoil_service.integrity.core import Core
from counterfoil_service.integrity.keys.notices import Notices
from counterfoil_service.integrity.problems import Problem
from counterfoil_service.store.writer.clock import ClockJumped, ClockSkew, are_close

_BOOT_ID = Path("/proc/sys/kernel/random/boot_id")


class Jump(msgspec.Struct, frozen=True):
    """The offsets are those of `Clock`."""

    old_offset: float
    new_offset: float
    accepted: bool = False


class ClockWatch:
    def __init__(self, core: Core) -> None:
        self._core = core
        self._notices = Notices(core.database.probes, core.keyring, "clock jumps", Jump)
        self._boot = _BOOT_ID.read_text().strip() if _BOOT_ID.exists() else os.urandom(16).hex()

    async def round(self) -> None:
        clock = self._core.clock
        jump = (await self._notices.read([self._boot])).get(self._boot)
        undone = jump and not are_close(jump.new_offset, clock.offset())
        if jump and not undone:
            clock.trust(jump.new_offset if jump.accepted else jump.old_offset)
        refusal = await self._refusal()
        problems = [Problem(refusal.message, stops_service=True)] if refusal else []
        self._core.problems.report("clock", problems)
        if isinstance(refusal, ClockJumped) and (undone or not jump):
            await self._notices.post(self._boot, Jump(clock.trusted_offset, clock.offset()))
        elif undone:  # Or an acceptance of it would cover a later jump of the same size.
            await self._notices.remove(self._boot)

    async def accept(self) -> bool:
        """Accepts the jump of every replica. Says whether this one's clock had jumped."""
        await self.round()
        refusal = await self._refusal()
        if isinstance(refusal, ClockSkew):
            raise refusal
        for boot, jump in (await self._notices.read()).items():
            if not jump.accepted:
                await self._notices.post(boot, replace(jump, accepted=True))
        await self.round()
        return refusal is not None

    async def _refusal(self) -> ClockJumped | ClockSkew | None:
        database_time = await self._core.database.probes.fetchval("SELECT clock_timestamp()")
        try:
            self._core.clock.time_to_write(database_time)
        except (ClockJumped, ClockSkew) as refusal:
            return refusal
        return None
