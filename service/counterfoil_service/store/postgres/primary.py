"""Finds the primary among a URL's hosts, and drops connections to one that has been replaced."""

from datetime import datetime
from functools import cache
from typing import Any
from urllib.parse import urlsplit
from weakref import WeakSet

import asyncpg

CONNECT_TIMEOUT_SECONDS = 10
HOST_TIMEOUT_SECONDS = 3
"""The limit for each of several hosts. asyncpg would let one silent host use up all the time."""

CONNECTION_ERRORS = (
    OSError,
    asyncpg.InterfaceError,  # asyncpg raises this if a connection ended between statements.
    asyncpg.InternalClientError,  # It raises this while a connection is ending.
    asyncpg.PostgresConnectionError,
    asyncpg.OperatorInterventionError,
    asyncpg.InsufficientResourcesError,
    asyncpg.PostgresSystemError,
    asyncpg.ReadOnlySQLTransactionError,
    asyncpg.TargetServerAttributeNotMatched,
)
"""Postgres is unreachable, stopping or unable to work. A write may or may not have committed."""

# A database may set these timeouts for all sessions, to limit people's queries. They would end a
# long Verify or a wait for maintenance, and the server has time limits of its own.
_NO_TIMEOUTS = """
    SET statement_timeout = 0; SET lock_timeout = 0;
    SET idle_in_transaction_session_timeout = 0; SET idle_session_timeout = 0;
"""
_NO_TRANSACTION_TIMEOUT = "SET transaction_timeout = 0;"  # Postgres has this since version 17.


async def connect_to_primary(url: str, **options: Any) -> "asyncpg.Connection[Any]":
    """Connects like `asyncpg.connect`, to whichever of the URL's hosts is the primary.

    If the URL has only one host, that host is used whether or not it is a primary.
    """
    return await _primary(url).connect(options)


def host_urls(url: str) -> list[str]:
    """Splits a URL such as `postgresql://user@one:5432,two:5432/name` into one URL per host."""
    hosts = urlsplit(url).netloc.rpartition("@")[2]
    if "," not in hosts:
        return [url]
    before, _, after = url.partition(hosts)
    return [before + host + after for host in hosts.split(",")]


class _Primary:
    """Remembers which of a URL's hosts to try first, and the connections that are open."""

    def __init__(self, url: str) -> None:
        self._urls = host_urls(url)
        self._start_time: datetime | None = None
        self._connections: WeakSet[asyncpg.Connection[Any]] = WeakSet()

    async def connect(self, options: dict[str, Any]) -> "asyncpg.Connection[Any]":
        connection = await self._try_each_host(options)
        try:
            await _disable_timeouts(connection)
            query = "SELECT pg_catalog.pg_postmaster_start_time()"
            start_time = await connection.fetchval(query, timeout=CONNECT_TIMEOUT_SECONDS)
        except BaseException:
            connection.terminate()
            raise
        if start_time != self._start_time:
            # Postgres has restarted or failed over. A machine that dies does not close its
            # connections, so each of the old ones would hang until its timeout.
            for stale in list(self._connections):
                stale.terminate()
            self._start_time = start_time
        self._connections.add(connection)
        return connection

    async def _try_each_host(self, options: dict[str, Any]) -> "asyncpg.Connection[Any]":
        options = options | {"timeout": CONNECT_TIMEOUT_SECONDS}
        if len(self._urls) > 1:
            options |= {"timeout": HOST_TIMEOUT_SECONDS, "target_session_attrs": "primary"}
        failures = []
        for url in self._urls:
            try:
                connection: asyncpg.Connection[Any] = await asyncpg.connect(url, **options)
            except (asyncpg.PostgresError, *CONNECTION_ERRORS) as error:
                # Callers would mistake a refused login or certificate for a damaged table or value,
                # so those are reported as connection errors.
                needs_wrapping = isinstance(error, ValueError) or not isinstance(
                    error, CONNECTION_ERRORS
                )
                failures.append(ConnectionRefusedError(str(error)) if needs_wrapping else error)
                self._urls = [*(each for each in self._urls if each != url), url]
            else:
                return connection
        raise failures[0]


async def _disable_timeouts(connection: "asyncpg.Connection[Any]") -> None:
    newer = _NO_TRANSACTION_TIMEOUT if connection.get_server_version().major >= 17 else ""
    await connection.execute(newer + _NO_TIMEOUTS, timeout=CONNECT_TIMEOUT_SECONDS)


_primary = cache(_Primary)
