"""Anchors: each ledger's newest checkpoint, in a file that a database administrator cannot reach.

Replicas share the files. A file is replaced atomically and under a lock, so readers need no lock.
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
from counterfoil_service.runtime.fenced_locks import FencedLocks, HeldLock, LockLost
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
        self._task_locks = WeakValueDictionary[str, asyncio.Lock]()
        self._file_locks = FencedLocks(directory / "locks")
        self._holds: dict[str, HeldLock] = {}
        directory.mkdir(parents=True, exist_ok=True)
        sync_directory(directory.parent)

    def names(self) -> list[str]:
        """Returns the names of the ledgers for which a checkpoint was ever signed."""
        with _storage_errors():
            paths = [path for path in self._directory.iterdir() if path.suffix == _SUFFIX]
            return sorted(path.stem.rpartition(".")[0] for path in paths)

    def read(self, name: str) -> Checkpoint | None:
        """Returns a ledger's anchor, or None if no checkpoint was ever signed for it.

        Raises `DoesNotHold` if the file is not a valid checkpoint of this ledger. A missing
        directory raises `CheckpointStorageFailed`, since it does not show that nothing was signed.
        """
        with _storage_errors(), ExitStack() as stack:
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
        with _storage_errors():
            return datetime.fromtimestamp(self._path(name).stat().st_mtime, UTC)

    async def write(self, checkpoint: Checkpoint) -> None:
        """Replaces a ledger's anchor. The caller must hold `lock` for that ledger.

        If it is cancelled, it still waits for the write, so that the lock is never released during
        one.
        """
        name, note = checkpoint.origin.ledger, checkpoint.note.encode()
        write = self._holds[name].write
        writing = asyncio.get_running_loop().run_in_executor(None, write, self._path(name), note)
        with _storage_errors():
            try:
                await asyncio.shield(writing)
            except LockLost:
                raise Contended("another server took over this checkpoint; retry") from None
            except asyncio.CancelledError:
                await asyncio.wait([writing])
                raise

    @asynccontextmanager
    async def lock(self, name: str, *, wait: bool = True) -> AsyncIterator[bool]:
        """Takes the exclusive right to move a ledger's anchor, and yields whether it got it."""
        # This lock lets only one task of the process poll for the file lock.
        task_lock = self._task_locks.setdefault(name, asyncio.Lock())
        if task_lock.locked() and not wait:
            yield False
            return
        async with task_lock, AsyncExitStack() as stack:
            with _storage_errors():
                lock = self._file_locks.hold(self._path(name).stem, wait=wait)
                hold = await stack.enter_async_context(lock)
            if hold:
                self._holds[name] = hold
                stack.callback(self._holds.pop, name)
            yield hold is not None

    def _path(self, name: str) -> Path:
        """Returns the anchor's file. The digest tells `Acme` from `acme` where case is ignored."""
        safe_name = name.replace("/", "_")[:63]  # A name read from the database may be anything.
        return self._directory / f"{safe_name}.{sha256(name.encode()).hexdigest()[:8]}{_SUFFIX}"


@contextmanager
def _storage_errors() -> Iterator[None]:
    """Turns an OSError into a refusal, so that it is not mistaken for a database failure."""
    try:
        yield
    except OSError as error:
        raise CheckpointStorageFailed(
            f"the server cannot use its checkpoint directory: {error.strerror}"
        ) from error
