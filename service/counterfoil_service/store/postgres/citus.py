"""Spreading the ledger tables over a Citus cluster, and reaching the nodes that hold their shards.

On a database without the extension, nothing here has any effect.
"""

import json
from typing import Any

import asyncpg
import msgspec

from counterfoil_service.domain.chain.book import Ledger
from counterfoil_service.runtime.errors import OperatorError
from counterfoil_service.store.postgres.database import Connection

QUICK_CATALOGUE = "SET citus.override_table_visibility = off"
"""Hiding shards from the catalogue makes the driver's look-up of a type take seconds."""

_IS_INSTALLED = "SELECT EXISTS (SELECT FROM pg_extension WHERE extname = 'citus')"

# Citus cannot know that a guard needs no row but its own, and so calls every trigger unsafe. In the
# middle of a transaction it sends routines to the workers only if it has one connection to each.
# And it would alter each role that it meets there, which only a superuser may.
_ALLOW_DDL = """
    SET LOCAL citus.enable_unsafe_triggers = on;
    SET LOCAL citus.multi_shard_modify_mode = sequential;
    SET LOCAL citus.enable_alter_role_propagation = off;
"""

_UNDISTRIBUTED = """
    SELECT format('%s.%I', relnamespace::regnamespace, relname) FROM pg_class
    WHERE (relnamespace = to_regnamespace('ledger') AND relkind = 'r'
            OR oid = to_regclass('bookkeeping.blocked_edits'))
        AND oid NOT IN (SELECT logicalrelid FROM pg_dist_partition)
        AND NOT relation_is_a_known_shard(oid)
    ORDER BY relname <> 'records', relname
"""
_BESIDE_THE_CHAIN = (
    "create_distributed_table($1::text, 'ledger_id', colocate_with => 'ledger.records')"
)
_PLACED_OTHERWISE = {
    "ledger.records": "create_distributed_table($1::text, 'ledger_id')",
    # Copied to every node, since its names are unique across all shards.
    "ledger.ledgers": "create_reference_table($1::text)",
    # It stays on the coordinator, where the guards of every node can then reach it.
    "bookkeeping.blocked_edits": "citus_add_local_table_to_metadata($1::text)",
}
_SEND_OLDER_ROUTINES = """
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

_IS_LISTED = "SELECT EXISTS (SELECT FROM ledger.ledgers WHERE ledger_id = $1)"
# Naming a distributed table has the ledger's own node answer, from its copy of `ledgers`.
_HAS_ARRIVED = f"{_IS_LISTED} OR EXISTS (SELECT FROM ledger.records WHERE ledger_id = $1)"


class NodeFailed(OperatorError, ConnectionError):
    """A node is out of reach, or could not do what it was asked."""


class Node(msgspec.Struct, frozen=True):
    """A member of the cluster, reached through the coordinator and outside its transaction."""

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
    """The coordinator and the workers, or none if the tables are not distributed."""
    if not await connection.fetchval(_IS_INSTALLED):
        return []
    return [Node(connection, host, port) for host, port in await connection.fetch(_NODES)]


async def allow_ddl(connection: Connection) -> None:
    """Lets the rest of a transaction change guarded tables and their guards."""
    if await connection.fetchval(_IS_INSTALLED):
        await connection.execute(_ALLOW_DDL)


async def undistributed(connection: Connection) -> list[str]:
    """The tables that Citus should have been given, and has not."""
    if not await connection.fetchval(_IS_INSTALLED):
        return []
    return [name for (name,) in await connection.fetch(_UNDISTRIBUTED)]


async def distribute(connection: Connection) -> None:
    """In a transaction that has made no schema: only a superuser could do both in one."""
    if not (tables := await undistributed(connection)):
        return
    if await connection.fetchval("SELECT min(groupid) > 0 FROM pg_dist_node"):
        raise OperatorError(
            "The Citus workers do not know their coordinator. As a superuser, run "
            "`SELECT citus_set_coordinator_host('HOST', PORT)` in this database, and try again."
        )
    await connection.execute(_ALLOW_DDL)
    for table in tables:
        call = _PLACED_OTHERWISE.get(table, _BESIDE_THE_CHAIN)
        try:
            await connection.execute(f"SELECT {call}", table)
        except asyncpg.PostgresError as error:
            raise OperatorError(f"Citus could not distribute {table}: {error}") from error
    await connection.execute(_SEND_OLDER_ROUTINES)


async def is_being_created(connection: Connection, ledger: Ledger) -> bool:
    """A new ledger commits on the coordinator a moment before it does on its own node."""
    listed = await connection.fetchval(_IS_LISTED, ledger.id)
    return bool(listed) and not await connection.fetchval(_HAS_ARRIVED, ledger.id)
