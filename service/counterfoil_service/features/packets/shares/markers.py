"""Marker files: one for each revoked share, kept for good in the data directory.

Someone who can write to the database could hide a revocation there. The marker is out of their
reach, so the share stays revoked.
"""

import asyncio
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from counterfoil_service.domain.chain.errors import Refusal
from counterfoil_service.runtime.files import sync_directory, write_durably

_FOLDER = "revoked-shares"


class DataDirectoryUnavailable(Refusal):
    """The server cannot use its data directory, which lists the revoked shares. Retry later."""

    code = "UNAVAILABLE"


class ShareMarkers:
    """The marker files. Each one is empty, and is named after the hash of its share's token."""

    def __init__(self, data_dir: Path) -> None:
        self._data_dir = data_dir

    def has(self, token_hash: bytes) -> bool:
        with self.data_directory() as directory:
            try:
                os.stat(f"{_FOLDER}/{token_hash.hex()}", dir_fd=directory)
            except FileNotFoundError:
                return False
        return True

    async def add(self, token_hash: bytes) -> None:
        if not self.has(token_hash):
            await asyncio.to_thread(self._write, token_hash)

    @contextmanager
    def data_directory(self) -> Iterator[int]:
        """Opens the data directory, and turns any disk error in the block into a refusal.

        An unmounted volume leaves an empty directory, in which no share would seem to be revoked.
        So the directory counts as the real one only if it contains `keys`.
        """
        try:
            directory = os.open(self._data_dir, os.O_RDONLY | os.O_DIRECTORY)
            try:
                os.stat("keys", dir_fd=directory)
                yield directory
            finally:
                os.close(directory)
        except OSError as error:
            raise DataDirectoryUnavailable(
                f"the server cannot use its data directory: {error.strerror}"
            ) from error

    def _write(self, token_hash: bytes) -> None:
        folder = self._data_dir / _FOLDER
        with self.data_directory():
            folder.mkdir(mode=0o700, exist_ok=True)
            sync_directory(self._data_dir)
            write_durably(folder / token_hash.hex(), b"")
