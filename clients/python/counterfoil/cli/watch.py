"""`counterfoil watch`."""

import os
import time
from collections.abc import Callable
from functools import partial
from hashlib import sha256
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from cyclopts import Parameter, validators

from counterfoil import errors
from counterfoil.cli.checking import TrustedKey, read_keys
from counterfoil.cli.frame import App, Exit, Failure, LedgerName, Session
from counterfoil.cli.frame.exits import exit_code
from counterfoil.proof.checking import check_file
from counterfoil.proof.checkpoints import Checkpoint
from counterfoil.proof.errors import DoesNotHold
from counterfoil.proof.notes import UnknownSigner
from counterfoil.watching import Damaged, NewEpoch, Watcher

if TYPE_CHECKING:
    from counterfoil.proofs import Epoch

Seconds = Annotated[float, Parameter(metavar="SECONDS", validator=validators.Number(gt=0, lte=1e7))]


def register(app: App) -> None:
    app.command(watch)


def watch(
    *,
    ledger: LedgerName,
    key: TrustedKey,
    state: Path | None = None,
    since: Path | None = None,
    once: bool = False,
    interval: Seconds = 10,
    patience: Seconds = 600,
    accept_epoch: int | None = None,
    skip_verify: bool = False,
    session: Session,
) -> None:
    """Keep checking that a ledger's history is never rewritten. Exits with 1 on a fork or damage.

    Each poll fetches the newest checkpoint, requires a proof that it extends the previous one, and
    asks whether an incident is open. The first poll also has the server verify the whole ledger.

    Parameters
    ----------
    state
        The file that stores the last checkpoint seen. The default is LEDGER.checkpoint.
    since
        An earlier receipt, packet, export or checkpoint. The server must also prove that the ledger
        still has every record that this file covers.
    once
        Poll once and exit, for example when run from cron.
    interval
        The pause between polls.
    patience
        Exit with 6 if the server does not answer for this long. This is also the time limit for
        verifying the whole ledger.
    accept_epoch
        Continue in this new epoch. Investigate the rollback that started it first.
    skip_verify
        Do not verify the whole ledger on the first poll. Use this when cron polls a large ledger
        often.
    """
    watcher = Watcher(session.client, ledger, read_keys(key))
    poller = _Poller(session, watcher, ledger, state or Path(f"{ledger}.checkpoint"), accept_epoch)
    last_answer_time = time.monotonic()
    verify = None if skip_verify else partial(_verify, session, watcher, patience, once=once)
    while True:
        try:
            poller.poll(since, verify)
            last_answer_time, since, verify = time.monotonic(), None, None
        except errors.CounterfoilError as error:
            give_up = once or time.monotonic() - last_answer_time > patience
            if give_up or exit_code(error) is not Exit.NO_ANSWER:
                raise
            session.note(f"No answer, so nothing was checked. Trying again. {error.message}")
        except DoesNotHold as error:
            raise Failure(
                f"The checkpoint FAILED the check: {error}.", Exit.DOES_NOT_HOLD
            ) from None
        except Damaged as error:
            message = f"DAMAGED: the server says that {ledger} is damaged: {error}."
            raise Failure(message, Exit.DOES_NOT_HOLD) from None
        if once:
            return
        time.sleep(interval)


def _verify(session: Session, watcher: Watcher, patience: float, *, once: bool) -> None:
    """Runs Verify with a time limit, so that a server cannot stall the watch by never finishing."""
    try:
        watcher.check_verifies(patience)
    except errors.DeadlineExceededError:
        message = f"Verify did not finish in {patience:g} seconds. Allow more time with --patience."
        if once:
            raise Failure(message, Exit.NO_ANSWER) from None
        session.note(f"{message} From now on, only checkpoints and incidents are checked.")


class _Poller:
    def __init__(
        self, session: Session, watcher: Watcher, ledger: str, state: Path, accept_epoch: int | None
    ) -> None:
        self._session = session
        self._watcher = watcher
        self._ledger = ledger
        self._state = state
        self._accept_epoch = accept_epoch
        self._last: Checkpoint | None = None

    def poll(self, since: Path | None, verify: Callable[[], None] | None) -> None:
        """Checks the server's newest checkpoint against the earlier ones.

        The earlier ones are read before the server is asked, so that they cannot be newer than its
        answer.
        """
        known_key_count, last = len(self._watcher.keys), self._last
        saved = last or (self._read_checkpoint(self._state) if self._state.exists() else None)
        earlier = [
            each for each in (saved, self._read_checkpoint(since) if since else None) if each
        ]
        try:
            served = self._session.client.proofs.get_checkpoint(self._ledger)
        except errors.NotFoundError:
            if earlier:
                raise DoesNotHold("the server no longer has the ledger that it covers") from None
            raise
        latest = self._watcher.open(served.checkpoint)
        for key in self._watcher.keys[known_key_count:]:
            self._session.note(f"A key that you trust has handed over to {key}")
        extended = [
            each.size for each in earlier if self._check_extends(each, latest, served.epoch)
        ]
        if latest != saved:
            _write_atomically(self._state, latest.note)
        self._watcher.check_no_incident()
        if verify:
            verify()
        if latest != last:
            self._report(latest, extended)
        self._last = latest

    def _read_checkpoint(self, path: Path) -> Checkpoint:
        try:
            try:
                verdict = check_file(path, self._watcher.keys)
            except UnknownSigner:
                self._watcher.follow_handovers()
                verdict = check_file(path, self._watcher.keys)
            return self._watcher.open(verdict.checkpoint)
        except DoesNotHold as error:
            raise Failure(f"{path} FAILED the check: {error}.", Exit.DOES_NOT_HOLD) from None

    def _check_extends(
        self, earlier: Checkpoint, latest: Checkpoint, epoch: "Epoch | None"
    ) -> bool:
        """Returns whether `latest` is proved to extend `earlier`, or raises `Failure`.

        It returns False only for a new epoch that the user has accepted.
        """
        try:
            self._watcher.check_extends(earlier, latest)
        except NewEpoch as error:
            number = latest.origin.epoch
            outcome = (
                "are proved unchanged" if error.carried_over else "are NOT all proved to remain"
            )
            lines = [f"NEW EPOCH: {error}. The {earlier.size:,} records seen before {outcome}."]
            if epoch:
                carried = f"{epoch.position - 1:,} records were carried over"
                lines.append(
                    f"The server says that {carried}. The reason given is: {epoch.reason!r}"
                )
            lines.append(self._save_both(earlier, latest))
            if number != self._accept_epoch:
                lines.append(f"After you have investigated, continue with --accept-epoch {number}.")
                raise Failure("\n".join(lines), Exit.DOES_NOT_HOLD) from None
            for line in lines:
                self._session.note(line)
            return error.carried_over
        except DoesNotHold as error:
            where_saved = self._save_both(earlier, latest)
            raise Failure(f"FORK: {error}.\n{where_saved}", Exit.DOES_NOT_HOLD) from None
        return True

    def _save_both(self, earlier: Checkpoint, latest: Checkpoint) -> str:
        pair = sha256((earlier.note + latest.note).encode()).hexdigest()[:8]
        directory = self._state.with_name(f"{self._state.name}.fork-{pair}")
        try:
            directory.mkdir(exist_ok=True)
            _write_atomically(directory / "earlier.checkpoint", earlier.note)
            _write_atomically(directory / "later.checkpoint", latest.note)
        except OSError as error:  # A full disk must not hide the alarm, or lose the evidence.
            notes = f"{earlier.note}\n{latest.note}"
            return f"Saving failed ({error}). Copy both checkpoints from here:\n{notes}"
        return f"Both signed checkpoints are kept in {directory}"

    def _report(self, latest: Checkpoint, extended: list[int]) -> None:
        sizes = " and the ".join(f"{size:,}" for size in sorted(set(extended)))
        proved = (
            f"The {sizes} records seen before are unchanged." if sizes else "Watching from here."
        )
        epoch = latest.origin.epoch
        self._session.say(
            f"{self._ledger} has {latest.size:,} records, in epoch {epoch}. {proved}",
            {"ledger": self._ledger, "epoch": epoch, "size": latest.size, "extends": extended},
        )


def _write_atomically(path: Path, note: str) -> None:
    """Replaces the file completely, or leaves it as it was."""
    temporary = path.with_name(f".{path.name}.{os.getpid()}")
    try:
        with temporary.open("wb") as file:
            file.write(note.encode())
            file.flush()
            os.fsync(file.fileno())
        temporary.replace(path)
    except OSError as error:
        temporary.unlink(missing_ok=True)
        raise OSError(error.errno, error.strerror, str(path)) from None
