"""`counterfoil-server restore`."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated

import uvloop
from cyclopts import App, Parameter
from rich import console, progress

from counterfoil.proof.key_files import load_keys
from counterfoil.proof.notes import VerifierKey
from counterfoil_service.assembly import open_backend
from counterfoil_service.domain.chain.audit import AuditEvent
from counterfoil_service.domain.chain.epochs import AcceptRollback
from counterfoil_service.features.exports.restore import (
    ExportFiles,
    NotRestored,
    Restore,
    RestoreResult,
)
from counterfoil_service.integrity.keys.keyring import Keyring
from counterfoil_service.runtime.errors import OperatorError
from counterfoil_service.runtime.settings import Storage


def register(app: App) -> None:
    app.command(restore)


def restore(
    files: list[Path],
    /,
    *,
    key: str | None = None,
    accept_rollback: Annotated[str | None, Parameter(metavar="REASON")] = None,
    force: bool = False,
    private_data: Annotated[bool | None, Parameter(negative="--no-private-data")] = None,
    actor: str = "",
    storage: Storage = Storage(),  # noqa: B008
) -> None:
    """Rebuild a ledger from its exports, in a database that does not have it.

    The restore is atomic. Restore _audit before any other ledger.

    Parameters
    ----------
    files
        Consecutive exports of one ledger, in order, from its first record.
    key
        The verifier key of the exports, or a file of keys. This server's own keys are always used.
    accept_rollback
        Accept that the records after the exports are lost, for this reason, and start a new epoch.
    force
        Use with --accept-rollback if the stored checkpoint came from a backup and may be outdated.
    private_data
        Whether to restore the private data in the files. If they hold any, you must say which.
    actor
        The person who made this decision.
    """
    if force and accept_rollback is None:
        raise OperatorError("--force needs --accept-rollback")
    # Building the command refuses a bad reason or actor before the long work begins.
    AcceptRollback(
        "-" if accept_rollback is None else accept_rollback, idempotency_key="-", actor=actor
    )
    keys = _trusted_keys(key, storage)
    archive = ExportFiles(files, keys, with_private_data=private_data is True)
    if (holding := archive.private_data_count) and private_data is None:
        raise NotRestored(
            f"the files hold private data, for {holding:,} of their records. Give --private-data "
            "to restore it, or --no-private-data to restore the records without it"
        )
    restored = uvloop.run(_restore(storage, archive, accept_rollback, actor, force))
    checkpoint = restored.checkpoint
    print(f"Restored {archive.size:,} records of {checkpoint.origin.ledger}, with the same hashes.")
    if restored.private_data_restored:
        print(f"Records with their private data restored: {restored.private_data_restored:,}.")
        print("Erase again each subject who has asked for it since that data was exported.")
    if restored.private_data_dropped:
        print(f"Records with their private data dropped: {restored.private_data_dropped:,}.")
    if restored.new_epoch:
        print(f"Epoch {checkpoint.origin.epoch} begins at record {archive.size + 1:,}.")
    if checkpoint.key != archive.checkpoint.key:
        print(f"Checkpoints are now signed by {checkpoint.key}")
        print(f"Older evidence needs {archive.checkpoint.key.label} or a key before it: keep them.")


async def _restore(
    storage: Storage, archive: ExportFiles, rollback: str | None, actor: str, force: bool
) -> RestoreResult:
    async with open_backend(storage) as backend:
        with _progress(archive.size) as report:
            work = Restore(backend, backend.checkpoints, archive)
            restored = await work.run(rollback, actor, report, force=force)
        origin = restored.checkpoint.origin
        facts = {
            "records": str(archive.size),
            "epoch": str(origin.epoch),
            "signed_by": str(archive.checkpoint.key),
        }
        if restored.private_data_restored or restored.private_data_dropped:
            facts["private_data_restored"] = str(restored.private_data_restored)
            facts["private_data_dropped"] = str(restored.private_data_dropped)
        events = [AuditEvent("integrity", "ledger_restored", "", origin.ledger, facts)]
        if rollback is not None:
            facts = {"epoch": str(origin.epoch), "position": str(archive.size + 1)}
            events.append(
                AuditEvent("integrity", "rollback_accepted", rollback, origin.ledger, facts)
            )
        for event in events:
            await backend.audit.record(event, actor=actor)
    return restored


def _trusted_keys(given: str | None, storage: Storage) -> list[VerifierKey]:
    directory = storage.data_dir / "keys"
    keys = Keyring(directory).verifier_keys() if directory.is_dir() else []
    if given is None and not keys:
        raise OperatorError(
            f"there are no keys in {storage.data_dir}. Name the server's --data-dir or, for a new "
            "installation, give the old one's verifier key with --key."
        )
    try:
        return keys if given is None else keys + load_keys(given)
    except ValueError as error:
        raise OperatorError(f"--key: {error}.") from None


@contextmanager
def _progress(total: int) -> Iterator[Callable[[int], None]]:
    terminal = console.Console(stderr=True)
    with progress.Progress(
        console=terminal, transient=True, disable=not terminal.is_terminal
    ) as bar:
        task = bar.add_task("Restoring", total=total)
        yield lambda done: bar.update(task, completed=done)
