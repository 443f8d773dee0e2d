"""Limits the number of calls that wait to read the database.

A call is refused only before its handler starts. Many writes read their reply after the commit, and
refusing then would be wrong, because OVERLOADED promises that nothing was written.
"""

from typing import Any

from counterfoil_service.rpc.calls import Call, Handler
from counterfoil_service.rpc.routes import Route
from counterfoil_service.store.writer.writer import Overloaded

MAX_PENDING_READS = 1_000
"""Reads are refused once this many tasks hold or wait for a reader's connection.

Writes are refused at twice this limit, so that a flood of reads cannot shut them out.
"""


def with_read_limit(route: Route, handle: Handler) -> Handler:
    if not route.reads_database:
        return handle
    writes = route.requirement.writes

    def handle_if_room(call: Call, request: Any) -> Any:
        check_room_to_read(call, writes=writes)
        return handle(call, request)

    return handle_if_room


def check_room_to_read(call: Call, *, writes: bool) -> None:
    """A handler that reads only for some requests calls this itself, before it writes."""
    if call.backend.database.readers.users >= MAX_PENDING_READS * (2 if writes else 1):
        raise Overloaded("too many calls are waiting to read the database; retry after a pause")
