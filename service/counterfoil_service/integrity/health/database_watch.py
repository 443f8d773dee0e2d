"""Watching whether the database would take a caller's write, for health and the status."""

import asyncio
from time import monotonic

import structlog

from counterfoil_service.domain.chain.errors import quoted
from counterfoil_service.integrity.core import Core
from counterfoil_service.integrity.problems import Problem, cause_of
from counterfoil_service.store.postgres import probes
from counterfoil_service.store.postgres.database import Connection, ended_on_failure
from counterfoil_service.store.postgres.durability import risky_settings
from counterfoil_service.store.postgres.probes import Holder
from counterfoil_service.store.postgres.standby import StandbyState
from counterfoil_service.store.postgres.standoffs import end_blocking_snapshots

TIMEOUT_SECONDS = 5
SPACE_SECONDS = 5
"""How often free space is tried, and how long a write that found none counts against it."""
LOCK_SECONDS = 3
"""A table that is locked for less than this is a pause, and no problem."""
POSTING_TABLES = ("records", "entries", "accounts", "tree_nodes")

_SOURCE = "database"

log = structlog.get_logger()


class DatabaseWatch:
    def __init__(self, core: Core) -> None:
        self._core = core
        self._risky_settings: set[str] = set()
        self._locked_since: dict[tuple[Holder, str], float] = {}
        self._space_found_until = 0.0

    async def round(self) -> None:
        pool = self._core.database.probes
        try:
            async with asyncio.timeout(TIMEOUT_SECONDS), pool.acquire() as connection:
                with ended_on_failure(connection):  # Or the pool would wait for a silent host.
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
            async with writers.acquire():  # A write would need a new connection, so one is tried.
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
        problems += await self._locked_tables(connection) + await _foreign_locks(connection)
        if is_read_only:
            connection.terminate()  # A session can stay read-only when the database no longer is.
        return problems

    async def _warn_of_settings(self, connection: Connection) -> None:
        """They are read each time, because a reload or a failover can change them."""
        risks = await risky_settings(connection, self._core.database.url)
        for setting in risks.keys() - self._risky_settings:
            log.warning("a database setting is unsafe", setting=setting, why=risks[setting])
        self._risky_settings = set(risks)

    async def _is_disk_full(self, connection: Connection) -> bool:
        """The writer's word counts too, since tables can be on a disk of their own."""
        if monotonic() >= self._space_found_until:
            if await probes.is_disk_full(connection):
                return True
            self._space_found_until = monotonic() + SPACE_SECONDS
        return monotonic() < self._core.writer.commit.disk_full_time + SPACE_SECONDS

    async def _locked_tables(self, connection: Connection) -> list[Problem]:
        locks, now = await probes.locked_tables(connection), monotonic()
        self._locked_since = {lock: self._locked_since.get(lock, now) for lock in locks}
        return [
            Problem(
                f"{_named(holder)} has locked table {quoted(table)}, so writes to it wait",
                stops_service=table in POSTING_TABLES,
            )
            for (holder, table), since in self._locked_since.items()
            if now - since >= LOCK_SECONDS
        ]


async def _foreign_locks(connection: Connection) -> list[Problem]:
    return [
        Problem(f"{_named(holder)} holds the lock of ledger {name}, so its writes wait", name)
        if name
        else Problem(f"{_named(holder)} holds an advisory lock that is meant for the servers")
        for holder, name in await probes.foreign_locks(connection)
    ]


def _outage(message: str) -> Problem:
    return Problem(message, stops_service=True)


def _named(holder: Holder) -> str:
    if holder.pid is None:
        return "a prepared transaction"
    user = f" of user {quoted(holder.user)}" if holder.user else ""
    application = f" ({quoted(holder.application)})" if holder.application else ""
    return f"Postgres session {holder.pid}{user}{application}"
