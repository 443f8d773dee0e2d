"""`counterfoil-server repair`."""

import sys
from contextlib import AsyncExitStack
from dataclasses import dataclass
from typing import Annotated

import uvloop
from cyclopts import App, Parameter, validators

from counterfoil_service.assembly import open_backend, open_embedded
from counterfoil_service.commands.keys import require_keys
from counterfoil_service.domain.chain.audit import AuditEvent
from counterfoil_service.domain.chain.errors import quoted
from counterfoil_service.features.incidents.private_data_repair import PrivateDataRepair
from counterfoil_service.features.incidents.repair import Repair
from counterfoil_service.features.incidents.repair_queries import RowEditor
from counterfoil_service.runtime.errors import OperatorError
from counterfoil_service.runtime.settings import Storage
from counterfoil_service.store.postgres import migrations
from counterfoil_service.store.postgres.database import Connection
from counterfoil_service.store.postgres.guards import restore_guards

_IS_OWNER = "SELECT pg_has_role(nspowner, 'USAGE') FROM pg_namespace WHERE nspname = 'ledger'"


@Parameter(name="*")
@dataclass(frozen=True, kw_only=True)
class RepairOptions(Storage):
    ledger: Annotated[str, Parameter(show_default=False)] = ""
    """The ledger whose rows to rebuild, or _audit. Without it, only the guards are restored."""
    backup_url: Annotated[str, Parameter(show_default=False)] = ""
    """The URL of a restored backup, from which to copy undamaged records. It is only read."""
    cut_after: Annotated[int | None, Parameter(validator=validators.Number(gte=1, lt=2**63))] = None
    """Remove the ledger's records and rows after this position."""
    even_if_sound: bool = False
    """Let --cut-after remove records that verify, such as those signed with a stolen key."""
    drop_private_data: bool = False
    """Give up the private data that is missing or changed, if no sound copy of it is found."""
    drop_orphans: bool = False
    """Remove the rows that belong to no ledger."""


def register(app: App) -> None:
    app.command(repair)


def repair(*, options: RepairOptions = RepairOptions()) -> None:
    """Restore the guards, and rebuild a ledger's rows from its signed records.

    Run it as the tables' owner. Servers may keep running. Each row that it removes, except private
    data, is saved under repairs/ in the data directory. It exits with 1 if it could not repair the
    whole ledger.
    """
    if not options.ledger and (options.backup_url or options.cut_after):
        raise OperatorError("--backup-url and --cut-after need --ledger")
    if not options.ledger and options.drop_private_data:
        raise OperatorError("--drop-private-data needs --ledger")
    if problem := uvloop.run(_repair(options)):
        sys.exit(f"counterfoil-server: {problem}. See docs/operations/runbook.md.")


async def _repair(options: RepairOptions) -> str:
    """Returns what kept the repair from finishing, or "" if nothing did."""
    require_keys(options.data_dir)
    async with AsyncExitStack() as stack:
        owner = await _connect_as_owner(stack, options)
        backups = [await _connect(stack, options.backup_url)] if options.backup_url else []
        faults = await restore_guards(owner)
        for fault in faults:
            print(f"mended: {str(fault)!r}")
        storage = Storage(data_dir=options.data_dir, database_url=options.database_url)
        backend = await stack.enter_async_context(open_backend(storage))
        path = options.data_dir / "repairs" / f"{backend.clock.now():%Y%m%dT%H%M%S.%f}.csv"
        editor, problem = RowEditor(owner, path), "it was interrupted"
        try:
            work = Repair(editor, backups, backend.keyring.record_keys)
            private = PrivateDataRepair(editor, backups, backend.keyring)
            problem = await _repair_ledger(work, private, options)
            if options.drop_orphans:
                await editor.remove_orphans()
        finally:
            done = f"guards mended: {len(faults)}, rows removed: {editor.removed}, "
            done += f"rows written: {editor.written}"
            if editor.private_rows_changed:
                done += f", rows of private data changed: {editor.private_rows_changed}"
            print(done + (f"\nthe removed rows are in {path}" if editor.removed else ""))
            if faults or editor.removed or editor.written or editor.private_rows_changed:
                details = {"cut_after": str(options.cut_after or ""), "problem": problem}
                event = AuditEvent("integrity", "repaired", done, options.ledger, details)
                await backend.audit.record(event)
        return problem


async def _repair_ledger(repair: Repair, private: PrivateDataRepair, options: RepairOptions) -> str:
    if not options.ledger:
        return ""
    ledger = next((each for each in await repair.ledgers() if each.name == options.ledger), None)
    if ledger is None:
        raise OperatorError(f"there is no ledger {quoted(options.ledger)}")
    if options.cut_after and not options.even_if_sound:
        position, _ = await repair.repair_ledger(ledger, None)
        if position > options.cut_after:
            return (
                f"nothing was cut, since {ledger.name} is sound up to position {position}. "
                "To give up sound records, add --even-if-sound"
            )
    if options.cut_after:
        await private.keep_erased(ledger, options.cut_after)
    position, problem = await repair.repair_ledger(ledger, options.cut_after)
    print(f"{ledger.name} is sound up to position {position}")
    # If the repair stopped early, a later record may have erased what a backup would bring back.
    return problem or await private.mend(ledger, position, drop_lost=options.drop_private_data)


async def _connect_as_owner(stack: AsyncExitStack, storage: Storage) -> Connection:
    url = storage.database_url
    if not url:
        url = (await stack.enter_async_context(open_embedded(storage))).admin_url
    connection = await _connect(stack, url)
    if not await connection.fetchval(_IS_OWNER):
        raise OperatorError("repair needs the --database-url of the role that owns the tables")
    return connection


async def _connect(stack: AsyncExitStack, url: str) -> Connection:
    connection = await migrations.connect(url)
    stack.push_async_callback(connection.close)
    await connection.execute("SET search_path = pg_catalog")
    return connection
