"""The key directory. Verification trusts these keys and no others."""

import fcntl
import os
import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from enum import StrEnum
from hashlib import sha256
from itertools import pairwise
from pathlib import Path

from counterfoil.proof.attestations import attest, hand_over
from counterfoil.proof.notes import Signer, VerifierKey
from counterfoil_service.domain.chain.errors import Refusal
from counterfoil_service.domain.chain.records import RecordKey
from counterfoil_service.runtime.errors import OperatorError
from counterfoil_service.runtime.file_locks import lock_file
from counterfoil_service.runtime.files import sync_directory, write_durably
from counterfoil_service.store.postgres.database import Connection

KEY_NAME = "counterfoil"

_SECRET_BYTES = 32
_FILE_NAME = re.compile(r"(record|checkpoint)-([0-9]{4,})\.key")


class KeyKind(StrEnum):
    RECORD = "record"
    """HMAC-SHA-256. It signs each record, and only a server can check it."""
    CHECKPOINT = "checkpoint"
    """Ed25519. It signs checkpoints and attestations, which anyone can check."""


@dataclass(frozen=True)
class NewKey:
    id: str
    file_name: str
    secret: bytes = field(repr=False)


class KeyMissing(Refusal):
    """This server lacks a key that the installation has. Copy its file in, or call another."""

    code = "UNAVAILABLE"

    def __init__(self, keys: Iterable[str]) -> None:
        super().__init__(
            f"this server lacks {' and '.join(keys)}. Copy what is missing into its keys/ from "
            "another replica or from the backup"
        )


class Keyring:
    """Every key that has ever signed here, oldest first. The newest of each kind signs.

    A key that was read once is kept, so that a directory that goes away takes no key with it.
    """

    def __init__(self, directory: Path) -> None:
        self.directory = directory
        self.record_keys: dict[str, RecordKey] = {}
        self.file_names: dict[str, str] = {}
        """By the key's id. That of a checkpoint key is its public half."""
        self.lacking: list[str] = []
        """The installation's keys that were not here when its list was last read, in words."""
        self._signers: list[Signer] = []
        self._secrets: dict[KeyKind, dict[int, bytes]] = {kind: {} for kind in KeyKind}
        with suppress(FileNotFoundError):
            self.reload()

    def reload(self) -> list[str]:
        """Reads any new key files, and names those that have gone. It costs one listing."""
        names = os.listdir(self.directory)  # noqa: PTH208 - every group of writes does this.
        for match in filter(None, map(_FILE_NAME.fullmatch, names)):
            kind, number = KeyKind(match[1]), int(match[2])
            if number not in self._secrets[kind]:
                self._learn(kind, number, _read_secret(self.directory / match[0]), match[0])
        return [name for name in self.file_names.values() if name not in names]

    def notice_new_keys(self) -> None:
        """The keys in memory will do while the directory, or a file of it, cannot be read."""
        with suppress(OSError, OperatorError):
            self.reload()

    def check_complete(self) -> None:
        if self.lacking:
            raise KeyMissing(self.lacking)

    def signing_key(self) -> RecordKey:
        self._require(KeyKind.RECORD)
        return next(reversed(self.record_keys.values()))

    def signer(self) -> Signer:
        self._require(KeyKind.CHECKPOINT)
        return self._signers[-1]

    def verifier_keys(self) -> list[VerifierKey]:
        self._require(KeyKind.CHECKPOINT)
        return [signer.key for signer in self._signers]

    def handovers(self) -> list[str]:
        """For each checkpoint key but the first, the note in which the one before names it."""
        return [hand_over(old, new.key) for old, new in pairwise(self._signers)]

    def attest(self, purpose: str, lines: Sequence[str]) -> str:
        """Signs a note that is not a checkpoint, for `open_attestation` to read."""
        return attest(self.signer(), purpose, lines)

    def create_missing(self, kind: KeyKind) -> None:
        """Safe when several servers start on one directory at once."""
        if not self._secrets[kind]:
            self.directory.mkdir(mode=0o700, parents=True, exist_ok=True)
            sync_directory(self.directory.parent)
            with self.locked():
                if not self._secrets[kind]:
                    self.store(self.draw(kind))

    @contextmanager
    def locked(self) -> Iterator[None]:
        """Hold this from `draw` until `store`."""
        with lock_file(self.directory / "lock") as lock:
            fcntl.flock(lock, fcntl.LOCK_EX)
            self.reload()
            yield

    def draw(self, kind: KeyKind) -> NewKey:
        """The next key of a kind. Nothing uses it until it is stored."""
        secret, number = os.urandom(_SECRET_BYTES), max(self._secrets[kind], default=0) + 1
        return NewKey(_key_id(kind, secret), f"{kind}-{number:04}.key", secret)

    def store(self, key: NewKey) -> None:
        write_durably(self.directory / key.file_name, f"{key.secret.hex()}\n".encode())
        self.reload()

    def _learn(self, kind: KeyKind, number: int, secret: bytes, file_name: str) -> None:
        self._secrets[kind][number] = secret
        self.file_names[_key_id(kind, secret)] = file_name
        oldest_first = [secret for _, secret in sorted(self._secrets[kind].items())]
        if kind is KeyKind.RECORD:
            self.record_keys = {key.id: key for key in map(_record_key, oldest_first)}
        else:
            self._signers = [Signer(KEY_NAME, seed) for seed in oldest_first]

    def _require(self, kind: KeyKind) -> None:
        self.notice_new_keys()
        if not self._secrets[kind]:
            raise OperatorError(f"{self.directory} has no {kind} key. Restore it from your backup.")


async def open_keyring(directory: Path, connection: Connection) -> Keyring:
    """Makes the keys on first start, and refuses keys that are not this database's."""
    owner_query = "SELECT key_id FROM bookkeeping.keyring"
    owner = await connection.fetchval(owner_query)
    keyring = Keyring(directory)
    if owner is None:
        keyring.create_missing(KeyKind.CHECKPOINT)
        keyring.create_missing(KeyKind.RECORD)
        await connection.execute(
            "INSERT INTO bookkeeping.keyring (key_id) VALUES ($1) ON CONFLICT DO NOTHING",
            keyring.signing_key().id,
        )
        owner = await connection.fetchval(owner_query)
    if owner not in keyring.record_keys:
        raise OperatorError(
            f"this database belongs to key {owner}, which is not in {directory}. Give this server "
            "the same keys as the others, or restore them from your backup."
        )
    keyring.signer()  # A lost key is never replaced in silence: outsiders hold its other half.
    return keyring


def _read_secret(path: Path) -> bytes:
    try:
        secret = bytes.fromhex(path.read_text())
    except ValueError:
        secret = b""
    if len(secret) != _SECRET_BYTES:
        raise OperatorError(f"{path} is not a key of 64 hex digits. Restore it from your backup.")
    return secret


def _key_id(kind: KeyKind, secret: bytes) -> str:
    return _record_key(secret).id if kind is KeyKind.RECORD else str(Signer(KEY_NAME, secret).key)


def _record_key(secret: bytes) -> RecordKey:
    return RecordKey(sha256(b"counterfoil/key-id/1\0" + secret).hexdigest()[:8], secret)
