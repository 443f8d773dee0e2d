"""Puts a server's parts together, both for serving and for the administrative commands."""

from collections.abc import AsyncIterator
from contextlib import AbstractAsyncContextManager, AsyncExitStack, asynccontextmanager
from functools import partial

import structlog

from counterfoil_service.feature_list import CATALOGUE, FEATURES
from counterfoil_service.integrity.checkpoints.checkpoints import open_checkpoints
from counterfoil_service.integrity.core import Core
from counterfoil_service.integrity.health.checks import HealthChecks
from counterfoil_service.integrity.keys.keyring import Keyring, open_keyring
from counterfoil_service.integrity.monitor.monitor import open_monitor
from counterfoil_service.integrity.problems import Problems
from counterfoil_service.integrity.verify.heads import check_head
from counterfoil_service.integrity.verify.verifier import Verifier
from counterfoil_service.integrity.verify.workers import Workers
from counterfoil_service.rpc.backend import Backend
from counterfoil_service.runtime.errors import OperatorError
from counterfoil_service.runtime.settings import Settings, Storage
from counterfoil_service.store.embedded.server import EmbeddedPostgres, embedded_postgres
from counterfoil_service.store.postgres.database import open_database
from counterfoil_service.store.postgres.durability import risky_settings
from counterfoil_service.store.postgres.migrations import (
    SchemaMissing,
    check_schema,
    connect,
    migrate,
)
from counterfoil_service.store.postgres.roles import excess_privileges
from counterfoil_service.store.postgres.standby import Standby
from counterfoil_service.store.writer.audit import AuditLog
from counterfoil_service.store.writer.clock import Clock
from counterfoil_service.store.writer.group_commit import GroupCommit
from counterfoil_service.store.writer.ledgers import Ledgers
from counterfoil_service.store.writer.writer import Writer

log = structlog.get_logger()


@asynccontextmanager
async def open_backend(
    storage: Storage, *, may_lack_keys: bool = False, clock: Clock | None = None
) -> AsyncIterator[Backend]:
    """Opens a backend. At exit, it commits and checkpoints every accepted write before closing.

    Nothing runs in the background until a server starts the backend's `jobs`.

    A missing signing key is an error unless `may_lack_keys` is true, because the records that it
    signed would look damaged. A server passes true, and waits for the key to appear.
    """
    settings = Settings(**vars(storage))
    async with AsyncExitStack() as stack:
        core = await _open_core(stack, settings, clock or Clock())
        health_checks = HealthChecks(core)
        await health_checks.check_all()
        if not may_lack_keys:
            core.keyring.check_complete()
        core.jobs.extend(health_checks.jobs())
        checkpoints = await stack.enter_async_context(open_checkpoints(core))
        stack.push_async_callback(core.writer.close)
        monitor = await stack.enter_async_context(open_monitor(core, settings))
        backend = Backend(
            **vars(core), checkpoints=checkpoints, monitor=monitor, health_checks=health_checks
        )
        core.jobs.extend(job for feature in FEATURES for job in feature.jobs(backend))
        yield backend


def open_embedded(storage: Storage) -> AbstractAsyncContextManager[EmbeddedPostgres]:
    """Opens the embedded Postgres, unless the data directory belongs to an external database.

    A new, empty database would contradict the stored checkpoints. That would look like a rollback,
    and freeze every ledger of the external database.
    """
    directory = storage.data_dir / "postgres"
    if (storage.data_dir / "checkpoints").exists() and not directory.exists():
        raise OperatorError(
            f"{storage.data_dir} has been used with an external database, and has no embedded "
            "one. Give --database-url. To start an empty embedded Postgres there instead, first "
            f"run `mkdir {directory}`."
        )
    return embedded_postgres(directory)


async def _open_core(stack: AsyncExitStack, settings: Settings, clock: Clock) -> Core:
    settings.data_dir.mkdir(parents=True, exist_ok=True)
    url = settings.database_url or await _start_embedded(stack, settings)
    keyring = await _check_database(url, settings)
    database = await stack.enter_async_context(open_database(url, settings.pool_size))
    workers = Workers(prepare=CATALOGUE.install)
    stack.push_async_callback(workers.close)
    standby = Standby(database.readers)
    commit = GroupCommit(database, keyring.signing_key, clock)
    commit.observers.append(standby.note_commit)
    commit.head_checks.append(partial(check_head, keyring))
    writer = Writer(commit)
    ledgers = Ledgers(database, writer)
    return Core(
        data_dir=settings.data_dir,
        database=database,
        keyring=keyring,
        writer=writer,
        ledgers=ledgers,
        audit=AuditLog(ledgers, writer),
        verifier=Verifier(database, keyring, workers),
        workers=workers,
        standby=standby,
        clock=clock,
        problems=Problems(),
        jobs=[],
    )


async def _start_embedded(stack: AsyncExitStack, storage: Storage) -> str:
    postgres = await stack.enter_async_context(open_embedded(storage))
    await migrate(postgres.admin_url)
    return postgres.service_url


async def _check_database(url: str, storage: Storage) -> Keyring:
    """Checks the database, migrates it if it is empty and the role may, and opens the keys."""
    connection = await connect(url)
    try:
        try:
            await check_schema(connection)
        except SchemaMissing:
            query = "SELECT has_database_privilege(current_database(), 'CREATE')"
            if not await connection.fetchval(query):
                raise
            log.info("migrated an empty database", migrations=await migrate(url))
        if "fsync" in (risks := await risky_settings(connection, url)):
            raise OperatorError(
                f"Postgres's setting fsync is unsafe: {risks['fsync']}. "
                "Run `ALTER SYSTEM SET fsync = on` and `SELECT pg_reload_conf()` as a superuser."
            )
        if excess := await excess_privileges(connection):
            log.warning("the database role is stronger than the service needs", excess=excess)
        return await open_keyring(storage.data_dir / "keys", connection)
    finally:
        await connection.close()
