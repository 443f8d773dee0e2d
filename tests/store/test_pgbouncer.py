"""Serving through a real PgBouncer, in both of its modes."""

import os
import shutil
import socket
import subprocess
import tempfile
from contextlib import contextmanager, suppress
from pathlib import Path
from urllib.parse import parse_qsl, urlsplit

import pytest

from tests.support import tools
from tests.support.api import Api
from tests.support.harness import ServerExited, wait_until
from tests.support.relay import Relay

CONFIGURATION = """
[databases]
* = host=127.0.0.1 port={postgres_port}
[pgbouncer]
listen_addr = 127.0.0.1
listen_port = {port}
unix_socket_dir =
auth_type = scram-sha-256
auth_file = users
pool_mode = {mode}
default_pool_size = 40
"""


@contextmanager
def pooled(database, mode):
    """Starts a PgBouncer, and yields its URL.

    PgBouncer refuses to run as root, so it reaches the private socket of Postgres through a relay.
    """
    program = tools.require("pgbouncer")
    url = urlsplit(database.service_url)
    options = dict(parse_qsl(url.query))
    if "host" in options:
        target = f"{options['host']}/.s.PGSQL.{options['port']}"
    else:
        target = f"{url.hostname}:{url.port or 5432}"
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]

    def listens():
        with suppress(OSError), socket.create_connection(("127.0.0.1", port)):
            return True

    with Relay(target) as relay, tempfile.TemporaryDirectory() as folder:
        settings = {"postgres_port": relay.address.rpartition(":")[2], "port": port, "mode": mode}
        Path(folder, "pgbouncer.ini").write_text(CONFIGURATION.format(**settings))
        Path(folder, "users").write_text(f'"{url.username}" "{url.password}"\n')
        command = [program, "-q", "pgbouncer.ini"]
        if os.geteuid() == 0:  # It changes user by itself, as `nobody` may be unable to reach it.
            shutil.chown(folder, "nobody")
            command.append("--user=nobody")
        with subprocess.Popen(command, cwd=folder) as pooler:
            try:
                wait_until(listens, "PgBouncer")
                yield f"postgresql://{url.username}:{url.password}@127.0.0.1:{port}{url.path}"
            finally:
                pooler.kill()


def test_session_mode_works(start_server, database):
    with pooled(database, "session") as url:
        server = start_server(database_url=url)
        api = Api(server.address, "shop").set_up()
        api.post("cash", "income", "5")
        assert (api.balance("cash"), api.findings()) == ("5.00", [])
        assert server.stop() == 0


def test_transaction_mode_is_refused(start_server, database):
    with pooled(database, "transaction") as url, pytest.raises(ServerExited, match="pool_mode"):
        start_server(database_url=url)
