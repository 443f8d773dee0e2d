"""Queries about the versions of rules and the policy snapshots."""

import msgspec

from counterfoil_service.domain.chain.book import Ledger
from counterfoil_service.domain.chain.errors import quoted
from counterfoil_service.domain.chain.records import position_of
from counterfoil_service.domain.chain.settings import SettingRow
from counterfoil_service.domain.rules.policies import (
    POLICY,
    POLICY_SETTING,
    PolicySnapshot,
    PolicySnapshotNotFound,
    RuleState,
    VersionRow,
)
from counterfoil_service.store.postgres.database import Connection
from counterfoil_service.store.postgres.tables import Filter, table
from counterfoil_service.store.queries.loader import read_state

HISTORY_ROWS = 100
POLICY_SNAPSHOTS_PER_PAGE = 50
"""The most policy snapshots to read at once, since each can take half a megabyte."""

_VERSIONS = table(VersionRow)


async def list_versions(
    connection: Connection,
    ledger: Ledger,
    *,
    rule: str,
    state: RuleState | None,
    after: str,
    limit: int,
) -> list[VersionRow]:
    """Returns the newest row of each rule version, in order of rule and version.

    A filter that is empty matches everything.
    """
    where = Filter.of(ledger)
    where.add("name > {}", after)
    where.add_if("rule = {}", rule)
    where.add_if("state = {}", state)
    where.add(
        "NOT EXISTS (SELECT FROM ledger.rule_versions AS later WHERE later.ledger_id = $1 "
        "AND later.ledger_id = rule_versions.ledger_id AND later.name = rule_versions.name "
        "AND later.position > rule_versions.position)"
    )
    return await _VERSIONS.select(
        connection, f"{where} ORDER BY name LIMIT {limit:d}", *where.arguments
    )


async def version_history(
    connection: Connection, ledger: Ledger, last: VersionRow
) -> list[VersionRow]:
    """Returns a rule version's last `HISTORY_ROWS` rows up to the given one, oldest first."""
    rows = await _VERSIONS.select(
        connection,
        "WHERE ledger_id = $1 AND name BETWEEN $2 AND $2 AND position <= $3 "
        f"ORDER BY name DESC, position DESC LIMIT {HISTORY_ROWS}",
        ledger.id,
        last.name,
        last.position,
    )
    return rows[::-1]


async def read_policy_snapshot(connection: Connection, ledger: Ledger, id: str) -> PolicySnapshot:
    """Returns the policy snapshot with this id, or raises `PolicySnapshotNotFound`."""
    snapshot = await read_state(connection, ledger, position_of(id), POLICY.get)
    if snapshot is None or snapshot.id != id:
        raise PolicySnapshotNotFound(f"there is no policy snapshot {quoted(id)}")
    return snapshot


async def read_policy_snapshots(
    connection: Connection, ledger: Ledger, after: int, limit: int
) -> list[PolicySnapshot]:
    """Returns the policy snapshots that were recorded after a position, oldest first."""
    rows = await table(SettingRow).select(
        connection,
        "WHERE ledger_id = $1 AND name = $2 AND position > $3 ORDER BY position LIMIT $4",
        ledger.id,
        POLICY_SETTING,
        after,
        limit,
    )
    return [msgspec.json.decode(row.value, type=PolicySnapshot) for row in rows]
