"""A budget for the memory that requests take, from when they are received until their calls end."""

import asyncio

from google.protobuf.message import Message

from counterfoil_service.rpc.decoding import count_fields
from counterfoil_service.store.writer.writer import Overloaded

BUDGET_BYTES = 256 * 2**20
SMALL_REQUEST_BYTES = 2_048
"""A request of up to this size is outside the budget. The bounds on calls are enough for it."""
COPIES = 4
"""Of a request's text: as a message, as commands, as rows and in the reply."""
FIELD_BYTES = 256
"""What a field or list item takes once it is parsed, although it can be two bytes on the wire."""
COUNTING_PAUSE_SECONDS = 0.005


class RequestMemory:
    def __init__(self) -> None:
        self.used_bytes = 0
        self._shares: dict[object, int] = {}
        self._counting = asyncio.Lock()

    async def parse(self, owner: object, kind: type[Message], data: bytes) -> Message:
        """Parses a request, which counts until `release(owner)` even if this raises.

        Raises `Overloaded`, `LimitExceeded`, or `DecodeError` if the request is malformed.
        """
        if len(data) > SMALL_REQUEST_BYTES:
            text = COPIES * len(data)
            at_worst = text + FIELD_BYTES * (len(data) // 2)
            if self.used_bytes + at_worst <= BUDGET_BYTES // 4:
                self._reserve(owner, at_worst)  # With this much room, counting would waste time.
            else:
                self._reserve(owner, text)
                self._reserve(owner, text + FIELD_BYTES * await self._count(kind, data))
        return kind.FromString(data)

    def release(self, owner: object) -> None:
        self.used_bytes -= self._shares.pop(owner, 0)

    def _reserve(self, owner: object, size: int) -> None:
        """No request may take more than it leaves free, so large ones leave room for smaller."""
        self.release(owner)
        size = min(size, BUDGET_BYTES // 3)  # So that any request fits beside a light load.
        if 2 * size > BUDGET_BYTES - self.used_bytes:
            raise Overloaded("too many large requests are under way; retry after a pause")
        self._shares[owner] = size
        self.used_bytes += size

    async def _count(self, kind: type[Message], data: bytes) -> int:
        """Counting is slow, so all counts together take about half of the event loop's time."""
        total = 0
        for fields in count_fields(kind, data):
            if total:
                async with self._counting:
                    await asyncio.sleep(COUNTING_PAUSE_SECONDS)
            total = fields
        return total
