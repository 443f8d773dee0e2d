"""What a database's administrator does to tables that are in use."""

import time

import asyncpg

from tests.soak.work import operation
from tests.support.harness import execute, query

_BUSIEST = ("ledger.records", "ledger.entries", "ledger.accounts", "ledger.tree_nodes")
_TABLES = """
    SELECT indrelid::regclass::text, relname FROM pg_index JOIN pg_class ON oid = indexrelid
    WHERE indisprimary AND relnamespace::regnamespace::text IN ('ledger', 'private', 'bookkeeping')
    ORDER BY 1
"""
_LEFT_OVER = """
    SELECT oid::regclass::text FROM pg_class
    WHERE relkind = 'i' AND relname ~ '_cc(new|old)' AND relnamespace <> 'pg_toast'::regnamespace
"""
_ATTEMPTS = 10


def _maintain(api, statement):
    """Runs a command on one of the busiest tables, and on two others chosen at random."""
    url = api.site.database.admin_url
    keys = dict(query(url, _TABLES))
    for table in [api.chance.choice(_BUSIEST), *api.chance.sample(list(keys), 2)]:
        _execute(api, url, statement.format(table=table, key=keys[table]))


def _execute(api, url, statement):
    """Retries after a deadlock, as an administrator would, since Postgres may end either side."""
    tally = api.site.tally
    for attempt in range(1, _ATTEMPTS + 1):
        try:
            return execute(url, statement)
        except asyncpg.DeadlockDetectedError:
            tally.add(tally.retried, "deadlocked maintenance")
            time.sleep(api.chance.uniform(0, attempt))
        except TimeoutError:
            raise AssertionError(f"{statement} is stuck") from None
    raise AssertionError(f"{statement} met a deadlock {_ATTEMPTS} times")


@operation()
def vacuum(api):
    _maintain(api, "VACUUM (FREEZE) {table}")


@operation()
def vacuum_full(api):
    _maintain(api, "VACUUM FULL {table}")


@operation()
def reindex(api):
    _maintain(api, "REINDEX TABLE {table}")


@operation()
def reindex_concurrently(api):
    """A REINDEX that loses a deadlock leaves half-built indexes, which the next would copy too."""
    url = api.site.database.admin_url
    with api.site.reindexing:
        _maintain(api, "REINDEX TABLE CONCURRENTLY {table}")
        for (index,) in query(url, _LEFT_OVER):
            _execute(api, url, f"DROP INDEX IF EXISTS {index}")


@operation()
def cluster(api):
    _maintain(api, "CLUSTER {table} USING {key}")


@operation()
def analyze(api):
    _maintain(api, "ANALYZE {table}")
