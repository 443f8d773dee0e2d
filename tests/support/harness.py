"""Real databases and real server processes for tests.

Every function here blocks, and works whether or not the caller is in an event loop.
"""

import asyncio
import json
import os
import re
import secrets
import signal
import subprocess
import sys
import threading
import time
from contextlib import AsyncExitStack, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from urllib.parse import urlsplit

import asyncpg

from counterfoil_service.store.embedded.server import embedded_postgres
from counterfoil_service.store.postgres.migrations import migrate
from tests.support import tools

REPOSITORY = Path(__file__).resolve().parents[2]
BIN = Path(sys.executable).parent
TIMEOUT_SECONDS = 60
_PINNED_POSTGRES = tools.pin_postgres()

_loop = asyncio.new_event_loop()
threading.Thread(target=_loop.run_forever, name="harness", daemon=True).start()


def run(coroutine):
    """Runs a coroutine on the harness's own event loop, and waits for its result."""
    return asyncio.run_coroutine_threadsafe(coroutine, _loop).result(TIMEOUT_SECONDS)


def wait_until(condition, what="the condition"):
    """Polls until `condition()` returns something true, and returns that."""
    deadline = time.monotonic() + TIMEOUT_SECONDS
    while not (result := condition()):
        assert time.monotonic() < deadline, f"gave up waiting for {what}"
        time.sleep(0.02)
    return result


def environment(**variables):
    """Returns the environment for a subprocess, without the developer's Counterfoil settings."""
    inherited = {k: v for k, v in os.environ.items() if not k.startswith("COUNTERFOIL_")}
    # Otherwise each process would compile every module again.
    inherited.pop("PYTHONDONTWRITEBYTECODE", None)
    inherited.pop("GRPC_ENABLE_FORK_SUPPORT", None)  # The server must set this by itself.
    return inherited | _PINNED_POSTGRES | variables


def query(url, sql, *arguments):
    """Runs one statement on a new connection, and returns its rows."""
    return run(_call(url, "fetch", sql, *arguments))


def execute(url, sql):
    """Runs one or several statements on a new connection."""
    run(_call(url, "execute", sql))


async def _call(url, method, *arguments):
    connection = await asyncpg.connect(url)
    try:
        return await getattr(connection, method)(*arguments)
    finally:
        await connection.close()


def url_with(url, *, database=None, login=None):
    """Returns the URL with another database or another `user:password`."""
    parts = urlsplit(url)
    host = parts.netloc.rpartition("@")[2]
    authority = f"{login}@{host}" if login else parts.netloc
    path = f"/{database}" if database else parts.path
    return f"{parts.scheme}://{authority}{path}?{parts.query}".rstrip("?")


@contextmanager
def running_postgres(directory):
    """Does what `embedded_postgres` does, for synchronous code."""
    stack = AsyncExitStack()
    try:
        yield run(stack.enter_async_context(embedded_postgres(directory)))
    finally:
        run(stack.aclose())


@dataclass(frozen=True)
class Database:
    name: str
    admin_url: str
    service_url: str


class Postgres:
    """Makes databases and roles on one Postgres, and removes them again on `close`."""

    def __init__(self, admin_url):
        self.admin_url = admin_url
        self._databases = []
        self._roles = []
        self._template = self._create("ENCODING 'UTF8' TEMPLATE template0")
        run(migrate(url_with(admin_url, database=self._template)))
        self._service_login = self.create_login("IN ROLE counterfoil_service")

    def create_database(self, options=None):
        """Creates a migrated database. With CREATE DATABASE `options`, it is not migrated."""
        name = self._create(options or f"TEMPLATE {self._template}")
        admin_url = url_with(self.admin_url, database=name)
        return Database(name, admin_url, url_with(admin_url, login=self._service_login))

    def create_login(self, options=""):
        """Creates a role, and returns its `user:password` for `url_with`."""
        role, password = f"counterfoil_test_{secrets.token_hex(6)}", secrets.token_hex(16)
        execute(self.admin_url, f"CREATE ROLE {role} LOGIN PASSWORD '{password}' {options}")
        self._roles.append(role)
        return f"{role}:{password}"

    def drop_database(self, name):
        execute(self.admin_url, f"DROP DATABASE IF EXISTS {name} WITH (FORCE)")
        self._databases.remove(name)

    def close(self):
        for name in list(self._databases):
            self.drop_database(name)
        for role in self._roles:
            execute(self.admin_url, f"DROP ROLE {role}")

    def _create(self, options):
        name = f"counterfoil_test_{secrets.token_hex(6)}"
        execute(self.admin_url, f"CREATE DATABASE {name} {options}")
        self._databases.append(name)
        return name


def is_traceback(line):
    """Returns whether a line of the log has a traceback that shows a fault.

    gRPC itself logs a harmless one when a caller leaves just as its reply is sent.
    """
    return "Traceback" in line and "ExecuteBatchError raised in core" not in line


class ServerExited(Exception):
    """The server exited instead of serving. The message is its whole output."""

    def __init__(self, exit_code, output):
        super().__init__(output)
        self.exit_code = exit_code


class Server:
    """A `counterfoil-server serve` process. Without a database it runs its embedded Postgres."""

    def __init__(
        self, data_dir, database=None, *arguments, env=None, database_url=None, clock=None
    ):
        self.data_dir = Path(data_dir)
        self.database = database
        self.database_url = database_url or (database and database.service_url)
        self.arguments = [str(argument) for argument in arguments]
        self.env = env or {}
        self.program = BIN / "counterfoil-server"
        self.clock = clock
        """The `MovableClock` by which the server tells the time, if any."""
        self.address = None
        self.process = None
        self.log_path = self.data_dir.parent / f"server-{secrets.token_hex(4)}.log"

    def start(self):
        """Starts the server, and waits until it serves. A restart keeps the same address."""
        self.launch()
        return self.wait_until_serving()

    def launch(self):
        program = self.clock.program if self.clock else [self.program]
        command = [*program, "serve", "--data-dir", self.data_dir, *self.arguments]
        if "--listen" not in self.arguments:
            command += ["--listen", self.address or "127.0.0.1:0"]
        if self.database_url:
            command += ["--database-url", self.database_url]
        self.log_path.parent.mkdir(parents=True, exist_ok=True)
        with self.log_path.open("wb") as log:
            self.process = subprocess.Popen(
                command,
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                cwd=REPOSITORY if self.clock else self.log_path.parent,
                env=environment(**self.env),
            )

    def wait_until_serving(self):
        def announcement():
            if self.process.poll() is not None:
                raise ServerExited(self.process.returncode, self.output())
            return [line for line in self.logs() if line.get("event") == "serving"]

        try:
            self.address = wait_until(announcement, f"`serving` in {self.log_path}")[0]["address"]
        except BaseException:
            self.kill()
            raise
        return self

    def administer(self, *arguments):
        """Runs another `counterfoil-server` command on this server's keys and database."""
        command = [self.program, *arguments, "--data-dir", self.data_dir]
        if self.database_url:
            command += ["--database-url", self.database_url]
        return subprocess.run(
            command, capture_output=True, text=True, env=environment(), timeout=TIMEOUT_SECONDS
        )

    def peak_bytes(self):
        """Returns the peak memory of the server's main process. This needs Linux."""
        status = Path(f"/proc/{self.process.pid}/status").read_text()
        return int(re.search(r"VmHWM:\s*(\d+) kB", status)[1]) * 1024

    def output(self):
        """Returns everything that the server has written since its latest start."""
        return self.log_path.read_text(errors="replace")

    def logs(self):
        """Returns the JSON log lines since the latest start, as dictionaries."""
        lines = []
        for line in self.output().splitlines():
            with suppress(ValueError):
                lines.append(json.loads(line))
        return [line for line in lines if isinstance(line, dict)]

    def stop(self):
        """Sends SIGTERM, waits, and returns the exit code."""
        self.process.send_signal(signal.SIGTERM)
        try:
            return self.process.wait(TIMEOUT_SECONDS)
        finally:
            self.kill()

    def kill(self):
        """Sends SIGKILL, and waits."""
        self.process.kill()
        self.process.wait()

    def restart(self):
        self.stop()
        return self.start()

    def __enter__(self):
        return self.start()

    def __exit__(self, *_):
        self.stop()
