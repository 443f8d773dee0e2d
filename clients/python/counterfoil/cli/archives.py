"""`counterfoil export`."""

import os
import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated
from uuid import uuid4

from cyclopts import Parameter, validators

from counterfoil.cli.checking import read_keys
from counterfoil.cli.frame import Actor, App, Exit, Failure, LedgerName, Session, Time
from counterfoil.errors import OutOfRangeError
from counterfoil.proof.checking import check_file
from counterfoil.proof.errors import DoesNotHold
from counterfoil.proof.exports import Header, read_header
from counterfoil.proof.notes import Keys

if TYPE_CHECKING:
    from counterfoil.archives import ExportPiece

Position = Annotated[int, Parameter(validator=validators.Number(gte=1, lt=2**63))]


def register(app: App) -> None:
    app.command(export)


def export(
    *,
    ledger: LedgerName,
    output: Annotated[Path | None, Parameter(alias="-o")] = None,
    into: Annotated[Path | None, Parameter(metavar="DIRECTORY")] = None,
    first: Position | None = None,
    last: Position | None = None,
    year: Annotated[int | None, Parameter(validator=validators.Number(gte=1970, lt=8999))] = None,
    start_time: Time | None = None,
    end_time: Time | None = None,
    key: str | None = None,
    private_data: bool = False,
    actor: Actor = None,
    session: Session,
) -> None:
    """Save a ledger to a file that can be checked offline and used to restore the ledger.

    To export the audit log, pass --ledger _audit.

    Parameters
    ----------
    output
        A new file to write. The default is LEDGER-FIRST-LAST.jsonl.gz in the current directory.
    into
        Write into this directory, and export only what is new since the last export there.
    first
        The position of the first record to export.
    last
        The position of the last record to export.
    year
        Only what was recorded in this year, in UTC.
    start_time
        Only what was recorded at or after this time.
    end_time
        Only what was recorded before this time.
    key
        Check the export with this verifier key, or file of keys, before saving it.
    private_data
        Add the private data that has not been erased, and let only your user read the file. A
        later erasure cannot reach the file.
    """
    if year and (start_time or end_time):
        raise Failure("Give either --year, or --start-time and --end-time.")
    if into and (output or first or year or start_time):
        raise Failure("--into cannot be combined with --output, --first, --year or --start-time.")
    if year:
        start_time, end_time = (datetime(each, 1, 1, tzinfo=UTC) for each in (year, year + 1))
    if output:
        _refuse_existing_file(output)
    keys = read_keys(key) if key else []
    previous = _last_export(into, ledger) if into else None
    pieces = session.client.archives.export(
        ledger,
        after_position=previous.last_position if previous else (first or 1) - 1,
        after_hash=previous.last_hash if previous else None,
        last_position=last,
        start_time=start_time,
        end_time=end_time,
        actor=actor,
        include_private_data=private_data,
    )
    mode = 0o600 if private_data else 0o666
    try:
        with _temporary_file(output.parent if output else into or Path(), mode) as temporary:
            piece = _download(pieces, temporary, session)
            _check_export(temporary, keys)
            span = (piece.first_position, piece.last_position)
            path = output or temporary.with_name("{}-{:012}-{:012}.jsonl.gz".format(ledger, *span))
            _move_into_place(temporary, path)
    except OutOfRangeError as error:
        if not (into and error.reason == "NOTHING_TO_EXPORT"):
            raise
        session.say("Nothing is new since the last export.", {"path": None})
        return
    session.say(
        "Saved records {:,} to {:,} of {} as {}.".format(*span, ledger, path),
        {"path": path, "first_position": span[0], "last_position": span[1]},
    )


def _last_export(directory: Path, ledger: str) -> Header | None:
    """Returns the header of the ledger's newest export in the directory, if there is one."""
    directory.mkdir(parents=True, exist_ok=True)
    name = re.compile(re.escape(ledger) + r"-[0-9]{12,}-([0-9]{12,})\.jsonl\.gz")
    paths_by_last_position = {
        int(match[1]): path for path in directory.iterdir() if (match := name.fullmatch(path.name))
    }
    if not paths_by_last_position:
        return None
    path = paths_by_last_position[max(paths_by_last_position)]
    try:
        with path.open("rb") as file:
            return read_header(file)
    except DoesNotHold as error:
        raise Failure(
            f"The last export, {path}, cannot be continued: {error}.", Exit.DOES_NOT_HOLD
        ) from None


@contextmanager
def _temporary_file(directory: Path, mode: int) -> Iterator[Path]:
    """Yields a new, empty file that has had this mode, less the umask, from the start."""
    if not directory.is_dir():
        raise Failure(f"There is no directory {directory}.")
    temporary = directory / f".{uuid4().hex}.part"
    temporary.touch(mode, exist_ok=False)
    try:
        yield temporary
    finally:
        temporary.unlink(missing_ok=True)


def _download(pieces: Iterable["ExportPiece"], temporary: Path, session: Session) -> "ExportPiece":
    """Writes the pieces to the file, and returns the last piece."""
    piece = None
    with temporary.open("r+b") as file, session.progress("Exporting") as progress:
        for piece in pieces:
            file.write(piece.data)
            before = piece.first_position - 1
            progress(piece.sent_position - before, piece.last_position - before)
        file.flush()
        os.fsync(file.fileno())
    if piece is None or piece.sent_position != piece.last_position:
        raise Failure("The server did not send the complete export.", Exit.FAULT)
    return piece


def _check_export(temporary: Path, keys: Keys) -> None:
    try:
        if keys:
            check_file(temporary, keys)
    except DoesNotHold as error:
        raise Failure(f"The export FAILED the check: {error}.", Exit.DOES_NOT_HOLD) from None


def _refuse_existing_file(path: Path) -> None:
    if os.path.lexists(path):
        raise Failure(f"{path} already exists, and an export never replaces a file.")


def _move_into_place(temporary: Path, path: Path) -> None:
    _refuse_existing_file(path)
    temporary.rename(path)
    with suppress(OSError):  # Not every system can sync a directory.
        descriptor = os.open(path.parent, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
