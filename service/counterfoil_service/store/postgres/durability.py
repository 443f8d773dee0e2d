"""Makes sure that what Postgres shows as committed would survive a crash and a failover.

A commit can stop waiting for the synchronous standby, because it was cancelled or the primary
restarted. It is then visible although the standby may not have it. So seeing a record is not enough
to acknowledge it, or to sign a checkpoint that covers it.
"""

from collections.abc import Iterator
from contextlib import contextmanager, suppress

from asyncpg import InterfaceError, PostgresLogMessage

from counterfoil_service.domain.chain.book import Ledger
from counterfoil_service.store.postgres.database import WRITE_TIMEOUT_SECONDS, Connection
from counterfoil_service.store.postgres.primary import host_urls

# Emitting an empty message is the smallest write that makes a commit wait for the standby. The
# write-ahead log reaches the standby in order, so the standby then has all earlier commits too.
# Selecting the ledger's first record makes Citus emit the message on the node that holds the
# ledger.
_CONFIRM_LEDGER = """
    SELECT pg_logical_emit_message(true, 'counterfoil', ''::text) FROM ledger.records
    WHERE ledger_id = $1 AND position = 1
        AND current_setting('synchronous_standby_names') <> '' AND NOT pg_is_in_recovery()
"""
_CONFIRM_ALL = "SELECT pg_logical_emit_message(true, 'counterfoil', ''::text)"
_SETTINGS = """
    SELECT name, reset_val FROM pg_catalog.pg_settings
    WHERE name IN ('fsync', 'full_page_writes', 'synchronous_commit', 'synchronous_standby_names')
"""


class CommitUnconfirmed(ConnectionError):
    """A commit may not have reached the synchronous standby."""


@contextmanager
def confirmed(connection: Connection) -> Iterator[None]:
    """Raises `CommitUnconfirmed` if Postgres sends a warning during the block.

    A warning is the only sign that a commit gave up waiting for the synchronous standby.
    """
    warnings: list[str] = []

    def listen(_: object, message: PostgresLogMessage) -> None:
        if message.severity_en == "WARNING":
            warnings.append(str(message))

    connection.add_log_listener(listen)
    try:
        yield
    finally:
        with suppress(InterfaceError):  # A connection that has ended has no listeners.
            connection.remove_log_listener(listen)
    if warnings:
        raise CommitUnconfirmed(warnings[0])


async def wait_for_standby(
    connection: Connection, ledger: Ledger | None, timeout_seconds: float = WRITE_TIMEOUT_SECONDS
) -> None:
    """Waits until the synchronous standby, if any, has all of a ledger's visible records.

    If `ledger` is None, it waits for the records of every ledger.
    """
    with confirmed(connection):
        if ledger:
            await connection.execute(_CONFIRM_LEDGER, ledger.id, timeout=timeout_seconds)
        else:
            await connection.execute(_CONFIRM_ALL, timeout=timeout_seconds)


async def risky_settings(connection: Connection, url: str) -> dict[str, str]:
    """Returns each Postgres setting that puts acknowledged writes at risk, with the reason."""
    settings = {row["name"]: row["reset_val"] for row in await connection.fetch(_SETTINGS)}
    risks = {}
    if settings["fsync"] == "off":
        risks["fsync"] = "it is off, so a power cut can lose acknowledged writes"
    if settings["full_page_writes"] == "off":
        risks["full_page_writes"] = "it is off, so a power cut can corrupt pages on most disks"
    if (level := settings["synchronous_commit"]) not in ("on", "remote_apply"):
        risks["synchronous_commit"] = f"it is {level}; the server turns it on for its own sessions"
    if len(host_urls(url)) > 1 and not settings["synchronous_standby_names"]:
        risks["synchronous_standby_names"] = "it is empty, so a failover can lose writes"
    return risks
