"""The embedded Postgres: one for each directory, shared by every process that uses it.

Processes cooperate through file locks, because the kernel drops those on `kill -9` too:

    turn.lock    exclusive, while one process starts or stops Postgres
    users.lock   shared, by each process that needs Postgres; the last to leave stops it
"""

import asyncio
import fcntl
import hmac
import re
import tempfile
from collections.abc import AsyncIterator, Iterator
from contextlib import asynccontextmanager, contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from urllib.parse import quote

import asyncpg
import structlog

from counterfoil_service.runtime.errors import OperatorError
from counterfoil_service.runtime.file_locks import lock_file, try_lock
from counterfoil_service.store.embedded.cluster import ADMIN_ROLE, PORT, Cluster
from counterfoil_service.store.embedded.programs import find_installation
from counterfoil_service.store.postgres.roles import SERVICE_ROLE

DATABASE = "counterfoil"
LOGIN_ROLE = "counterfoil_server"

# Long enough to replay a full write-ahead log after a crash, or to flush it at shutdown.
TIMEOUT_SECONDS = 600
POLL_SECONDS = 0.02
WATCH_SECONDS = 1
RESTART_PAUSE_SECONDS = 5

# A socket's whole path must fit in 104 bytes, and a comma in a URL's host separates two hosts.
USABLE_SOCKET_DIRECTORY = re.compile(r"[\w/.-]{1,85}", re.ASCII)

log = structlog.get_logger()


@dataclass(frozen=True)
class EmbeddedPostgres:
    """The URLs of the superuser that owns the tables, and of the service's own role."""

    admin_url: str = field(repr=False)
    service_url: str = field(repr=False)


def binary(name: str) -> Path:
    """The path of a program, such as `psql`, of the Postgres that a new cluster would run on."""
    return find_installation().bin / name


@asynccontextmanager
async def embedded_postgres(directory: Path) -> AsyncIterator[EmbeddedPostgres]:
    """Keeps a Postgres running in `directory`: creates it, starts it or joins it, as needed."""
    cluster = Cluster(directory.resolve())
    cluster.make_directory()
    with _socket_directory(cluster.data) as sockets:
        async with _counted_as_user(cluster):
            async with _exclusively(cluster):
                await _ensure_running(cluster, sockets)
            watcher = asyncio.create_task(_restart_when_dead(cluster, sockets))
            try:
                password = cluster.password()
                yield EmbeddedPostgres(
                    admin_url=_url(sockets, ADMIN_ROLE, password, DATABASE),
                    service_url=_url(sockets, LOGIN_ROLE, _login_password(password), DATABASE),
                )
            finally:
                watcher.cancel()
                await asyncio.wait([watcher])


@asynccontextmanager
async def _counted_as_user(cluster: Cluster) -> AsyncIterator[None]:
    with lock_file(cluster.directory / "users.lock") as users:
        async with _exclusively(cluster):
            fcntl.flock(users, fcntl.LOCK_SH)
        try:
            yield
        finally:
            async with _exclusively(cluster):
                is_last = try_lock(users)
                # Unlock now, or two processes that leave together would each see the other.
                fcntl.flock(users, fcntl.LOCK_UN)
                if is_last:
                    await _shut_down(cluster)


@asynccontextmanager
async def _exclusively(cluster: Cluster) -> AsyncIterator[None]:
    with lock_file(cluster.directory / "turn.lock") as turn:
        async for _ in _attempts(cluster, "is still being started or stopped by another process"):
            if try_lock(turn):
                break
        yield


async def _ensure_running(cluster: Cluster, sockets: Path) -> None:
    started = False
    async for _ in _attempts(cluster, "does not accept connections"):
        if not cluster.is_running():
            if started:
                raise cluster.failure("stopped while starting")
            await cluster.start()
            started = True
        if connection := await _connect_if_ready(cluster, sockets):
            try:
                await _provision(connection, _login_password(cluster.password()))
            finally:
                await connection.close()
            return


async def _shut_down(cluster: Cluster) -> None:
    async for _ in _attempts(cluster, "does not stop"):
        if not cluster.is_running():
            break
        cluster.request_stop()
    cluster.clean_up()


async def _restart_when_dead(cluster: Cluster, sockets: Path) -> None:
    while True:
        await asyncio.sleep(WATCH_SECONDS)
        try:
            if not cluster.is_running():
                log.warning("restarting the embedded Postgres, which has stopped")
                async with _exclusively(cluster):
                    await _ensure_running(cluster, sockets)
        except (OperatorError, OSError, asyncpg.PostgresError) as error:
            log.error("the embedded Postgres did not restart", error=str(error))
            await asyncio.sleep(RESTART_PAUSE_SECONDS)


async def _attempts(cluster: Cluster, what_happened: str) -> AsyncIterator[None]:
    """Yields once for each attempt, and raises when the time is up."""
    for _ in range(int(TIMEOUT_SECONDS / POLL_SECONDS)):
        yield
        await asyncio.sleep(POLL_SECONDS)
    raise cluster.failure(f"{what_happened} after {TIMEOUT_SECONDS} seconds")


async def _connect_if_ready(cluster: Cluster, sockets: Path) -> "asyncpg.Connection | None":
    if not cluster.is_ready():
        return None
    try:
        return await asyncpg.connect(_url(sockets, ADMIN_ROLE, cluster.password(), "postgres"))
    except (OSError, asyncpg.CannotConnectNowError, asyncpg.PostgresConnectionError):
        return None
    except asyncpg.PostgresError as error:
        raise cluster.failure(f"refused the connection: {error}") from error


async def _provision(connection: "asyncpg.Connection", login_password: str) -> None:
    """Creates what is missing, so that a first start can be interrupted anywhere."""
    if not await connection.fetchval("SELECT to_regrole($1)::text", LOGIN_ROLE):
        await connection.execute(
            f"CREATE ROLE {SERVICE_ROLE} NOLOGIN;"
            f"CREATE ROLE {LOGIN_ROLE} LOGIN PASSWORD '{login_password}' IN ROLE {SERVICE_ROLE}"
        )
    if not await connection.fetchval("SELECT true FROM pg_database WHERE datname = $1", DATABASE):
        await connection.execute(f"CREATE DATABASE {DATABASE}")
    # Whoever may connect can take a ledger's advisory lock, so only the service may.
    if await connection.fetchval(
        f"SELECT has_database_privilege('public', '{DATABASE}', 'CONNECT')"
    ):
        await connection.execute(
            f"GRANT CONNECT ON DATABASE {DATABASE} TO {SERVICE_ROLE};"
            f"REVOKE CONNECT ON DATABASE {DATABASE} FROM PUBLIC"
        )


def _login_password(admin_password: str) -> str:
    return hmac.new(admin_password.encode(), LOGIN_ROLE.encode(), "sha256").hexdigest()


def _url(sockets: Path, role: str, password: str, database: str) -> str:
    # The port and sslmode are spelled out so that PGPORT and PGSSLMODE have no say.
    options = f"host={quote(str(sockets))}&port={PORT}&sslmode=disable"
    return f"postgresql://{role}:{password}@/{database}?{options}"


@contextmanager
def _socket_directory(data: Path) -> Iterator[Path]:
    """The directory that holds the socket, or a short link to it if its own path won't do."""
    if USABLE_SOCKET_DIRECTORY.fullmatch(str(data)):
        yield data
        return
    with tempfile.TemporaryDirectory(prefix="counterfoil-socket-", dir="/tmp") as private:
        link = Path(private) / "data"
        link.symlink_to(data)
        with lock_file(Path(private)) as in_use:
            fcntl.flock(in_use, fcntl.LOCK_SH)  # systemd's cleaner spares a locked directory.
            yield link
