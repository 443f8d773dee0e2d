"""Noticing a pooler that passes sessions around, as PgBouncer does in transaction mode."""

import os
from contextlib import AsyncExitStack

from counterfoil_service.runtime.errors import OperatorError
from counterfoil_service.store.postgres.migrations import connect


async def check_sessions(url: str) -> None:
    """A mark that one connection sets must stay with it, and not show on another.

    These statements are not prepared, since that alone could fail behind such a pooler.
    """
    mark = os.urandom(8).hex()
    if_marked = f"SELECT WHERE current_setting('counterfoil.session', true) = '{mark}'"
    async with AsyncExitStack() as stack:
        stack.push_async_callback((own := await connect(url)).close)
        stack.push_async_callback((other := await connect(url)).close)
        await own.execute(f"SET counterfoil.session = '{mark}'")
        async with other.transaction():
            leaked = await other.execute(if_marked) == "SELECT 1"
            if leaked or await own.execute(if_marked) == "SELECT 0":
                raise OperatorError(
                    "The database URL leads to a pooler that shares sessions, which breaks the "
                    "ledgers' locks. Set PgBouncer's pool_mode to session, or connect directly."
                )
