"""Detects a pooler that shares sessions between clients, as PgBouncer does in transaction mode."""

import os
from contextlib import AsyncExitStack

from counterfoil_service.runtime.errors import OperatorError
from counterfoil_service.store.postgres.migrations import connect


async def check_sessions(url: str) -> None:
    """Raises `OperatorError` unless each connection keeps a Postgres session to itself.

    One connection sets a marker, which it must still see afterwards and a second connection must
    not. The statements are not prepared, because preparing can itself fail behind such a pooler.
    """
    marker = os.urandom(8).hex()
    has_marker = f"SELECT WHERE current_setting('counterfoil.session', true) = '{marker}'"
    async with AsyncExitStack() as stack:
        stack.push_async_callback((own := await connect(url)).close)
        stack.push_async_callback((other := await connect(url)).close)
        await own.execute(f"SET counterfoil.session = '{marker}'")
        async with other.transaction():
            leaked = await other.execute(has_marker) == "SELECT 1"
            if leaked or await own.execute(has_marker) == "SELECT 0":
                raise OperatorError(
                    "The database URL leads to a pooler that shares sessions, which breaks the "
                    "ledgers' locks. Set PgBouncer's pool_mode to session, or connect directly."
                )
