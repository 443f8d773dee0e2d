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
    """Opening a backend without them would start a new installation, unrelated to the server's."""
    if not (data_dir / "keys").is_dir():
        raise OperatorError(
            f"there are no keys in {data_dir.absolute()}. Name the server's --data-dir, where it "
            "makes them at its first start."
        )


def show(*, data_dir: Path = Storage.data_dir, all: bool = False) -> None:
    """Print the verifier key to give to whoever checks evidence. It is public.

    Parameters
    ----------
    data_dir
        Holds the keys.
    all
        Print every one that has ever signed, oldest first: a file for `check --key`.
    """
    require_keys(data_dir)
    keys = Keyring(data_dir / "keys").verifier_keys()
    print(*(keys if all else keys[-1:]), sep="\n")


def rotate(kind: KeyKind, /, *, storage: Storage = Storage()) -> None:  # noqa: B008
    """Add a key, which running servers use at once. Keep the old ones, and back up the new.

    Parameters
    ----------
    kind
        A record key signs records. A checkpoint key signs what outsiders check.
    """
    print(uvloop.run(_rotate(kind, storage)))


def forget(key: str, /, *, storage: Storage = Storage()) -> None:  # noqa: B008
    """Give up a key that is lost for good, so that servers stop waiting for its file.

    What that key signed then counts as damaged.

    Parameters
    ----------
    key
        Its id, as the status and the error KEY_MISSING give it.
    """
    uvloop.run(_forget(key, storage))


async def _forget(key: str, storage: Storage) -> None:
    require_keys(storage.data_dir)
    async with open_backend(storage, may_lack_keys=True) as backend:
        async with backend.database.probes.acquire() as connection:
            await KeyList(backend.keyring, connection).forget(key)
        await backend.audit.record(AuditEvent("keys", "key_forgotten", metadata={"key": key}))


async def _rotate(kind: KeyKind, storage: Storage) -> str:
    """The id of a new record key, or the public half of a new checkpoint key."""
    require_keys(storage.data_dir)
    async with open_backend(storage) as backend:
        async with backend.database.probes.acquire() as connection:
            key = await KeyList(backend.keyring, connection).rotate(kind)
        event = AuditEvent("keys", "key_rotated", metadata={"kind": kind.value, "key": key})
        await backend.audit.record(event)
    return key
