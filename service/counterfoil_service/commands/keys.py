"""`counterfoil-server keys`."""

from pathlib import Path

import uvloop
from cyclopts import App

from counterfoil_service.assembly import open_backend
from counterfoil_service.domain.chain.audit import AuditEvent
from counterfoil_service.integrity.keys.keyring import KeyKind, Keyring
from counterfoil_service.integrity.verify.key_list import KeyList
from counterfoil_service.runtime.errors import OperatorError
from counterfoil_service.runtime.settings import Storage


def register(app: App) -> None:
    keys = App(name="keys", help="Show the verifier keys, rotate keys, and give up a lost one.")
    keys.default(show)
    keys.command(show)
    keys.command(rotate)
    keys.command(forget)
    app.command(keys)


def require_keys(data_dir: Path) -> None:
    """Refuses a data directory without keys, where a command would start a new installation."""
    if not (data_dir / "keys").is_dir():
        raise OperatorError(
            f"there are no keys in {data_dir.absolute()}. Name the server's --data-dir. A server "
            "creates its keys there when it first starts."
        )


def show(*, data_dir: Path = Storage.data_dir, all: bool = False) -> None:
    """Print the verifier key to give to whoever checks evidence. It is public.

    Parameters
    ----------
    data_dir
        The server's data directory, which holds the keys.
    all
        Print every verifier key ever used, oldest first. Save the output for `check --key`.
    """
    require_keys(data_dir)
    keys = Keyring(data_dir / "keys").verifier_keys()
    print(*(keys if all else keys[-1:]), sep="\n")


def rotate(kind: KeyKind, /, *, storage: Storage = Storage()) -> None:  # noqa: B008
    """Add a key, which running servers use at once. Keep the old keys, and back up the new one.

    Parameters
    ----------
    kind
        A record key signs records. A checkpoint key signs what outsiders check.
    """
    print(uvloop.run(_rotate(kind, storage)))


def forget(key: str, /, *, storage: Storage = Storage()) -> None:  # noqa: B008
    """Give up a key that is lost for good, so that servers stop waiting for its file.

    Everything that the key signed then counts as damaged.

    Parameters
    ----------
    key
        The key's id, as shown in the integrity status and in the error KEY_MISSING.
    """
    uvloop.run(_forget(key, storage))


async def _forget(key: str, storage: Storage) -> None:
    require_keys(storage.data_dir)
    async with open_backend(storage, may_lack_keys=True) as backend:
        async with backend.database.probes.acquire() as connection:
            await KeyList(backend.keyring, connection).forget(key)
        await backend.audit.record(AuditEvent("keys", "key_forgotten", metadata={"key": key}))


async def _rotate(kind: KeyKind, storage: Storage) -> str:
    """Returns the id of a new record key, or the verifier key of a new checkpoint key."""
    require_keys(storage.data_dir)
    async with open_backend(storage) as backend:
        async with backend.database.probes.acquire() as connection:
            key = await KeyList(backend.keyring, connection).rotate(kind)
        event = AuditEvent("keys", "key_rotated", metadata={"kind": kind.value, "key": key})
        await backend.audit.record(event)
    return key
