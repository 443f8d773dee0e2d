"""The directory of signing keys. Verification trusts these keys and no others."""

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
    """An HMAC-SHA-256 key. It signs each record, and only a server can check the signature."""
    CHECKPOINT = "checkpoint"
    """An Ed25519 key. It signs checkpoints and attestations, which anyone can check."""


@dataclass(frozen=True)
class NewKey:
    id: str
    file_name: str
    secret: bytes = field(repr=False)


class KeyMissing(Refusal):
    """This server lacks one of the installation's keys. Copy it in, or call another replica."""

    code = "UNAVAILABLE"

    def __init__(self, keys: Iterable[str]) -> None:
        super().__init__(
            f"this server lacks {' and '.join(keys)}. Copy what is missing into its keys/ from "
            "another replica or from the backup"
        )


class Keyring:
    """Holds every key that has ever signed here, oldest first. The newest of each kind signs.

    A key stays in memory once it has been read, so the server keeps its keys if the directory
    becomes unavailable.
    """

    def __init__(self, directory: Path) -> None:
        self.directory = directory
        self.record_keys: dict[str, RecordKey] = {}
        self.file_names: dict[str, str] = {}
        """Each key's file name, by the key's id. A checkpoint key's id is its public key."""
        self.missing_keys: list[str] = []
        """Describes each of the installation's keys that was missing here at the last check."""
        self._signers: list[Signer] = []
        self._secrets: dict[KeyKind, dict[int, bytes]] = {kind: {} for kind in KeyKind}
        with suppress(FileNotFoundError):
            self.reload()

    def reload(self) -> list[str]:
        """Reads any new key files, and returns the names of the files that have disappeared.

        If nothing is new, it costs one directory listing.
        """
        names = os.listdir(self.directory)  # noqa: PTH208 - this is on the path of every write.
        for match in filter(None, map(_FILE_NAME.fullmatch, names)):
            kind, number = KeyKind(match[1]), int(match[2])
            if number not in self._secrets[kind]:
                self._add(kind, number, _read_secret(self.directory / match[0]), match[0])
        return [name for name in self.file_names.values() if name not in names]

    def try_reload(self) -> None:
        """Reloads if it can. While the files cannot be read, the keys in memory stay in use."""
        with suppress(OSError, OperatorError):
            self.reload()

    def check_complete(self) -> None:
        if self.missing_keys:
            raise KeyMissing(self.missing_keys)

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
        """Returns a note for each rotation, in which the old checkpoint key names the new one."""
        return [hand_over(old, new.key) for old, new in pairwise(self._signers)]

    def attest(self, purpose: str, lines: Sequence[str]) -> str:
        """Signs a note other than a checkpoint. `open_attestation` reads and checks it."""
        return attest(self.signer(), purpose, lines)

    def create_missing(self, kind: KeyKind) -> None:
        """Creates the first key of a kind, if there is none.

        It is safe for several servers to do this in one directory at once.
        """
        if not self._secrets[kind]:
            self.directory.mkdir(mode=0o700, parents=True, exist_ok=True)
            sync_directory(self.directory.parent)
            with self.locked():
                if not self._secrets[kind]:
                    self.store(self.generate(kind))

    @contextmanager
    def locked(self) -> Iterator[None]:
        """Locks the directory against other processes. Hold it from `generate` through `store`."""
        with lock_file(self.directory / "lock") as lock:
            fcntl.flock(lock, fcntl.LOCK_EX)
            self.reload()
            yield

    def generate(self, kind: KeyKind) -> NewKey:
        """Returns a new random key of a kind. Nothing uses the key until it is stored."""
        secret, number = os.urandom(_SECRET_BYTES), max(self._secrets[kind], default=0) + 1
        return NewKey(_key_id(kind, secret), f"{kind}-{number:04}.key", secret)

    def store(self, key: NewKey) -> None:
        write_durably(self.directory / key.file_name, f"{key.secret.hex()}\n".encode())
        self.reload()

    def _add(self, kind: KeyKind, number: int, secret: bytes, file_name: str) -> None:
        self._secrets[kind][number] = secret
        self.file_names[_key_id(kind, secret)] = file_name
        oldest_first = [secret for _, secret in sorted(self._secrets[kind].items())]
        if kind is KeyKind.RECORD:
            self.record_keys = {key.id: key for key in map(_record_key, oldest_first)}
        else:
            self._signers = [Signer(KEY_NAME, seed) for seed in oldest_first]

    def _require(self, kind: KeyKind) -> None:
        self.try_reload()
        if not self._secrets[kind]:
            raise OperatorError(f"{self.directory} has no {kind} key. Restore it from your backup.")


async def open_keyring(directory: Path, connection: Connection) -> Keyring:
    """Creates the keys on the first start, and refuses keys that belong to another database."""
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
    # This raises if the checkpoint key is lost. It is never replaced silently, because outsiders
    # hold its public key.
    keyring.signer()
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
