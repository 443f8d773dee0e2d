"""`counterfoil-server accept-rollback`, which needs no token and no running server."""

import uuid

import uvloop
from cyclopts import App

from counterfoil_service.assembly import open_backend
from counterfoil_service.commands.keys import require_keys
from counterfoil_service.domain.chain.audit import SERVER
from counterfoil_service.domain.chain.epochs import AcceptRollback
from counterfoil_service.integrity.checkpoints.rollbacks import Rollback
from counterfoil_service.runtime.settings import Storage


def register(app: App) -> None:
    app.command(accept_rollback)


def accept_rollback(
    *,
    ledger: str,
    reason: str,
    force: bool = False,
    actor: str = "",
    storage: Storage = Storage(),  # noqa: B008
) -> None:
    """Accept that a ledger has lost records for good, and print its new epoch's checkpoint.

    Parameters
    ----------
    ledger
        The ledger's name, or _audit.
    reason
        Why the records were lost. This is recorded, and shown to whoever watches the ledger.
    force
        Use this if the stored checkpoint came from a backup too. It goes ahead even if the ledger
        matches that checkpoint, and numbers the epoch by the clock, as a later epoch may be lost.
    actor
        The person who made this decision.
    """
    command = AcceptRollback(reason, idempotency_key=str(uuid.uuid4()), actor=actor)
    print(uvloop.run(_accept(storage, ledger, command, force)), end="")


async def _accept(storage: Storage, ledger: str, command: AcceptRollback, force: bool) -> str:
    require_keys(storage.data_dir)
    async with open_backend(storage) as backend:
        rollback = Rollback(backend, backend.checkpoints, ledger)
        _, checkpoint = await rollback.accept(command, SERVER, force=force)
    return checkpoint.note
