"""Ending a wait that goes in a circle through this server and a database's maintenance.

REINDEX CONCURRENTLY waits for every older snapshot. A VACUUM FULL of the same table then waits for
the REINDEX, and every new query of the table waits for the VACUUM. If the snapshot's holder needs
another session's query in order to finish, all would wait for ever. If it needs only queries of its
own, Postgres lets one through each second, and everyone else waits for as long as that takes.

The snapshot is the one to give way: it has written nothing, and its work can be done again.
"""

from counterfoil_service.store.postgres.database import Connection

STANDOFF_SECONDS = 2

_LONG_AGO = f"now() - interval '{STANDOFF_SECONDS} s'"

# To wait for a snapshot is to wait for the virtual id of its transaction.
_END_SNAPSHOTS = f"""
    WITH RECURSIVE ours AS MATERIALIZED (
        SELECT * FROM pg_stat_activity
        WHERE datname = current_database() AND usename = session_user
            AND application_name = current_setting('application_name')
            AND xact_start < {_LONG_AGO}
    ),
    blockers (pid) AS (
        SELECT unnest(pg_blocking_pids(pid)) FROM ours
        WHERE wait_event_type = 'Lock' AND state_change < {_LONG_AGO}
        UNION SELECT unnest(pg_blocking_pids(pid)) FROM blockers
    ),
    awaited_snapshots (pid) AS (
        SELECT unnest(pg_blocking_pids(pid)) FROM pg_locks
        WHERE locktype = 'virtualxid' AND NOT granted AND pid IN (TABLE blockers)
    )
    SELECT pid, pg_terminate_backend(pid) FROM ours
    WHERE pid IN (TABLE awaited_snapshots) AND backend_xid IS NULL
"""


async def end_blocking_snapshots(connection: Connection) -> list[int]:
    """Ends the servers' snapshots that their other sessions wait for, and gives their pids."""
    return [pid for pid, _ in await connection.fetch(_END_SNAPSHOTS)]
