"""Finding the primary among a URL's hosts, and leaving one that has been replaced."""

from datetime import datetime
from functools import cache
from typing import Any
from urllib.parse import urlsplit
from weakref import WeakSet

import asyncpg

CONNECT_TIMEOUT_SECONDS = 10
HOST_TIMEOUT_SECONDS = 3
"""For each of several hosts. The driver would let a silent one use up the time of them all."""

CONNECTION_ERRORS = (
    OSError,
    asyncpg.InterfaceError,  # What the driver raises when a connection ended between statements,
    asyncpg.InternalClientError,  # or while it was ending.
    asyncpg.PostgresConnectionError,
    asyncpg.OperatorInterventionError,
    asyncpg.InsufficientResourcesError,
    asyncpg.PostgresSystemError,
    asyncpg.ReadOnlySQLTransactionError,
    asyncpg.TargetServerAttributeNotMatched,
)
"""Postgres is out of reach, going down or unable to work. A write may or may not have committed."""

# A database may set these for all sessions. They are meant for people's queries, and would end a
# long Verify or a wait for maintenance. The server has time limits of its own.
_NO_TIMEOUTS = """
    SET statement_timeout = 0; SET lock_timeout = 0;
    SET idle_in_transaction_session_timeout = 0; SET idle_session_timeout = 0;
"""
_NO_TRANSACTION_TIMEOUT = "SET transaction_timeout = 0;"  # From Postgres 17.


async def connect_to_primary(url: str, **options: Any) -> "asyncpg.Connection[Any]":
    """Stands in for `asyncpg.connect`. A lone host is taken whether or not it is a primary."""
    return await _primary(url).connect(options)


def host_urls(url: str) -> list[str]:
    """A URL for each host of `postgresql://user@one:5432,two:5432/name`."""
    hosts = urlsplit(url).netloc.rpartition("@")[2]
    if "," not in hosts:
        return [url]
    before, _, after = url.partition(hosts)
    return [before + host + after for host in hosts.split(",")]


class _Primary:
    def __init__(self, url: str) -> None:
        self._urls = host_urls(url)
        self._start_time: datetime | None = None
        self._connections: WeakSet[asyncpg.Connection[Any]] = WeakSet()

    async def connect(self, options: dict[str, Any]) -> "asyncpg.Connection[Any]":
        connection = await self._reach(options)
        try:
            await _lift_timeouts(connection)
            query = "SELECT pg_catalog.pg_postmaster_start_time()"
            start_time = await connection.fetchval(query, timeout=CONNECT_TIMEOUT_SECONDS)
        except BaseException:
            connection.terminate()
            raise
        if start_time != self._start_time:
            # A machine that died closed nothing, so these would each wait for their timeouts.
            for stale in list(self._connections):
                stale.terminate()
            self._start_time = start_time
        self._connections.add(connection)
        return connection

    async def _reach(self, options: dict[str, Any]) -> "asyncpg.Connection[Any]":
        options = options | {"timeout": CONNECT_TIMEOUT_SECONDS}
        if len(self._urls) > 1:
            options |= {"timeout": HOST_TIMEOUT_SECONDS, "target_session_attrs": "primary"}
        failures = []
        for url in self._urls:
            try:
                connection: asyncpg.Connection[Any] = await asyncpg.connect(url, **options)
            except (asyncpg.PostgresError, *CONNECTION_ERRORS) as error:
                # A refused login or certificate must not pass for a table or value that is damaged.
                misleads = isinstance(error, ValueError) or not isinstance(error, CONNECTION_ERRORS)
                failures.append(ConnectionRefusedError(str(error)) if misleads else error)
                self._urls = [*(each for each in self._urls if each != url), url]
            else:
                return connection
        raise failures[0]


async def _lift_timeouts(connection: "asyncpg.Connection[Any]") -> None:
    newer = _NO_TRANSACTION_TIMEOUT if connection.get_server_version().major >= 17 else ""
    await connection.execute(newer + _NO_TIMEOUTS, timeout=CONNECT_TIMEOUT_SECONDS)


_primary = cache(_Primary)
