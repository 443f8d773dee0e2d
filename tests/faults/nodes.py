"""A Postgres that a test may stop, kill, copy and promote."""

import os
import shutil
import signal
import subprocess
from contextlib import suppress
from urllib.parse import quote

import asyncpg
import psutil

from counterfoil_service.store.embedded.cluster import ADMIN_ROLE, PORT, Cluster
from counterfoil_service.store.embedded.server import binary
from counterfoil_service.store.postgres.database import CONNECTION_ERRORS
from tests.support.harness import TIMEOUT_SECONDS, execute, query, run, wait_until


class Node:
    """A Postgres that listens only on a Unix socket. Servers and standbys reach it by relays."""

    def __init__(self, directory):
        self._cluster = Cluster(directory)
        self._cluster.make_directory()
        self.socket = self._cluster.data / f".s.PGSQL.{PORT}"

    @property
    def url(self):
        login = f"{ADMIN_ROLE}:{self._cluster.password()}"
        return f"postgresql://{login}@/postgres?host={quote(str(self._cluster.data))}&port={PORT}"

    def query(self, sql):
        return query(self.url, sql)

    def configure(self, **settings):
        for name, value in settings.items():
            execute(self.url, f"ALTER SYSTEM SET {name} = '{value}'")
        self.query("SELECT pg_reload_conf()")

    def start(self):
        run(self._cluster.start())
        wait_until(self._answers, "Postgres to start")
        return self

    def stop_immediately(self):
        """Acts like `pg_ctl stop --mode immediate`, so the next start must replay the log."""
        if self._cluster.is_running():
            self._postmaster().send_signal(signal.SIGQUIT)
            self._wait_until_ended()

    def kill(self):
        postmaster = self._postmaster()
        postmaster.suspend()
        for process in [*postmaster.children(), postmaster]:
            with suppress(psutil.NoSuchProcess):
                process.kill()
        self._wait_until_ended()

    def promote(self):
        assert self.query("SELECT pg_promote()")[0][0]

    def follow(self, primary, address):
        """Starts again as a fresh copy of `primary`, and streams its log from `address`."""
        data, password = self._cluster.data, primary._cluster.password()
        shutil.rmtree(data, ignore_errors=True)
        (self._cluster.directory / "password").write_text(password)
        host, port = address.split(":")
        command = [binary("pg_basebackup"), "--pgdata", data, "--write-recovery-conf", "--no-sync"]
        command += ["--checkpoint=fast", "--host", host, "--port", port, "--username", ADMIN_ROLE]
        variables = {"PATH": os.defpath, "PGPASSWORD": password}
        done = subprocess.run(command, env=variables, capture_output=True, timeout=TIMEOUT_SECONDS)
        assert done.returncode == 0, done.stderr
        self.start()
        in_step = "SELECT FROM pg_stat_replication WHERE sync_state = 'sync'"
        wait_until(lambda: primary.query(in_step), "the standby to catch up")

    def _answers(self):
        assert self._cluster.is_running(), self._cluster.failure("stopped while starting")
        with suppress(asyncpg.PostgresError, *CONNECTION_ERRORS):
            return self.query("SELECT 1")

    def _postmaster(self):
        return psutil.Process(int((self._cluster.data / "postmaster.pid").read_text().split()[0]))

    def _wait_until_ended(self):
        wait_until(lambda: not self._cluster.is_running(), "Postgres to end")
        self._cluster.clean_up()
