"""Distributes the ledger tables over a Citus cluster, and runs SQL on the cluster's nodes.

On a database without the Citus extension, nothing here has any effect.
"""

import json
from typing import Any

import asyncpg
import msgspec

from counterfoil_service.domain.chain.book import Ledger
from counterfoil_service.runtime.errors import OperatorError
from counterfoil_service.store.postgres.database import Connection

SHOW_SHARDS = "SET citus.override_table_visibility = off"
"""Citus hides shards from the system catalogs, which makes asyncpg's type lookups take seconds."""

_IS_INSTALLED = "SELECT EXISTS (SELECT FROM pg_extension WHERE extname = 'citus')"

# These settings let a transaction change guarded tables:
# - Citus calls every trigger unsafe, as it cannot know that a guard reads only its own row.
# - Within a transaction, Citus sends routines to workers only if it has one connection to each.
# - Citus would also alter each role that it meets on a worker, which only a superuser may do.
_ALLOW_DDL = """
    SET LOCAL citus.enable_unsafe_triggers = on;
    SET LOCAL citus.multi_shard_modify_mode = sequential;
    SET LOCAL citus.enable_alter_role_propagation = off;
"""

_UNDISTRIBUTED = """
    SELECT format('%s.%I', relnamespace::regnamespace, relname) FROM pg_class
    WHERE (relnamespace IN (to_regnamespace('ledger'), to_regnamespace('private')) AND relkind = 'r'
            OR oid = to_regclass('bookkeeping.blocked_edits'))
        AND oid NOT IN (SELECT logicalrelid FROM pg_dist_partition)
        AND NOT relation_is_a_known_shard(oid)
    ORDER BY relname <> 'records', relname
"""
_COLOCATE_WITH_RECORDS = (
    "create_distributed_table($1::text, 'ledger_id', colocate_with => 'ledger.records')"
)
_SPECIAL_PLACEMENTS = {
    "ledger.records": "create_distributed_table($1::text, 'ledger_id')",
    # This table is copied to every node, because ledger names must be unique across all shards.
    "ledger.ledgers": "create_reference_table($1::text)",
    # This table stays on the coordinator. Listing it lets the guards on every node reach it.
    "bookkeeping.blocked_edits": "citus_add_local_table_to_metadata($1::text)",
}
_DISTRIBUTE_ROUTINES = """
    SELECT create_distributed_function(oid) FROM pg_proc WHERE pronamespace = 'ledger'::regnamespace
    AND oid NOT IN (SELECT objid FROM pg_dist_object WHERE classid = 'pg_proc'::regclass)
"""

_NODES = """
    SELECT nodename, nodeport FROM pg_dist_node
    WHERE isactive AND noderole = 'primary'
        AND to_regclass('ledger.records') IN (SELECT logicalrelid FROM pg_dist_partition)
    ORDER BY groupid
"""
_RUN = (
    "SELECT success, result FROM master_run_on_worker(ARRAY[$1], ARRAY[$2::int], ARRAY[$3], false)"
)
_ON_THIS_NODE_ALONE = """
    SELECT format('DO %L', format('BEGIN
        SET LOCAL citus.enable_ddl_propagation = off;
        SET LOCAL citus.enable_manual_changes_to_shards = on;
        EXECUTE %L;
    END', $1::text))
"""

# Only Citus and superusers can write to this table. Its objects of type 5 are logins.
_SHARD_MOVERS = "SELECT object_name FROM pg_dist_cleanup WHERE object_type = 5"

_IS_LISTED = "SELECT EXISTS (SELECT FROM ledger.ledgers WHERE ledger_id = $1)"
# Because this query also names a distributed table, Citus runs it on the ledger's own node, against
# that node's copy of `ledgers`.
_IS_ON_ITS_OWN_NODE = f"{_IS_LISTED} OR EXISTS (SELECT FROM ledger.records WHERE ledger_id = $1)"


class NodeFailed(OperatorError, ConnectionError):
    """A Citus node is unreachable, or a statement failed on it."""


class Node(msgspec.Struct, frozen=True):
    """One node of the cluster.

    Statements reach it through the coordinator, but run outside the coordinator's transaction.
    """

    coordinator: Connection
    host: str
    port: int

    async def fetch(self, query: str) -> list[tuple[Any, ...]]:
        text = await self._run(f"SELECT coalesce(json_agg(found), '[]') FROM ({query}) AS found")
        return list(json.loads(text, object_pairs_hook=lambda row: tuple(v for _, v in row)))

    async def execute(self, sql: str) -> None:
        await self._run(await self.coordinator.fetchval(_ON_THIS_NODE_ALONE, sql))

    async def _run(self, command: str) -> str:
        ((success, result),) = await self.coordinator.fetch(_RUN, self.host, self.port, command)
        if not success:
            raise NodeFailed(f"Citus node {self}: {result}")
        return str(result)

    def __str__(self) -> str:
        return f"{self.host}:{self.port}"


async def nodes(connection: Connection) -> list[Node]:
    """Returns the coordinator and the workers, or nothing if the tables are not distributed."""
    if not await connection.fetchval(_IS_INSTALLED):
        return []
    return [Node(connection, host, port) for host, port in await connection.fetch(_NODES)]


async def logins_moving_shards(connection: Connection) -> set[str]:
    """Returns the logins that Citus has made for itself, with the owner's rights, to move shards.

    It asks the coordinator as a node, so that the caller's Postgres snapshot hides none of them.
    """
    coordinators = (await nodes(connection))[:1]
    return {name for node in coordinators for (name,) in await node.fetch(_SHARD_MOVERS)}


async def allow_ddl(connection: Connection) -> None:
    """Lets the rest of the current transaction change guarded tables and their guards."""
    if await connection.fetchval(_IS_INSTALLED):
        await connection.execute(_ALLOW_DDL)


async def undistributed_tables(connection: Connection) -> list[str]:
    """Returns the tables that Citus should manage but does not yet."""
    if not await connection.fetchval(_IS_INSTALLED):
        return []
    return [name for (name,) in await connection.fetch(_UNDISTRIBUTED)]


async def distribute(connection: Connection) -> None:
    """Hands the undistributed tables to Citus, within the caller's transaction.

    That transaction must not have created a schema, since only a superuser may do both in one.
    """
    if not (tables := await undistributed_tables(connection)):
        return
    if await connection.fetchval("SELECT min(groupid) > 0 FROM pg_dist_node"):
        raise OperatorError(
            "The Citus workers do not know their coordinator. As a superuser, run "
            "`SELECT citus_set_coordinator_host('HOST', PORT)` in this database, and try again."
        )
    await connection.execute(_ALLOW_DDL)
    for table in tables:
        call = _SPECIAL_PLACEMENTS.get(table, _COLOCATE_WITH_RECORDS)
        try:
            await connection.execute(f"SELECT {call}", table)
        except asyncpg.PostgresError as error:
            raise OperatorError(f"Citus could not distribute {table}: {error}") from error
    await connection.execute(_DISTRIBUTE_ROUTINES)


async def is_being_created(connection: Connection, ledger: Ledger) -> bool:
    """Returns whether a new ledger has committed on the coordinator but not yet on its own node."""
    listed = await connection.fetchval(_IS_LISTED, ledger.id)
    return bool(listed) and not await connection.fetchval(_IS_ON_ITS_OWN_NODE, ledger.id)
