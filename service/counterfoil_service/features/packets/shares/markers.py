"""A file for each revoked share, kept for good where the database's administrator cannot reach.

Whoever can write to the database can hide a revocation there. With its marker, that gains nothing.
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
    """The server cannot use its data directory, which says what shares are revoked. Retry later."""

    code = "UNAVAILABLE"


class ShareMarkers:
    """Each marker is empty, and named after the hash of its share's token."""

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
        """Opens it, and turns any failure of the disk within the block into a refusal.

        A volume that is not mounted leaves an empty directory, which must not pass for one in which
        nothing is revoked. The real one has the keys.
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
