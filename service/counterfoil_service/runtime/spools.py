"""Keeps small values in the data directory, where a database administrator cannot reach them."""

import asyncio
from pathlib import Path
from typing import Generic, TypeVar

import msgspec
import structlog

from counterfoil_service.runtime.files import write_durably

T = TypeVar("T")

log = structlog.get_logger()


class Spool(Generic[T]):
    """A folder of JSON files that processes may share. A name must never get another value."""

    def __init__(self, directory: Path, kind: type[T]) -> None:
        self._directory = directory
        self._decode = msgspec.json.Decoder(kind).decode
        self._seen: dict[str, T | None] = {}

    def read(self) -> dict[str, T]:
        """Returns all values by name. Each file is opened once, and a bad one is logged once."""
        self._seen = {
            path.stem: self._seen[path.stem] if path.stem in self._seen else self._open(path)
            for path in sorted(self._directory.glob("*.json"))
        }
        return {name: value for name, value in self._seen.items() if value is not None}

    async def put(self, name: str, value: T) -> None:
        self._directory.mkdir(mode=0o700, exist_ok=True)
        path = self._directory / f"{name}.json"
        await asyncio.to_thread(write_durably, path, msgspec.json.encode(value))

    async def add(self, name: str, value: T) -> bool:
        """Stores the value if the name is free, and returns whether it was.

        If several processes add the same name at once, exactly one succeeds.
        """
        self._directory.mkdir(mode=0o700, exist_ok=True)
        path = self._directory / f"{name}.json"
        try:
            await asyncio.to_thread(write_durably, path, msgspec.json.encode(value), replace=False)
        except FileExistsError:
            return False
        return True

    def remove(self, name: str) -> None:
        (self._directory / f"{name}.json").unlink(missing_ok=True)

    def _open(self, path: Path) -> T | None:
        try:
            return self._decode(path.read_bytes())
        except FileNotFoundError:
            return None
        except (OSError, ValueError) as error:
            log.error("a file cannot be read, and is passed over", path=str(path), error=str(error))
            return None
