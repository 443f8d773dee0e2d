"""Compares the guards in the database with the ones that this code ships, and restores them.

The guards are the triggers, routines and privileges that keep the ledger tables append-only.
"""

import re
from collections.abc import Iterable
from functools import cache, partial

import msgspec

from counterfoil_service.domain.chain.registry import row_types
from counterfoil_service.store.postgres import citus
from counterfoil_service.store.postgres.citus import Node
from counterfoil_service.store.postgres.database import Connection
from counterfoil_service.store.postgres.migrations import SQL_DIRECTORY
from counterfoil_service.store.postgres.roles import wider_grants

GuardLocation = Connection | Node
"""Somewhere that has guards: the database itself, or one node of a Citus cluster."""

_ROUTINE = re.compile(
    r"CREATE OR REPLACE (?:FUNCTION|PROCEDURE) ledger\.(?P<name>\w+)(?P<head>.*?)"
    r"\$\$(?P<body>.*?)\$\$;",
    re.DOTALL,
)

_ROUTINES = """
    SELECT proname, prosrc, prosecdef, provolatile::text
    FROM pg_proc JOIN pg_language ON pg_language.oid = prolang
    WHERE pronamespace = to_regnamespace('ledger') AND lanname = 'plpgsql'
    AND proconfig = ARRAY['search_path=pg_catalog, pg_temp'] AND NOT proisstrict
"""

# These two queries list what must be guarded. Each row has a table's name, and the suffix that
# Citus adds to that name and to the names of the triggers on a shard.
_TABLES = "SELECT unnest('{{{}}}'::text[]), ''"
_SHARDS = """
    SELECT relname::text, '_' || shardid FROM pg_dist_shard
    JOIN pg_dist_placement USING (shardid) JOIN pg_dist_local_group USING (groupid)
    JOIN pg_class ON oid = logicalrelid WHERE relnamespace = to_regnamespace('ledger')
"""

# Each row has a table, what is wrong with it, and the statement that fixes it, if a fix is safe.
# In tgtype, 27 is BEFORE UPDATE OR DELETE FOR EACH ROW, and 34 is BEFORE TRUNCATE.
# A fix with several statements is wrapped in a DO block. Otherwise Citus would send its workers the
# whole text once for each statement.
_TABLE_FAULTS = """
    WITH tables AS (
        SELECT base || suffix AS name, suffix, format('ledger.%I', base || suffix) AS target,
            pg_class.*
        FROM ({}) AS wanted (base, suffix)
        LEFT JOIN pg_class ON relname = base || suffix AND relnamespace = to_regnamespace('ledger')
    ),
    guards (guard, events) AS (VALUES ('refuse_change', 27), ('refuse_truncate', 34)),
    trigger_faults AS (
        SELECT name, suffix, target, guard, CASE
            WHEN tgname IS NULL THEN 'is gone'
            WHEN tgenabled = 'D' THEN 'is disabled'
            WHEN tgenabled <> 'A' THEN 'is not ENABLE ALWAYS'
            WHEN tgfoid IS DISTINCT FROM (
                SELECT oid FROM pg_proc WHERE pronamespace = relnamespace
                AND proname = 'refuse_change' AND pronargs = 0
            ) THEN 'runs another function'
            WHEN tgtype <> events OR tgattr <> '' THEN 'fires on other events'
            WHEN tgqual IS NOT NULL THEN 'has a WHEN clause'
        END AS fault
        FROM tables CROSS JOIN guards
        LEFT JOIN pg_trigger ON tgrelid = tables.oid AND tgname = guard || suffix
        WHERE relkind = 'r'
    )
    SELECT name, 'the table is gone or replaced', '' FROM tables WHERE relkind IS DISTINCT FROM 'r'
    UNION ALL SELECT name, format('trigger %s %s', guard, fault), format(
        'DO $$ BEGIN DROP TRIGGER IF EXISTS refuse_change%2$s ON %1$s; '
        'DROP TRIGGER IF EXISTS refuse_truncate%2$s ON %1$s; CALL ledger.protect(%1$L); '
        || CASE suffix WHEN '' THEN '' ELSE
            'ALTER TRIGGER refuse_change ON %1$s RENAME TO refuse_change%2$s; '
            'ALTER TRIGGER refuse_truncate ON %1$s RENAME TO refuse_truncate%2$s; '
        END || 'END $$',
        target, suffix
    ) FROM trigger_faults WHERE fault IS NOT NULL
    UNION ALL SELECT name, format('trigger %I was added', tgname),
        format('DROP TRIGGER %I ON %s', tgname, target)
        FROM tables JOIN pg_trigger ON tgrelid = tables.oid
        WHERE NOT tgisinternal AND tgname NOT IN (SELECT guard || suffix FROM guards)
    UNION ALL SELECT name, format('rule %I was added', rulename),
        format('DROP RULE %I ON %s', rulename, target)
        FROM tables JOIN pg_rewrite ON ev_class = tables.oid WHERE relkind = 'r'
    UNION ALL SELECT name, 'row security is on',
        format('ALTER TABLE %s DISABLE ROW LEVEL SECURITY', target) FROM tables WHERE relrowsecurity
    UNION ALL SELECT name, 'the table is unlogged', format('ALTER TABLE %s SET LOGGED', target)
        FROM tables WHERE relpersistence <> 'p'
    UNION ALL SELECT name, format('table %s inherits from it', inhrelid::regclass),
        format('ALTER TABLE %s NO INHERIT %s', inhrelid::regclass, target)
        FROM tables JOIN pg_inherits ON inhparent = tables.oid WHERE relkind = 'r'
    ORDER BY 1, 2
"""


class Fault(msgspec.Struct, frozen=True):
    """One way in which the guards are weaker than they should be."""

    table: str
    """The table's name, or empty if the fault affects every table."""
    problem: str
    remedy: str
    """The SQL by which the owner can fix the fault, or empty if a person must decide."""

    def __str__(self) -> str:
        return f"{self.table}: {self.problem}" if self.table else self.problem


def guarded_tables() -> list[str]:
    return sorted(kind.table for kind in row_types())


async def guard_locations(connection: Connection) -> list[GuardLocation]:
    """Returns every place that has guards: the database and, under Citus, each of its nodes."""
    return [connection, *await citus.nodes(connection)]


async def guard_faults(place: GuardLocation) -> list[Fault]:
    """Returns how the routines, triggers and tables differ from what the migrations create."""
    stored = {tuple(row) for row in await place.fetch(_ROUTINES)}
    routines = [
        ("", f"routine ledger.{name} is gone or replaced", routine[0])
        for name, routine in _shipped_routines().items()
        if _as_stored(routine) not in stored
    ]
    wanted = _SHARDS if isinstance(place, Node) else _TABLES.format(",".join(guarded_tables()))
    return _faults(place, [*routines, *await place.fetch(_TABLE_FAULTS.format(wanted))])


async def privilege_faults(place: GuardLocation, allowed_roles: list[str]) -> list[Fault]:
    """Returns the grants that are too wide, except those held by the roles in `allowed_roles`."""
    return _faults(place, await wider_grants(place, allowed_roles))


async def restore_guards(connection: Connection) -> list[Fault]:
    """Fixes each fault that has a remedy, and returns those faults. Run it as the tables' owner."""
    async with connection.transaction():
        await citus.allow_ddl(connection)
        removed = await _remove_faults(connection)
    for node in await citus.nodes(connection):
        removed += await _remove_faults(node)
    async with connection.transaction():
        await citus.allow_ddl(connection)
        await citus.distribute(connection)  # A table may have been dropped and created again.
        await connection.execute((SQL_DIRECTORY / "roles.sql").read_text("utf-8"))
    return removed


async def _remove_faults(place: GuardLocation) -> list[Fault]:
    """Fixes the guards and then the grants, because anyone may execute a re-created routine."""
    removed = []
    for find in (guard_faults, partial(privilege_faults, allowed_roles=[])):
        faults = [fault for fault in await find(place) if fault.remedy]
        for remedy in dict.fromkeys(fault.remedy for fault in faults):
            await place.execute(remedy)
        removed += faults
    return removed


def _faults(place: GuardLocation, rows: Iterable[Iterable[str]]) -> list[Fault]:
    """Turns query rows into faults. A fault in a shard is reported under the shard's table."""
    faults = []
    for name, problem, remedy in rows:
        table = re.sub(r"_[0-9]+$", "", name)
        shard = f", in shard {name}" if name != table else ""
        where = f" on {place}{shard}" if isinstance(place, Node) else ""
        faults.append(Fault(table, problem + where, remedy))
    return faults


def _as_stored(routine: re.Match[str]) -> tuple[str, str, bool, str]:
    """Returns the row that `_ROUTINES` gives for a routine that is as it was shipped."""
    volatility = "i" if "IMMUTABLE" in routine["head"] else "v"
    return routine["name"], routine["body"], "SECURITY DEFINER" in routine["head"], volatility


@cache
def _shipped_routines() -> dict[str, re.Match[str]]:
    """Returns the last definition of each routine in the migrations, by the routine's name."""
    sql = "".join(path.read_text("utf-8") for path in sorted(SQL_DIRECTORY.glob("[0-9]*.sql")))
    return {routine["name"]: routine for routine in _ROUTINE.finditer(sql)}
