"""Detecting a jump of the clock, and remembering it until it is undone or accepted.

A jump is stored as a signed notice in the database. The notice is named by the machine's boot id,
because the monotonic clock that reveals a jump counts from boot. So restarting the server does not
make it trust the new time, and one acceptance reaches every replica.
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
    """A jump of the clock. An offset is the time of day minus the monotonic clock's reading."""

    old_offset: float
    new_offset: float
    accepted: bool = False


class ClockWatch:
    def __init__(self, core: Core) -> None:
        self._core = core
        self._notices = Notices(core.database.probes, core.keyring, "clock jumps", Jump)
        self._boot_id = _BOOT_ID.read_text().strip() if _BOOT_ID.exists() else os.urandom(16).hex()

    async def round(self) -> None:
        """Applies the stored jump to the clock, reports any problem, and stores a new jump."""
        clock = self._core.clock
        jump = (await self._notices.read([self._boot_id])).get(self._boot_id)
        undone = jump and not are_close(jump.new_offset, clock.offset())
        if jump and not undone:
            clock.trust(jump.new_offset if jump.accepted else jump.old_offset)
        refusal = await self._write_refusal()
        problems = [Problem(refusal.message, stops_service=True)] if refusal else []
        self._core.problems.report("clock", problems)
        if isinstance(refusal, ClockJumped) and (undone or not jump):
            await self._notices.post(self._boot_id, Jump(clock.trusted_offset, clock.offset()))
        elif undone:
            # If the notice stayed, its acceptance would also cover a later jump of the same size.
            await self._notices.remove(self._boot_id)

    async def accept(self) -> bool:
        """Accepts every replica's jump. Returns whether this replica's clock had jumped."""
        await self.round()
        refusal = await self._write_refusal()
        if isinstance(refusal, ClockSkew):
            raise refusal
        for boot_id, jump in (await self._notices.read()).items():
            if not jump.accepted:
                await self._notices.post(boot_id, replace(jump, accepted=True))
        await self.round()
        return refusal is not None

    async def _write_refusal(self) -> ClockJumped | ClockSkew | None:
        """Returns the refusal that the clock would cause for a write now, if any."""
        database_time = await self._core.database.probes.fetchval("SELECT clock_timestamp()")
        try:
            self._core.clock.time_to_write(database_time)
        except (ClockJumped, ClockSkew) as refusal:
            return refusal
        return None
