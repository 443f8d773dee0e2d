"""A lock between processes that can be taken from a stalled holder, who then cannot write.

The lock is a directory. Its holder writes a file by creating it in that directory and renaming it
into place. Taking the lock away removes the directory. So when a stalled holder wakes, either its
rename has already happened, or the rename fails.
"""

import asyncio
import os
import shutil
import time
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from pathlib import Path

from counterfoil_service.runtime.file_locks import try_lock
from counterfoil_service.runtime.files import sync_directory

HEARTBEAT_SECONDS = 1
STALL_SECONDS = 5
POLL_SECONDS = 0.02

_DRAFT = "draft"


class LockLost(Exception):
    """Another process took the lock while this one stalled. Nothing was written."""


class HeldLock:
    """A lock that this process has acquired, and through which it writes."""

    def __init__(self, descriptor: int) -> None:
        self._descriptor = descriptor

    def write(self, path: Path, data: bytes) -> None:
        """Replaces a file atomically and durably. Raises `LockLost` if the lock was taken away."""
        directory, flags = self._descriptor, os.O_WRONLY | os.O_CREAT | os.O_TRUNC | os.O_NOFOLLOW
        try:
            with os.fdopen(os.open(_DRAFT, flags, 0o600, dir_fd=directory), "wb") as file:
                file.write(data)
                file.flush()
                os.fsync(file.fileno())
            os.replace(_DRAFT, path, src_dir_fd=directory)
        except FileNotFoundError as error:
            raise LockLost from error
        sync_directory(path.parent)

    async def heartbeat(self) -> None:
        """Keeps touching the lock's directory, to show that the holder has not stalled."""
        while True:
            with suppress(OSError):
                os.utime(self._descriptor)
            await asyncio.sleep(HEARTBEAT_SECONDS)


class FencedLocks:
    def __init__(self, directory: Path) -> None:
        self._directory = directory
        self._heartbeats: dict[str, tuple[int, float]] = {}
        """The last heartbeat of each lock held elsewhere, and when this process first saw it."""

    @asynccontextmanager
    async def hold(self, name: str, *, wait: bool) -> AsyncIterator[HeldLock | None]:
        """Acquires a lock. Without `wait`, it yields None if another process holds the lock."""
        while (descriptor := self._try_to_acquire(name)) is None and wait:
            await asyncio.sleep(POLL_SECONDS)
        if descriptor is None:
            yield None
            return
        hold = HeldLock(descriptor)
        heartbeats = asyncio.create_task(hold.heartbeat())
        try:
            yield hold
        finally:
            heartbeats.cancel()
            os.close(descriptor)

    def _try_to_acquire(self, name: str) -> int | None:
        path = self._directory / f"{name}.lock"
        # Backups leave this directory out, so it may be missing. Its parent must already exist.
        self._directory.mkdir(exist_ok=True)
        path.mkdir(exist_ok=True)
        try:
            descriptor = os.open(path, os.O_RDONLY | os.O_DIRECTORY | os.O_NOFOLLOW)
        except FileNotFoundError:  # Another process is taking it over.
            return None
        if try_lock(descriptor):
            self._heartbeats.pop(name, None)
            return descriptor
        heartbeat = os.fstat(descriptor).st_mtime_ns
        os.close(descriptor)
        if not self._has_stalled(name, heartbeat):
            return None
        shutil.rmtree(path, ignore_errors=True)
        return self._try_to_acquire(name)

    def _has_stalled(self, name: str, heartbeat: int) -> bool:
        """Returns whether the holder's heartbeat has not changed for `STALL_SECONDS`.

        Heartbeats are only compared with each other, so the holder's clock need not be right.
        """
        if name not in self._heartbeats or self._heartbeats[name][0] != heartbeat:
            self._heartbeats[name] = heartbeat, time.monotonic()
        if time.monotonic() - self._heartbeats[name][1] < STALL_SECONDS:
            return False
        del self._heartbeats[name]
        return True
