"""Runs Postgres's programs, as an unprivileged user when the server runs as root.

That user may be unable to reach the server's files (they may lie under /root), and no permission is
loosened to let it. It reaches its data through an inherited descriptor instead. Postgres resolves
the real path of its own programs, so those are copied to a temporary directory if need be.
"""

import fcntl
import os
import pwd
import shutil
import subprocess
import tempfile
import threading
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path

from counterfoil_service.runtime.errors import OperatorError
from counterfoil_service.runtime.file_locks import lock_file
from counterfoil_service.store.embedded.programs import Installation
from counterfoil_service.store.embedded.relocation import copy_installation

COPY_PREFIX = "counterfoil-postgres-"

# Neither Debian nor systemd hands these out, and rootless containers still map them.
SPARE_USER_IDS = range(65520, 65534)


def spare_user_id() -> int:
    """A user id with no account, so that nothing else on this machine runs under it."""
    for user_id in SPARE_USER_IDS:
        try:
            pwd.getpwuid(user_id)
        except KeyError:
            return user_id
    raise OperatorError("No user id is free for the embedded Postgres. Run as an ordinary user.")


def change_owner(directory: Path, user_id: int) -> None:
    """Changes the owner of a tree. The top goes last, so an interrupted change is made again."""
    try:
        for path in [*directory.rglob("*"), directory]:
            os.chown(path, user_id, user_id, follow_symlinks=False)
    except OSError as error:
        raise OperatorError(
            f"Postgres does not run as root, and {directory} cannot be given to another user "
            f"({error.strerror}). Run as an ordinary user, or pass --database-url."
        ) from error


@dataclass(frozen=True)
class Launcher:
    """Starts programs that log to `log`, hold `running_lock`, and never see a Ctrl-C."""

    log: Path
    running_lock: Path
    copy_link: Path

    def launch(
        self, installation: Installation, program: str, home: Path, arguments: list[str]
    ) -> subprocess.Popen[bytes]:
        """Runs `program` as the owner of `home`. In its arguments, `{home}` becomes that path."""
        user_id = home.stat().st_uid if os.geteuid() == 0 else None
        runnable = installation if user_id is None else self._runnable_by(user_id, installation)
        with ExitStack() as stack:
            held = [stack.enter_context(lock_file(self.running_lock))]
            if runnable != installation:  # systemd's cleaner spares a locked directory.
                held.append(stack.enter_context(lock_file(self.copy_link.readlink())))
            for descriptor in held:
                fcntl.flock(descriptor, fcntl.LOCK_SH)
            home_path = str(home)
            if user_id is not None and Path("/proc/self/fd").is_dir():
                held.append(stack.enter_context(lock_file(home)))
                home_path = f"/proc/self/fd/{held[-1]}"
            command = [program, *(argument.format(home=home_path) for argument in arguments)]
            log = stack.enter_context(self.log.open("ab"))
            return _spawn(runnable, command, user_id, log.fileno(), held)

    def remove_copy(self) -> None:
        if self.copy_link.is_symlink():
            copy = self.copy_link.readlink()
            if copy.name.startswith(COPY_PREFIX):
                shutil.rmtree(copy, ignore_errors=True)
            self.copy_link.unlink()

    def _runnable_by(self, user_id: int, installation: Installation) -> Installation:
        """The installation itself if the user can run it, and else a temporary copy."""
        if _can_run(installation, user_id):
            return installation
        for parent in dict.fromkeys([tempfile.gettempdir(), "/var/tmp", "/tmp"]):
            self.remove_copy()
            if os.access(parent, os.W_OK):
                root = Path(tempfile.mkdtemp(prefix=COPY_PREFIX, dir=parent))
                self.copy_link.symlink_to(root)
                if _can_run(copy := copy_installation(installation, root), user_id):
                    return copy
        raise OperatorError(
            f"Postgres does not run as root, and no other user can run it from {installation.bin} "
            "or from a temporary directory. Run as an ordinary user, or pass --database-url."
        )


def _can_run(installation: Installation, user_id: int) -> bool:
    try:
        initdb = _spawn(installation, ["initdb", "--version"], user_id, subprocess.DEVNULL, [])
    except PermissionError:
        return False
    return initdb.wait() == 0


def _spawn(
    installation: Installation,
    command: list[str],
    user_id: int | None,
    output: int,
    inherited: list[int],
) -> subprocess.Popen[bytes]:
    # Postgres gets none of the server's own variables, which may hold secrets or PG* settings.
    variables = {"PATH": os.defpath, "LC_ALL": "C", "TZ": "UTC"}
    if installation.library_path:
        variables["LD_LIBRARY_PATH"] = installation.library_path
    process = subprocess.Popen(
        [installation.bin / command[0], *command[1:]],
        stdin=subprocess.DEVNULL,
        stdout=output,
        stderr=output,
        pass_fds=inherited,
        cwd="/",
        env=variables,
        start_new_session=True,
        user=user_id,
        group=user_id,
        extra_groups=None if user_id is None else [],
    )
    threading.Thread(target=process.wait, name="postgres-reaper", daemon=True).start()
    return process
