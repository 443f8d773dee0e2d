"""Checking whether the database would accept a write, for health checks and the status."""

import asyncio
from time import monotonic

import structlog

from counterfoil_service.domain.chain.errors import quoted
from counterfoil_service.integrity.core import Core
from counterfoil_service.integrity.problems import Problem, cause_of
from counterfoil_service.store.postgres import probes
from counterfoil_service.store.postgres.database import Connection, terminate_on_error
from counterfoil_service.store.postgres.durability import risky_settings
from counterfoil_service.store.postgres.maintenance_deadlocks import end_blocking_snapshots
from counterfoil_service.store.postgres.probes import LockHolder
from counterfoil_service.store.postgres.standby import StandbyState

TIMEOUT_SECONDS = 5
SPACE_SECONDS = 5
"""How often free disk space is probed, and how long a failed write marks the disk as full."""
LOCK_SECONDS = 3
"""A table is reported as a problem only once it has been locked for this long."""
POSTING_TABLES = ("records", "entries", "accounts", "tree_nodes")
"""A lock on any of these tables takes the server out of service, since postings need them."""

_SOURCE = "database"

log = structlog.get_logger()


class DatabaseWatch:
    def __init__(self, core: Core) -> None:
        self._core = core
        self._risky_settings: set[str] = set()
        self._locked_since: dict[tuple[LockHolder, str], float] = {}
        self._next_space_probe_time = 0.0

    async def round(self) -> None:
        pool = self._core.database.probes
        try:
            async with asyncio.timeout(TIMEOUT_SECONDS), pool.acquire() as connection:
                # After a failure the connection is terminated. Otherwise the pool, when it takes
                # the connection back, would wait for a host that may never answer.
                with terminate_on_error(connection):
                    problems = await self._probe(connection)
        except Exception as error:
            problems = [_outage(f"the database cannot be reached: {cause_of(error)}")]
        self._core.problems.report(_SOURCE, problems)

    async def _probe(self, connection: Connection) -> list[Problem]:
        if await probes.is_standby(connection):
            connection.terminate()  # The next probe then looks for the primary among the hosts.
            return [_outage("the database is a standby, which takes no writes")]
        for pid in await end_blocking_snapshots(connection):
            log.warning("ended a snapshot that maintenance and other work waited for", pid=pid)
        if not (writers := self._core.database.writers).get_size():
            # The pool is empty, so test that a write could open a connection.
            async with writers.acquire():
                pass
        standby = self._core.standby
        standby.state = await probes.standby_state(connection)
        await self._warn_of_settings(connection)
        is_read_only = await probes.is_read_only(connection)
        outages = {
            "the database is read-only": is_read_only,
            "the database's disk is full": await self._is_disk_full(connection),
            "the synchronous standby does not answer": standby.state is StandbyState.SILENT,
        }
        problems = [_outage(message) for message, applies in outages.items() if applies]
        problems += await self._table_lock_problems(connection) + await _foreign_lock_problems(
            connection
        )
        if is_read_only:
            connection.terminate()  # A session can stay read-only when the database no longer is.
        return problems

    async def _warn_of_settings(self, connection: Connection) -> None:
        """Logs each setting that has become unsafe. A reload or a failover can change them."""
        risks = await risky_settings(connection, self._core.database.url)
        for setting in risks.keys() - self._risky_settings:
            log.warning("a database setting is unsafe", setting=setting, why=risks[setting])
        self._risky_settings = set(risks)

    async def _is_disk_full(self, connection: Connection) -> bool:
        """Returns whether the probe, or a recent write, found the disk full.

        The probe writes a temporary file, and the tables may be on another disk than that.
        """
        if monotonic() >= self._next_space_probe_time:
            if await probes.is_disk_full(connection):
                return True
            self._next_space_probe_time = monotonic() + SPACE_SECONDS
        return monotonic() < self._core.writer.commit.disk_full_time + SPACE_SECONDS

    async def _table_lock_problems(self, connection: Connection) -> list[Problem]:
        locks, now = await probes.locked_tables(connection), monotonic()
        self._locked_since = {lock: self._locked_since.get(lock, now) for lock in locks}
        return [
            Problem(
                f"{_describe(holder)} has locked table {quoted(table)}, so writes to it wait",
                stops_service=table in POSTING_TABLES,
            )
            for (holder, table), since in self._locked_since.items()
            if now - since >= LOCK_SECONDS
        ]


async def _foreign_lock_problems(connection: Connection) -> list[Problem]:
    return [
        Problem(f"{_describe(holder)} holds the lock of ledger {name}, so its writes wait", name)
        if name
        else Problem(f"{_describe(holder)} holds an advisory lock that is meant for the servers")
        for holder, name in await probes.foreign_locks(connection)
    ]


def _outage(message: str) -> Problem:
    return Problem(message, stops_service=True)


def _describe(holder: LockHolder) -> str:
    if holder.pid is None:
        return "a prepared transaction"
    user = f" of user {quoted(holder.user)}" if holder.user else ""
    application = f" ({quoted(holder.application)})" if holder.application else ""
    return f"Postgres session {holder.pid}{user}{application}"
