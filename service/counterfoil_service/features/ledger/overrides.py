"""Copies each override of a minimum balance to the audit log.

The override and its audit event are on two chains, so they cannot commit together. The handler
copies it at once, and a job copies any that a crash left out. The event's key makes that safe.
"""

from collections.abc import Sequence
from functools import partial

import asyncpg
import structlog

from counterfoil_service.domain.chain.audit import AuditEvent, RecordAuditEvent
from counterfoil_service.domain.chain.book import Ledger
from counterfoil_service.domain.chain.commands import SERVER_KEY_PREFIX
from counterfoil_service.domain.chain.errors import Refusal
from counterfoil_service.domain.posting.minimums import OverrideRow
from counterfoil_service.integrity.core import Job
from counterfoil_service.rpc.backend import Backend
from counterfoil_service.store.postgres.database import CONNECTION_ERRORS, Pool
from counterfoil_service.store.postgres.tables import table
from counterfoil_service.store.queries.backlog import Backlog, Waiting
from counterfoil_service.store.queries.records import records_by_key

PAUSE_SECONDS = 2

log = structlog.get_logger()


def override_jobs(backend: Backend) -> list[Job]:
    pool = backend.database.background
    backlog = Backlog(pool, backend.clock.now, Waiting("overrides"), partial(_audit_rows, backend))
    return [backend.monitor.leased_job("audit overrides", backlog.round, PAUSE_SECONDS)]


async def audit_overrides_now(backend: Backend, ledger: Ledger, last: int, count: int = 1) -> None:
    """Audits the newest `count` overrides up to a position. If that fails, the job does it."""
    clauses = f"position <= $2 ORDER BY position DESC LIMIT {count:d}"
    try:
        await _audit(backend, backend.database.readers, ledger, clauses, last)
    except (Refusal, asyncpg.PostgresError, *CONNECTION_ERRORS) as error:
        log.warning("an override is not in the audit log yet", ledger=ledger.name, error=str(error))


async def _audit_rows(backend: Backend, ledger: Ledger, positions: Sequence[int]) -> None:
    await _audit(backend, backend.database.background, ledger, "position = ANY($2)", positions)


async def _audit(backend: Backend, pool: Pool, ledger: Ledger, clauses: str, value: object) -> None:
    chain = await backend.audit.chain()
    async with pool.acquire() as connection:
        where = f"WHERE ledger_id = $1 AND {clauses}"
        rows = await table(OverrideRow).select(connection, where, ledger.id, value)
        by_key = {_key(ledger, row): row for row in sorted(rows, key=lambda row: row.position)}
        recorded = await records_by_key(connection, chain, list(by_key))
    commands: dict[str, list[RecordAuditEvent]] = {}
    for key, row in by_key.items():
        if key not in recorded:
            command = RecordAuditEvent(_event(ledger, row), idempotency_key=key, actor=row.actor)
            commands.setdefault(row.principal, []).append(command)
    for principal, its_commands in commands.items():
        await backend.writer.write_each(chain, its_commands, principal)


def _key(ledger: Ledger, row: OverrideRow) -> str:
    """The time is part of it, because after a rollback another record may have the position."""
    return f"{SERVER_KEY_PREFIX}override/{ledger.uid.hex()}/{row.position}/{row.time.isoformat()}"


def _event(ledger: Ledger, row: OverrideRow) -> AuditEvent:
    metadata = {"id": row.id, "position": str(row.position)}
    return AuditEvent("access", "min_balance_overridden", row.reason, ledger.name, metadata)
