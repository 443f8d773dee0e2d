"""Queries for incidents, integrity snapshots, alerts and delivery attempts."""

from collections.abc import Iterable
from datetime import datetime

from counterfoil_service.domain.chain.alerts import AlertRow, AttemptRow
from counterfoil_service.domain.chain.book import Ledger
from counterfoil_service.integrity.monitor.incident_model import IncidentRow
from counterfoil_service.integrity.monitor.sweep_model import IntegritySnapshotRow
from counterfoil_service.store.postgres.database import Connection
from counterfoil_service.store.postgres.tables import Filter, table


async def live_incidents(
    connection: Connection, chain: Ledger, ids: Iterable[str]
) -> list[IncidentRow]:
    """Returns the rows of every open incident, and of the incidents with these ids."""
    return await table(IncidentRow).select(
        connection,
        "WHERE ledger_id = $1 AND (id = ANY($2) OR id NOT IN "
        "(SELECT id FROM ledger.incidents WHERE ledger_id = $1 AND resolved)) ORDER BY position",
        chain.id,
        list(ids),
    )


async def resolved_incidents(
    connection: Connection, chain: Ledger, ledger: str, before: int, limit: int
) -> list[IncidentRow]:
    where = Filter.of(chain)
    where.add("resolved")
    where.add_if("ledger = {}", ledger)
    return await table(IncidentRow).select(
        connection, _newest_first(where, before, limit), *where.arguments
    )


async def find_snapshots(
    connection: Connection, chain: Ledger, ledger: str, before: int, limit: int
) -> list[IntegritySnapshotRow]:
    where = Filter.of(chain)
    where.add_if("ledger = {}", ledger)
    return await table(IntegritySnapshotRow).select(
        connection, _newest_first(where, before, limit), *where.arguments
    )


async def find_attempts(
    connection: Connection, chain: Ledger, ledger: str, subject: str, before: int, limit: int
) -> list[AttemptRow]:
    where = Filter.of(chain)
    where.add_if("ledger = {}", ledger)
    where.add_if("subject = {}", subject)
    return await table(AttemptRow).select(
        connection, _newest_first(where, before, limit), *where.arguments
    )


async def alerts_after(
    connection: Connection, time: datetime, id: str, limit: int
) -> list[AlertRow]:
    """Returns the next alerts of all ledgers together, so an idle ledger costs no query."""
    clauses = "WHERE (time, id) > ($1, $2) ORDER BY time, id LIMIT $3"
    return await table(AlertRow).select(connection, clauses, time, id, limit)


def _newest_first(where: Filter, before: int, limit: int) -> str:
    where.add("position < {}", before)
    return f"{where} ORDER BY position DESC LIMIT {where.parameter(limit)}"
