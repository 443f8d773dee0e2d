"""Brings a database's schema up to date, and checks that it is the one this version expects."""

import hashlib
import re
from dataclasses import dataclass
from pathlib import Path

import asyncpg
import structlog

from counterfoil_service.runtime.errors import OperatorError
from counterfoil_service.store.postgres import citus
from counterfoil_service.store.postgres.primary import CONNECT_TIMEOUT_SECONDS, connect_to_primary
from counterfoil_service.store.postgres.roles import SERVICE_ROLE

OLDEST_POSTGRES = 15
FILE_NAME = re.compile(r"(\d{4})_\w+\.sql")
HOW_TO_MIGRATE = "Run `counterfoil-server migrate --database-url URL` as the database's owner."
PRIVATE_SCHEMA_MIGRATION = 61
_NO_PRIVATE_SCHEMA = "the database lacks the schema `private`, as after restoring a dump without it"

SERVER_LOCK_CLASS = 0x43666F69
"""The first key of each advisory lock that is not a ledger's. In ASCII it spells "Cfoi"."""
TAKE_LOCK = f"SELECT pg_advisory_xact_lock({SERVER_LOCK_CLASS}, 1)"

_PACKAGE = Path(__file__).resolve().parents[2]
# A wheel has sql/ inside the package. A checkout has it at the top of the repository.
SQL_DIRECTORY = _PACKAGE / "sql" if (_PACKAGE / "sql").is_dir() else _PACKAGE.parents[1] / "sql"

log = structlog.get_logger()


class SchemaError(OperatorError):
    """This version of the server cannot work on the database as it is."""


class SchemaMissing(SchemaError):
    """The database has never been migrated."""


@dataclass(frozen=True)
class Migration:
    number: int
    name: str
    sql: str

    @property
    def checksum(self) -> str:
        return hashlib.sha256(self.sql.encode()).hexdigest()


async def migrate(url: str, directory: Path = SQL_DIRECTORY) -> list[str]:
    """Applies the pending migrations and the grants atomically, and returns the names applied.

    On Citus, a second transaction then distributes the tables. If that one fails, running this
    again retries it.
    """
    connection = await connect(url)
    try:
        await _check_database(connection)
        # READ COMMITTED lets a run that waited for the lock see what the previous run applied.
        async with connection.transaction(isolation="read_committed"):
            await connection.execute(TAKE_LOCK)
            migrations = _load(directory)
            pending = _pending(migrations, await _applied(connection))
            await citus.allow_ddl(connection)
            if lost := await _lost_migration(connection, migrations, pending):
                await _run(connection, f"Migration {lost.name}", lost.sql)
                advice = "It is now there, and empty. Verify reports any private data that is lost."
                log.warning(_NO_PRIVATE_SCHEMA, advice=advice)
            for migration in pending:
                await _apply(connection, migration)
            await _grant(connection, directory)
        if await citus.undistributed_tables(connection):
            async with connection.transaction(isolation="read_committed"):
                await connection.execute(TAKE_LOCK)
                await citus.distribute(connection)
                await _grant(connection, directory)
        await _warn_if_role_is_missing(connection)
    finally:
        await connection.close()
    return [migration.name for migration in pending]


async def check_schema(connection: "asyncpg.Connection", directory: Path = SQL_DIRECTORY) -> None:
    """Raises `SchemaError` unless the applied migrations are exactly those of this version."""
    await _check_database(connection)
    applied = await _applied(connection)
    if not applied:
        raise SchemaMissing(f"The database has no Counterfoil schema yet. {HOW_TO_MIGRATE}")
    migrations = _load(directory)
    if pending := _pending(migrations, applied):
        names = ", ".join(migration.name for migration in pending)
        raise SchemaError(f"The database's schema is too old: it lacks {names}. {HOW_TO_MIGRATE}")
    if await _lost_migration(connection, migrations, pending):
        raise SchemaError(f"{_NO_PRIVATE_SCHEMA.capitalize()}. {HOW_TO_MIGRATE}")
    if tables := await citus.undistributed_tables(connection):
        raise SchemaError(f"Citus has yet to distribute {tables[0]}. {HOW_TO_MIGRATE}")


async def connect(url: str) -> "asyncpg.Connection":
    """Connects, or raises an `OperatorError` that omits the URL, as it may hold a password."""
    try:
        connection = await connect_to_primary(url)
        await connection.execute(citus.SHOW_SHARDS)
        return connection
    except (ValueError, IndexError, OverflowError):
        raise OperatorError(
            "The database URL is not valid. Write it as postgresql://USER:PASSWORD@HOST:PORT/NAME, "
            "and percent-encode any punctuation in the password."
        ) from None
    except (OSError, asyncpg.PostgresError, asyncpg.InterfaceError) as error:
        cause = str(error) or f"no answer in {CONNECT_TIMEOUT_SECONDS} seconds"
        raise OperatorError(f"Cannot connect to the database: {cause}") from error


def _load(directory: Path) -> list[Migration]:
    migrations: dict[int, Migration] = {}
    for path in sorted(directory.glob("[0-9]*.sql")):
        match = FILE_NAME.fullmatch(path.name)
        if match is None or int(match[1]) in migrations:
            raise SchemaError(f"{path} must be named NNNN_name.sql, with a number of its own.")
        migrations[int(match[1])] = Migration(int(match[1]), path.stem, path.read_text("utf-8"))
    return list(migrations.values())


def _pending(migrations: list[Migration], applied: list[asyncpg.Record]) -> list[Migration]:
    """Returns the migrations still to apply. Raises if the applied ones do not match the files."""
    pending = {migration.number: migration for migration in migrations}
    for row in applied:
        migration = pending.pop(row["number"], None)
        if migration is None:
            raise SchemaError(
                f"The database's schema is too new: it has migration {row['name']}, which this "
                "version does not know. Upgrade Counterfoil."
            )
        if migration.checksum != row["checksum"]:
            raise SchemaError(
                f"Migration {row['name']} has changed since it was applied: its checksum differs. "
                "Restore the original file, and put the change in a new migration."
            )
    newest = applied[-1]["number"] if applied else -1
    if skipped := [each.name for each in pending.values() if each.number < newest]:
        raise SchemaError(
            f"The database lacks migration {', '.join(skipped)}, although it has the later "
            f"{applied[-1]['name']}. Migrations are applied only in order. If it is a new file, "
            "give it a number above all the others. If it was applied and its row in "
            "bookkeeping.migrations is lost, put the row back from a backup."
        )
    return list(pending.values())


async def _lost_migration(
    connection: "asyncpg.Connection", migrations: list[Migration], pending: list[Migration]
) -> Migration | None:
    """Returns the migration that made the schema `private`, if it was applied and that is gone.

    A backup may leave that schema out on purpose, and one that was set up for release 0.1.0 does.
    """
    if await connection.fetchval("SELECT to_regnamespace('private')::text"):
        return None
    applied = (each for each in migrations if each not in pending)
    return next((each for each in applied if each.number == PRIVATE_SCHEMA_MIGRATION), None)


async def _check_database(connection: "asyncpg.Connection") -> None:
    if (major := connection.get_server_version().major) < OLDEST_POSTGRES:
        raise SchemaError(
            f"Counterfoil needs Postgres {OLDEST_POSTGRES} or newer, and this is Postgres {major}."
        )
    if (encoding := await connection.fetchval("SHOW server_encoding")) != "UTF8":
        raise SchemaError(
            f"The database's encoding is {encoding}, and Counterfoil needs UTF8. Create one with: "
            "CREATE DATABASE counterfoil ENCODING 'UTF8' LOCALE 'C' TEMPLATE template0"
        )


async def _applied(connection: "asyncpg.Connection") -> list[asyncpg.Record]:
    try:
        if not await connection.fetchval("SELECT to_regclass('bookkeeping.migrations')::text"):
            return []
        return await connection.fetch(
            "SELECT number, name, checksum FROM bookkeeping.migrations ORDER BY number"
        )
    except asyncpg.InsufficientPrivilegeError as error:
        raise SchemaError(
            f"This role may not read Counterfoil's schema ({error}). To serve with it, run "
            f"`GRANT {SERVICE_ROLE} TO the_role`. To migrate, connect as the tables' owner."
        ) from error


async def _apply(connection: "asyncpg.Connection", migration: Migration) -> None:
    await _run(connection, f"Migration {migration.name}", migration.sql)
    await connection.execute(
        "INSERT INTO bookkeeping.migrations (number, name, checksum) VALUES ($1, $2, $3)",
        migration.number,
        migration.name,
        migration.checksum,
    )


async def _grant(connection: "asyncpg.Connection", directory: Path) -> None:
    await _run(connection, "roles.sql", (directory / "roles.sql").read_text("utf-8"))


async def _run(connection: "asyncpg.Connection", name: str, sql: str) -> None:
    try:
        await connection.execute(sql)
    except asyncpg.PostgresError as error:
        is_refusal = isinstance(error, asyncpg.InsufficientPrivilegeError)
        advice = f" {HOW_TO_MIGRATE}" if is_refusal else ""
        raise SchemaError(f"{name} failed, and nothing was changed: {error}.{advice}") from error


async def _warn_if_role_is_missing(connection: "asyncpg.Connection") -> None:
    if not await connection.fetchval("SELECT to_regrole($1)::text", SERVICE_ROLE):
        log.warning(
            f"the role {SERVICE_ROLE} does not exist, and this role may not create it",
            advice=f"Have an administrator run `CREATE ROLE {SERVICE_ROLE} NOLOGIN`, then migrate "
            "again. Until then only the tables' owner can serve.",
        )
