"""Anchors: each ledger's newest checkpoint, kept where the database's administrator cannot reach.

Replicas share the files. Each is replaced whole, under a lock, so reading one needs no lock.
"""

import asyncio
import os
from collections.abc import AsyncIterator, Iterator
from contextlib import AsyncExitStack, ExitStack, asynccontextmanager, contextmanager
from datetime import UTC, datetime
from functools import lru_cache, partial
from hashlib import sha256
from pathlib import Path
from weakref import WeakValueDictionary

from counterfoil.proof.checkpoints import Checkpoint, open_checkpoint
from counterfoil.proof.errors import DoesNotHold
from counterfoil.proof.notes import MAX_NOTE_CHARACTERS
from counterfoil_service.domain.chain.errors import Refusal
from counterfoil_service.integrity.keys.keyring import Keyring
from counterfoil_service.runtime.fenced_locks import FencedLocks, Hold, LockLost
from counterfoil_service.runtime.files import sync_directory
from counterfoil_service.store.writer.group_commit import Contended

_SUFFIX = ".checkpoint"

_open_checkpoint = lru_cache(maxsize=4096)(open_checkpoint)


class CheckpointStorageFailed(Refusal):
    """The server cannot use its checkpoint directory, which is missing or full. Retry later."""

    code = "UNAVAILABLE"


class Anchors:
    def __init__(self, directory: Path, keyring: Keyring) -> None:
        self._directory = directory
        self._keyring = keyring
        self._turns = WeakValueDictionary[str, asyncio.Lock]()
        self._locks = FencedLocks(directory / "locks")
        self._holds: dict[str, Hold] = {}
        directory.mkdir(parents=True, exist_ok=True)
        sync_directory(directory.parent)

    def names(self) -> list[str]:
        """The ledgers that a checkpoint was ever signed for."""
        with _storage():
            paths = [path for path in self._directory.iterdir() if path.suffix == _SUFFIX]
            return sorted(path.stem.rpartition(".")[0] for path in paths)

    def read(self, name: str) -> Checkpoint | None:
        """Raises `DoesNotHold` if the file is there and is not this ledger's checkpoint.

        A missing file means that none was signed. A missing directory means nothing of the kind.
        """
        with _storage(), ExitStack() as stack:
            directory = os.open(self._directory, os.O_RDONLY | os.O_DIRECTORY)
            stack.callback(os.close, directory)
            opener = partial(os.open, dir_fd=directory)
            try:
                with open(self._path(name).name, "rb", opener=opener) as file:
                    note = file.read(MAX_NOTE_CHARACTERS).decode(errors="replace")
            except FileNotFoundError:
                return None
        checkpoint = _open_checkpoint(note, tuple(self._keyring.verifier_keys()))
        if checkpoint.origin.ledger != name:
            raise DoesNotHold(f"the checkpoint is that of ledger {checkpoint.origin.ledger}")
        return checkpoint

    def written_at(self, name: str) -> datetime:
        with _storage():
            return datetime.fromtimestamp(self._path(name).stat().st_mtime, UTC)

    async def write(self, checkpoint: Checkpoint) -> None:
        """Hold the lock. If cancelled, this still ends before the lock can be given up."""
        name, note = checkpoint.origin.ledger, checkpoint.note.encode()
        write = self._holds[name].write
        writing = asyncio.get_running_loop().run_in_executor(None, write, self._path(name), note)
        with _storage():
            try:
                await asyncio.shield(writing)
            except LockLost:
                raise Contended("another server took over this checkpoint; retry") from None
            except asyncio.CancelledError:
                await asyncio.wait([writing])
                raise

    @asynccontextmanager
    async def lock(self, name: str, *, wait: bool = True) -> AsyncIterator[bool]:
        """The sole right to move a ledger's anchor. Gives whether it was got."""
        turn = self._turns.setdefault(name, asyncio.Lock())  # So that only one task polls.
        if turn.locked() and not wait:
            yield False
            return
        async with turn, AsyncExitStack() as stack:
            with _storage():
                lock = self._locks.hold(self._path(name).stem, wait=wait)
                hold = await stack.enter_async_context(lock)
            if hold:
                self._holds[name] = hold
                stack.callback(self._holds.pop, name)
            yield hold is not None

    def _path(self, name: str) -> Path:
        """The digest keeps `Acme` and `acme` apart on a file system that would not."""
        plain = name.replace("/", "_")[:63]  # A name read from the database may be anything.
        return self._directory / f"{plain}.{sha256(name.encode()).hexdigest()[:8]}{_SUFFIX}"


@contextmanager
def _storage() -> Iterator[None]:
    """Keeps a failing disk from being taken for a failing database, which is an OSError too."""
    try:
        yield
    except OSError as error:
        raise CheckpointStorageFailed(
            f"the server cannot use its checkpoint directory: {error.strerror}"
        ) from error
