"""A lease lets one replica at a time do a job. If it dies or is paused, another takes over."""

import asyncio
import os
from collections.abc import Awaitable, Callable
from contextlib import suppress
from time import monotonic

import asyncpg

from counterfoil_service.store.postgres.database import CONNECTION_ERRORS, Pool

TERM_SECONDS = 6
RENEW_SECONDS = 1.5

# No replica claims more than one term, so a row that expires much later is treated as free.
_CLAIM = f"""
    INSERT INTO bookkeeping.leases AS lease VALUES ($1, $2, now() + '{TERM_SECONDS} s')
    ON CONFLICT (name) DO UPDATE SET holder = $2, expire_time = excluded.expire_time
    WHERE lease.holder = $2
        OR lease.expire_time NOT BETWEEN now() AND now() + '{2 * TERM_SECONDS} s'
    RETURNING true
"""


class Lease:
    """One replica's claim on a job. Call `renew` every `RENEW_SECONDS`, and `release` at exit.

    A lease avoids duplicate work, but it is not a fence: a holder that was paused finishes the
    round that it was in, even if another has taken over. So the work must be safe to do twice.
    """

    def __init__(self, pool: Pool, name: str, *, hold_if_unreachable: bool = False) -> None:
        """With `hold_if_unreachable`, a replica acts as the holder while Postgres is away."""
        self._pool = pool
        self._name = name
        self._hold_if_unreachable = hold_if_unreachable
        self._holder = os.urandom(8).hex()
        self._held_until = 0.0

    @property
    def held(self) -> bool:
        return monotonic() < self._held_until

    async def renew(self) -> None:
        request_time = monotonic()
        try:
            async with asyncio.timeout(TERM_SECONDS / 2):
                won = await self._pool.fetchval(_CLAIM, self._name, self._holder)
        except Exception:
            if self._hold_if_unreachable:
                self._held_until = monotonic() + TERM_SECONDS
            raise
        self._held_until = request_time + TERM_SECONDS if won else 0

    async def release(self) -> None:
        """Gives up the lease, so that the next holder need not wait for it to expire."""
        if self.held:
            self._held_until = 0
            query = "DELETE FROM bookkeeping.leases WHERE name = $1 AND holder = $2"
            with suppress(asyncpg.PostgresError, *CONNECTION_ERRORS):
                async with asyncio.timeout(1):
                    await self._pool.execute(query, self._name, self._holder)

    def only_if_held(self, work: Callable[[], Awaitable[object]]) -> Callable[[], Awaitable[None]]:
        async def work_if_held() -> None:
            if self.held:
                await work()

        return work_if_held
