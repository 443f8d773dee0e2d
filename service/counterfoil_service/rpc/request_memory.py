"""Limits the memory that requests take, from when they are received until their calls end."""

import asyncio

from google.protobuf.message import Message

from counterfoil_service.rpc.field_count import count_fields
from counterfoil_service.store.writer.writer import Overloaded

BUDGET_BYTES = 256 * 2**20
SMALL_REQUEST_BYTES = 2_048
"""Requests up to this size are not counted, because the limits on calls already bound them."""
COPIES = 4
"""How many copies of a request's text exist: in the message, commands, rows and reply."""
FIELD_BYTES = 256
"""The memory that a field or list item takes once parsed. On the wire it can be two bytes."""
COUNTING_PAUSE_SECONDS = 0.005


class RequestMemory:
    def __init__(self) -> None:
        self.used_bytes = 0
        self._reserved: dict[object, int] = {}
        self._counting_lock = asyncio.Lock()

    async def parse(self, owner: object, kind: type[Message], data: bytes) -> Message:
        """Parses a request, and reserves memory for it until `release(owner)`, even on an error.

        Raises `Overloaded` if there is no room, `LimitExceeded` if the request has too many fields,
        and `DecodeError` if it is malformed.
        """
        if len(data) > SMALL_REQUEST_BYTES:
            text = COPIES * len(data)
            at_worst = text + FIELD_BYTES * (len(data) // 2)
            if self.used_bytes + at_worst <= BUDGET_BYTES // 4:
                self._reserve(owner, at_worst)  # There is ample room, so skip the slow count.
            else:
                self._reserve(owner, text)
                self._reserve(owner, text + FIELD_BYTES * await self._count(kind, data))
        return kind.FromString(data)

    def release(self, owner: object) -> None:
        self.used_bytes -= self._reserved.pop(owner, 0)

    def _reserve(self, owner: object, size: int) -> None:
        """Sets the owner's reservation, or raises `Overloaded`.

        No request may take more than it leaves free, so large requests leave room for smaller ones.
        """
        self.release(owner)
        size = min(size, BUDGET_BYTES // 3)  # The cap lets any request fit beside a light load.
        if 2 * size > BUDGET_BYTES - self.used_bytes:
            raise Overloaded("too many large requests are under way; retry after a pause")
        self._reserved[owner] = size
        self.used_bytes += size

    async def _count(self, kind: type[Message], data: bytes) -> int:
        """Counts a request's fields, with pauses.

        Counting is slow. The pauses keep all counts together to about half of the event loop's
        time.
        """
        total = 0
        for fields in count_fields(kind, data):
            if total:
                async with self._counting_lock:
                    await asyncio.sleep(COUNTING_PAUSE_SECONDS)
            total = fields
        return total
