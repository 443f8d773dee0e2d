"""Ending a wait that goes in a circle through this server, where Postgres cannot see it.

REINDEX CONCURRENTLY waits for every older snapshot. A VACUUM FULL of the same table then waits for
the REINDEX, and every new query of the table waits for the VACUUM. If the snapshot's holder needs
one of those queries in order to finish, all would wait for ever. The snapshot is the one to give
way: it has written nothing, and its work can be done again.
"""

from counterfoil_service.store.database import Connection

STANDOFF_SECONDS = 2

_END_SNAPSHOTS = f"""
    WITH RECURSIVE ours AS MATERIALIZED (
        SELECT * FROM pg_stat_activity
        WHERE datname = current_database() AND usename = session_user
            AND application_name = current_setting('application_name')
            AND state_change < now() - interval '{STANDOFF_SECONDS} s'
    ),
    blockers (pid) AS (
        SELECT unnest(pg_blocking_pids(pid)) FROM ours WHERE wait_event_type = 'Lock'
        UNION SELECT unnest(pg_blocking_pids(pid)) FROM blockers
    )
    SELECT pid, pg_terminate_backend(pid) FROM ours
    WHERE pid IN (TABLE blockers) AND state = 'idle in transaction'
        AND backend_xmin IS NOT NULL AND backend_xid IS NULL
"""


async def end_blocking_snapshots(connection: Connection) -> list[int]:
    """Ends the servers' idle snapshots that their other sessions wait for, and gives their pids."""
    return [pid for pid, _ in await connection.fetch(_END_SNAPSHOTS)]
