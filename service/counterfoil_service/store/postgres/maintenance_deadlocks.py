"""Breaks a deadlock between a server and maintenance commands that Postgres cannot detect.

REINDEX CONCURRENTLY waits for every older Postgres snapshot. A VACUUM FULL of the same table then
waits for the REINDEX, and every new query of the table waits for the VACUUM. If the session that
holds the snapshot needs another session's query in order to finish, they all wait for ever. If it
needs only its own queries, Postgres lets one through each second, and everyone else waits until it
is done.

The session with the snapshot is the one that is ended, because it has written nothing and its work
can be done again.
"""

from counterfoil_service.store.postgres.database import Connection

DEADLOCK_SECONDS = 2

_CUTOFF = f"now() - interval '{DEADLOCK_SECONDS} s'"

# A command that waits for a snapshot shows in pg_locks as waiting for the virtual id of the
# snapshot's transaction.
_END_BLOCKING_SESSIONS = f"""
    WITH RECURSIVE ours AS MATERIALIZED (
        SELECT * FROM pg_stat_activity
        WHERE datname = current_database() AND usename = session_user
            AND application_name = current_setting('application_name')
            AND xact_start < {_CUTOFF}
    ),
    blockers (pid) AS (
        SELECT unnest(pg_blocking_pids(pid)) FROM ours
        WHERE wait_event_type = 'Lock' AND state_change < {_CUTOFF}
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
    """Ends the servers' sessions whose snapshots block their other sessions. Returns the pids."""
    return [pid for pid, _ in await connection.fetch(_END_BLOCKING_SESSIONS)]
