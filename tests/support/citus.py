"""Test databases on a Citus cluster, where CREATE DATABASE affects only the node that runs it."""

import re
from urllib.parse import urlsplit

from tests.support.harness import Postgres, execute, query, url_with

ALLOW_DDL = """
    SET citus.enable_unsafe_triggers = on; SET citus.multi_shard_modify_mode = sequential;
"""
"""The settings that Citus needs before a guard is changed. Plain Postgres ignores them."""


def as_ddl(sql):
    """Wraps SQL in a DO block. Otherwise Citus sends its workers all text around an ALTER TABLE."""
    return f"{ALLOW_DDL} DO $ddl$ BEGIN {sql}; END $ddl$"


def has_citus(url):
    return bool(query(url, "SELECT FROM pg_extension WHERE extname = 'citus'"))


class Citus(Postgres):
    """Creates each test database on every node of the cluster that `admin_url` belongs to."""

    def __init__(self, admin_url):
        nodes = "SELECT nodename, nodeport FROM pg_dist_node WHERE noderole = 'primary'"
        self.nodes = query(admin_url, f"{nodes} ORDER BY groupid")
        super().__init__(admin_url)

    def worker_urls(self, url):
        """Returns a URL for each worker, with the same login and database as `url`."""
        parts = urlsplit(url)
        login = parts.netloc.rpartition("@")[0]
        return [
            parts._replace(netloc=f"{login}@{host}:{port}").geturl()
            for host, port in self.nodes[1:]
        ]

    def drop_database(self, name):
        for url in [self.admin_url, *self.worker_urls(self.admin_url)]:
            _close(url, name)
        super().drop_database(name)
        for url in self.worker_urls(self.admin_url):
            execute(url, f"DROP DATABASE IF EXISTS {name} WITH (FORCE)")

    def _create(self, options):
        """Creates the database on every node, and joins the nodes into a cluster.

        Copies of a migrated template are joined already.
        """
        urls = [self.admin_url, *self.worker_urls(self.admin_url)]
        template = re.search(r"TEMPLATE (counterfoil_\w+)", options)
        for url in urls if template else []:
            _close(url, template[1])
        name = super()._create(options)
        for url in urls[1:]:
            execute(url, f"CREATE DATABASE {name} {options}")
        for url in urls:
            if template:
                _allow_connections(url, template[1], "true")
            else:
                execute(url_with(url, database=name), "CREATE EXTENSION citus")
        if not template:
            self.join(url_with(self.admin_url, database=name))
        return name

    def join(self, url):
        coordinator, *workers = self.nodes
        query(url, "SELECT citus_set_coordinator_host($1, $2)::text", *coordinator)
        for worker in workers:
            query(url, "SELECT citus_add_node($1, $2)", *worker)


def _close(url, database):
    """Ends all sessions in a database, including those of Citus's own daemons on each node."""
    _allow_connections(url, database, "false")
    query(
        url, "SELECT pg_terminate_backend(pid) FROM pg_stat_activity WHERE datname = $1", database
    )


def _allow_connections(url, database, allowed):
    alter = f"ALTER DATABASE {database} ALLOW_CONNECTIONS {allowed}"
    execute(url, f"SET citus.enable_ddl_propagation = off; {alter}")
