"""Leases: one replica at a time does a job, and another takes over if it dies or is paused."""

import asyncio
import os
from collections.abc import Awaitable, Callable
from contextlib import suppress
from time import monotonic

import asyncpg

from counterfoil_service.store.postgres.database import CONNECTION_ERRORS, Pool

TERM_SECONDS = 6
RENEW_SECONDS = 1.5

# No replica asks for more than a term, so a row that claims more is nobody's.
_CLAIM = f"""
    INSERT INTO bookkeeping.leases AS lease VALUES ($1, $2, now() + '{TERM_SECONDS} s')
    ON CONFLICT (name) DO UPDATE SET holder = $2, expire_time = excluded.expire_time
    WHERE lease.holder = $2
        OR lease.expire_time NOT BETWEEN now() AND now() + '{2 * TERM_SECONDS} s'
    RETURNING true
"""


class Lease:
    """Run `renew` as a job every `RENEW_SECONDS`, and `release` on the way out.

    It saves work and fences nothing: a holder that was paused finishes the round that it was in.
    So the work must be safe to do twice.
    """

    def __init__(self, pool: Pool, name: str, *, held_in_doubt: bool = False) -> None:
        """With `held_in_doubt`, a replica that cannot ask the database does the work anyway."""
        self._pool = pool
        self._name = name
        self._held_in_doubt = held_in_doubt
        self._holder = os.urandom(8).hex()
        self._held_until = 0.0

    @property
    def held(self) -> bool:
        return monotonic() < self._held_until

    async def renew(self) -> None:
        asked = monotonic()
        try:
            async with asyncio.timeout(TERM_SECONDS / 2):
                won = await self._pool.fetchval(_CLAIM, self._name, self._holder)
        except Exception:
            if self._held_in_doubt:
                self._held_until = monotonic() + TERM_SECONDS
            raise
        self._held_until = asked + TERM_SECONDS if won else 0

    async def release(self) -> None:
        """Spares the next holder the wait."""
        if self.held:
            self._held_until = 0
            query = "DELETE FROM bookkeeping.leases WHERE name = $1 AND holder = $2"
            with suppress(asyncpg.PostgresError, *CONNECTION_ERRORS):
                async with asyncio.timeout(1):
                    await self._pool.execute(query, self._name, self._holder)

    def only_if_held(self, work: Callable[[], Awaitable[object]]) -> Callable[[], Awaitable[None]]:
        async def round() -> None:
            if self.held:
                await work()

        return round
