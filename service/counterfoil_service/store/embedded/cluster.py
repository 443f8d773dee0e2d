"""The files and processes of one embedded Postgres. Callers hold the turn.lock of server.py."""

import asyncio
import os
import pwd
import secrets
import shutil
import signal
from contextlib import suppress
from pathlib import Path

import psutil

from counterfoil_service.runtime.errors import OperatorError
from counterfoil_service.runtime.file_locks import lock_file, try_lock
from counterfoil_service.runtime.files import write_durably
from counterfoil_service.store.embedded.launcher import Launcher, change_owner, spare_user_id
from counterfoil_service.store.embedded.programs import find_installation, installation_for

ADMIN_ROLE = "counterfoil_admin"
PORT = 5432  # It only names the socket file: nothing listens on TCP.
LOG_LINES_IN_ERROR = 8

# Given on the command line, where no configuration file can weaken them.
FIXED_SETTINGS = {
    "listen_addresses": "",
    "port": str(PORT),
    "unix_socket_directories": ".",  # The data directory, however long its path is.
    "unix_socket_permissions": "0700",
    "fsync": "on",
    "full_page_writes": "on",
    "synchronous_commit": "on",
}

# Written to postgresql.conf once. The operator may change them.
INITIAL_SETTINGS = {
    "shared_buffers": "256MB",
    "max_wal_size": "4GB",  # This and the next mean fewer checkpoints and full-page images.
    "checkpoint_timeout": "15min",
    "random_page_cost": "1.1",
    "jit": "off",  # Compiling takes longer than the ledger's queries run.
    "log_checkpoints": "off",
}
# The passwords are 256 random bits, so stretching them adds only delay. Postgres 15 lacks this.
FAST_LOGINS = {"scram_iterations": "1"}


class Cluster:
    def __init__(self, directory: Path) -> None:
        self.directory = directory
        self.data = directory / "data"
        self._password_file = directory / "password"
        self._pid_file = self.data / "postmaster.pid"
        self._launcher = Launcher(
            log=directory / "postgres.log",
            running_lock=directory / "running.lock",
            copy_link=directory / "programs",
        )

    def make_directory(self) -> None:
        try:
            self.directory.mkdir(mode=0o700, parents=True, exist_ok=True)
            self.directory.chmod(0o700)
        except OSError as error:
            raise OperatorError(
                f"Cannot keep the embedded Postgres in {self.directory}: {error.strerror}. "
                "Choose another --data-dir, or run as the user who owns it."
            ) from error

    def _write_passfile(self) -> None:
        """Lets a guard trigger connect back, to report an edit that it blocks."""
        passfile, owner = self.data / "counterfoil.pgpass", self.data.stat()
        write_durably(passfile, f"*:{PORT}:*:{ADMIN_ROLE}:{self.password()}\n".encode())
        os.chown(passfile, owner.st_uid, -1, follow_symlinks=False)

    def password(self) -> str:
        try:
            return self._password_file.read_text().strip()
        except OSError as error:
            raise OperatorError(
                f"Cannot read {self._password_file}: {error.strerror}. It holds the embedded "
                "Postgres's password; restore it from a backup of the data directory."
            ) from error

    def is_running(self) -> bool:
        """Whether any of its processes runs. All hold one lock, so a reused pid cannot mislead."""
        with lock_file(self._launcher.running_lock) as running:
            return not try_lock(running)

    def is_ready(self) -> bool:
        return "ready" in self._pid_file_lines()

    async def start(self) -> None:
        """Launches Postgres, which must not be running. It accepts connections a little later."""
        with suppress(FileNotFoundError):
            self._launcher.log.replace(self._launcher.log.with_suffix(".previous.log"))
        if not self.data.exists():
            await self._initialize()
        installation = installation_for(self.data)
        self.password()  # Fails now, with a clear message, if the password is lost.
        if os.geteuid() == 0 and self.data.stat().st_uid == 0:  # Root restored it from a copy.
            change_owner(self.data, spare_user_id())
        self.data.chmod(0o700)
        self._write_passfile()
        if self._postmaster() is None:
            # Postgres would refuse to start if a zombie, or another program, had its old pid.
            self._pid_file.unlink(missing_ok=True)
            (self.data / f".s.PGSQL.{PORT}.lock").unlink(missing_ok=True)
        arguments = ["-D", "{home}", *_options(FIXED_SETTINGS)]
        self._launcher.launch(installation, "postgres", self.data, arguments)

    def request_stop(self) -> None:
        """Asks for a fast shutdown: sessions are ended and a checkpoint is written."""
        if postmaster := self._postmaster():
            with suppress(psutil.NoSuchProcess):
                postmaster.send_signal(signal.SIGINT)

    def clean_up(self) -> None:
        self._launcher.remove_copy()

    def failure(self, what_happened: str) -> OperatorError:
        message = f"The embedded Postgres in {self.directory} {what_happened}."
        with suppress(FileNotFoundError):
            lines = self._launcher.log.read_text(errors="replace").splitlines()
            message = "\n  ".join([f"{message} Its log ends:", *lines[-LOG_LINES_IN_ERROR:]])
        return OperatorError(message)

    async def _initialize(self) -> None:
        """Builds the cluster in another folder and renames it, so `data` is whole or absent."""
        installation = find_installation()
        staging = self.directory / "initializing"
        shutil.rmtree(staging, ignore_errors=True)
        staging.mkdir(mode=0o700)
        (staging / "data").mkdir(mode=0o700)
        self._password_file.touch(mode=0o600)
        self._password_file.write_text(secrets.token_hex(32))
        _sync(self._password_file)
        shutil.copy(self._password_file, staging / "password")
        if os.geteuid() == 0:  # Unlike the server, initdb insists on a user with a name.
            change_owner(staging, pwd.getpwnam("nobody").pw_uid)
        arguments = ["--pgdata={home}/data", "--pwfile={home}/password", f"--username={ADMIN_ROLE}"]
        arguments += ["--auth=scram-sha-256", "--encoding=UTF8", "--locale=C", "--data-checksums"]
        takes_settings = installation.major >= 16
        if takes_settings:
            arguments += _options(INITIAL_SETTINGS | FAST_LOGINS)
        initdb = self._launcher.launch(installation, "initdb", staging, arguments)
        if await asyncio.to_thread(initdb.wait) != 0:
            raise self.failure("could not be created")
        if not takes_settings:
            _append_settings(staging / "data/postgresql.conf", INITIAL_SETTINGS)
        if os.geteuid() == 0:
            change_owner(staging, spare_user_id())
        (staging / "data").rename(self.data)
        _sync(self.directory)
        shutil.rmtree(staging)

    def _postmaster(self) -> psutil.Process | None:
        with suppress(IndexError, ValueError, psutil.Error):
            process = psutil.Process(int(self._pid_file_lines()[0]))
            if process.name() == "postgres" and process.status() != psutil.STATUS_ZOMBIE:
                return process
        return None

    def _pid_file_lines(self) -> list[str]:
        try:
            return [line.strip() for line in self._pid_file.read_text("latin-1").splitlines()]
        except FileNotFoundError:
            return []


def _options(settings: dict[str, str]) -> list[str]:
    return [word for name, value in settings.items() for word in ("-c", f"{name}={value}")]


def _append_settings(configuration: Path, settings: dict[str, str]) -> None:
    # The folder is another user's for now, so a link in it must not lead root elsewhere.
    with os.fdopen(os.open(configuration, os.O_WRONLY | os.O_APPEND | os.O_NOFOLLOW), "w") as file:
        file.writelines(f"{name} = '{value}'\n" for name, value in settings.items())
    _sync(configuration)


def _sync(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)
