"""A bound on the heavy work that callers can ask for at once."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

from counterfoil_service.domain.chain.errors import Refusal


class TooManyDocuments(Refusal):
    """Too many packets or PDFs are waiting to be made. Retry later."""

    code = "RESOURCE_EXHAUSTED"


class WorkLimiter:
    """Lets `at_once` callers work and `waiting` more queue, and refuses any others."""

    def __init__(
        self,
        at_once: int,
        waiting: int,
        refusal: type[Refusal] = TooManyDocuments,
        crowd: str = "too many documents are waiting to be made",
    ) -> None:
        self._refusal = refusal
        self._message = crowd
        self._working = asyncio.Semaphore(at_once)
        self._free_places = at_once + waiting

    @asynccontextmanager
    async def take(self) -> AsyncIterator[None]:
        if not self._free_places:
            raise self._refusal(f"{self._message}; retry later")
        self._free_places -= 1
        try:
            async with self._working:
                yield
        finally:
            self._free_places += 1
