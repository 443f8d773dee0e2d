"""A bound on the calls that wait to read the database.

A call is refused only before its handler starts. Many writes read their reply after the commit,
when OVERLOADED, which says that nothing was written, would be false.
"""

from typing import Any

from counterfoil_service.rpc.calls import Call, Handler
from counterfoil_service.rpc.permissions import RULES
from counterfoil_service.store.writer.writer import Overloaded

READS_UNDER_WAY = 1_000
"""With this many, no further read is taken. Writes are until twice as many, so a flood of reads
shuts none out."""

_POSTINGS = ("PostTransaction", "PostTransactions")
"""They reply from memory, and the writer's queue bounds them."""


def bounded(method: str, handle: Handler) -> Handler:
    if method in _POSTINGS or method not in RULES:
        return handle
    limit = READS_UNDER_WAY * (2 if RULES[method].writes else 1)

    def handle_if_room(call: Call, request: Any) -> Any:
        if call.backend.database.readers.users >= limit:
            raise Overloaded("too many calls wait to read the database; retry after a pause")
        return handle(call, request)

    return handle_if_room
