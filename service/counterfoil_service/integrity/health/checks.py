"""The background jobs that check a server's database, clock, data directory and keys."""

import asyncio
from contextlib import suppress

import asyncpg

from counterfoil_service.integrity.core import Core, Job
from counterfoil_service.integrity.health.clock_watch import ClockWatch
from counterfoil_service.integrity.health.database_watch import TIMEOUT_SECONDS, DatabaseWatch
from counterfoil_service.integrity.keys.keyring import KeyMissing
from counterfoil_service.integrity.problems import Problem
from counterfoil_service.integrity.verify.key_list import KeyList
from counterfoil_service.runtime.errors import OperatorError
from counterfoil_service.store.postgres.database import TRANSIENT_ERRORS, terminate_on_error

ROUND_SECONDS = 1


class HealthChecks:
    def __init__(self, core: Core) -> None:
        self.clock = ClockWatch(core)
        self._core = core
        self._database = DatabaseWatch(core)

    def jobs(self) -> list[Job]:
        return [
            Job("probe the database", self._database.round, ROUND_SECONDS),
            Job("check the clock", self.clock.round, ROUND_SECONDS),
            Job("check the data directory", self._check_data_directory, ROUND_SECONDS),
            Job("compare the keys", self._compare_keys, ROUND_SECONDS),
        ]

    async def check_all(self) -> None:
        """Runs every check once, before the server takes calls.

        A check that meets a database error is left for its job to try again.
        """
        for job in self.jobs():
            with suppress(asyncpg.PostgresError, *TRANSIENT_ERRORS):
                await job.round()

    async def _check_data_directory(self) -> None:
        core, faults = self._core, []
        try:
            gone = core.keyring.reload()
            faults += [f"keys/{name} is gone; restore it before a restart" for name in gone]
        except OSError as error:
            faults.append(f"keys/ cannot be read: {error.strerror}")
        except OperatorError:
            faults.append("a file in keys/ does not hold a key")
        if not (core.data_dir / "checkpoints").is_dir():
            faults.append("checkpoints/ is missing")
        problems = [Problem(f"in the data directory, {fault}") for fault in faults]
        core.problems.report("data directory", problems)

    async def _compare_keys(self) -> None:
        """Stops the service while this server lacks a key that is on the installation's list."""
        keyring, pool = self._core.keyring, self._core.database.probes
        try:
            async with asyncio.timeout(TIMEOUT_SECONDS), pool.acquire() as connection:
                with terminate_on_error(connection):
                    await KeyList(keyring, connection).bring_up_to_date()
        finally:
            missing = Problem(KeyMissing(keyring.missing_keys).message, stops_service=True)
            self._core.problems.report("keys", [missing] if keyring.missing_keys else [])
