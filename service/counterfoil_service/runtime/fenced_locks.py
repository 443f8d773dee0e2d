"""A lock between processes that can be taken from a stalled holder, who then cannot write.

The lock is a directory, and its holder writes a file by renaming it out of that directory. Taking
the lock away removes the directory. So a holder that wakes has either written already, or finds
that it has nowhere to write from.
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

BEAT_SECONDS = 1
STALL_SECONDS = 5
POLL_SECONDS = 0.02

_DRAFT = "draft"


class LockLost(Exception):
    """Another process took the lock while this one stalled. Nothing was written."""


class Hold:
    def __init__(self, descriptor: int) -> None:
        self._descriptor = descriptor

    def write(self, path: Path, data: bytes) -> None:
        """Replaces a file whole and durably, unless the lock has been taken away."""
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

    async def beat(self) -> None:
        while True:
            with suppress(OSError):
                os.utime(self._descriptor)
            await asyncio.sleep(BEAT_SECONDS)


class FencedLocks:
    def __init__(self, directory: Path) -> None:
        self._directory = directory
        self._beats: dict[str, tuple[int, float]] = {}
        """For each lock that another process holds: its last beat, and when we first saw that."""

    @asynccontextmanager
    async def hold(self, name: str, *, wait: bool) -> AsyncIterator[Hold | None]:
        while (descriptor := self._take(name)) is None and wait:
            await asyncio.sleep(POLL_SECONDS)
        if descriptor is None:
            yield None
            return
        hold = Hold(descriptor)
        beating = asyncio.create_task(hold.beat())
        try:
            yield hold
        finally:
            beating.cancel()
            os.close(descriptor)

    def _take(self, name: str) -> int | None:
        path = self._directory / f"{name}.lock"
        self._directory.mkdir(exist_ok=True)  # Backups leave it out. Its parent is never made.
        path.mkdir(exist_ok=True)
        try:
            descriptor = os.open(path, os.O_RDONLY | os.O_DIRECTORY | os.O_NOFOLLOW)
        except FileNotFoundError:  # Another process is taking it over.
            return None
        if try_lock(descriptor):
            self._beats.pop(name, None)
            return descriptor
        beat = os.fstat(descriptor).st_mtime_ns
        os.close(descriptor)
        if not self._has_stalled(name, beat):
            return None
        shutil.rmtree(path, ignore_errors=True)
        return self._take(name)

    def _has_stalled(self, name: str, beat: int) -> bool:
        """Beats are only compared with each other, so it does not matter whose clock is right."""
        if name not in self._beats or self._beats[name][0] != beat:
            self._beats[name] = beat, time.monotonic()
        if time.monotonic() - self._beats[name][1] < STALL_SECONDS:
            return False
        del self._beats[name]
        return True
