"""Writes to the audit chain, and searches it."""

from collections.abc import Collection
from datetime import datetime

import asyncpg
import msgspec
import structlog

from counterfoil_service.domain.chain.audit import (
    AUDIT_CHAIN,
    SERVER,
    AuditEvent,
    AuditRow,
    RecordAuditEvent,
)
from counterfoil_service.domain.chain.book import Ledger
from counterfoil_service.domain.chain.commands import Command, Outcome
from counterfoil_service.domain.chain.errors import Refusal
from counterfoil_service.domain.chain.ledgers import CreateLedger
from counterfoil_service.domain.chain.records import RecordRow
from counterfoil_service.store.postgres.database import CONNECTION_ERRORS, Connection
from counterfoil_service.store.postgres.tables import Filter, table
from counterfoil_service.store.writer.ledgers import Ledgers
from counterfoil_service.store.writer.writer import Writer

log = structlog.get_logger()


class AuditLog:
    def __init__(self, ledgers: Ledgers, writer: Writer) -> None:
        self._ledgers = ledgers
        self._writer = writer

    async def chain(self) -> Ledger:
        """Returns the audit chain, and creates it on first use."""
        chain, _ = await self._ledgers.create(AUDIT_CHAIN, CreateLedger(), SERVER)
        return chain

    async def write(self, command: Command, principal: str = SERVER) -> Outcome:
        return await self._writer.write(await self.chain(), command, principal)

    async def record(self, event: AuditEvent, principal: str = SERVER, actor: str = "") -> None:
        """Records something that has already happened. If that fails, it is logged instead."""
        try:
            await self.write(RecordAuditEvent(event, actor=actor), principal)
        except (Refusal, asyncpg.PostgresError, *CONNECTION_ERRORS) as error:
            log.error("audit event not recorded", what=event, by=principal, error=str(error))


class AuditQuery(msgspec.Struct, frozen=True):
    equal: dict[str, str]
    """The value that each of these columns of `AuditRow` must have. An empty value matches all."""
    ledgers: Collection[str] | None
    start_time: datetime | None
    end_time: datetime | None
    newest_first: bool


async def find_events(
    connection: Connection, chain: Ledger, query: AuditQuery, after: int, limit: int
) -> list[AuditRow]:
    where = Filter.of(chain)
    for column, value in query.equal.items():
        where.add_if(f"{column} = {{}}", value)
    if query.ledgers is not None:
        where.add("ledger = ANY({}::text[])", list(query.ledgers))
    where.add_if("time >= {}", query.start_time)
    where.add_if("time < {}", query.end_time)
    where.add_if("position < {}" if query.newest_first else "position > {}", after)
    order = "DESC" if query.newest_first else "ASC"
    clauses = f"{where} ORDER BY position {order} LIMIT {where.parameter(limit)}"
    return await table(AuditRow).select(connection, clauses, *where.arguments)


async def stored_records(
    connection: Connection, chain: Ledger, positions: list[int]
) -> dict[int, RecordRow]:
    clauses = "WHERE ledger_id = $1 AND position = ANY($2)"
    rows = await table(RecordRow).select(connection, clauses, chain.id, positions)
    return {row.position: row for row in rows}
