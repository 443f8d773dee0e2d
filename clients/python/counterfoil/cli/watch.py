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
    """Demand a proof that each new checkpoint extends the last. Exits 1 on a fork, or damage.

    The first look has the server verify the whole ledger. Each look asks it for open incidents.

    Parameters
    ----------
    state
        The file that keeps the last checkpoint seen. By default LEDGER.checkpoint.
    since
        An earlier receipt, packet, export or checkpoint, to hold the server to as well.
    once
        Look once and exit, as from cron.
    interval
        The pause between looks.
    patience
        Exit 6 when the server has given no answer for this long. Verify may take as long.
    accept_epoch
        Go on in this epoch, once you have looked into the rollback that began it.
    skip_verify
        Leave out that first Verify, as when cron looks often at a large ledger.
    """
    watcher = Watcher(session.client, ledger, read_keys(key))
    looks = _Looks(session, watcher, ledger, state or Path(f"{ledger}.checkpoint"), accept_epoch)
    answered = time.monotonic()
    verify = None if skip_verify else partial(_verify, session, watcher, patience, once=once)
    while True:
        try:
            looks.look(since, verify)
            answered, since, verify = time.monotonic(), None, None
        except errors.CounterfoilError as error:
            out_of_patience = once or time.monotonic() - answered > patience
            if out_of_patience or exit_code(error) is not Exit.NO_ANSWER:
                raise
            session.note(f"No answer, so nothing is proved; trying again. {error.message}")
        except DoesNotHold as error:
            raise Failure(f"The checkpoint does NOT hold: {error}.", Exit.DOES_NOT_HOLD) from None
        except Damaged as error:
            message = f"DAMAGED: the server says that {ledger} is damaged: {error}."
            raise Failure(message, Exit.DOES_NOT_HOLD) from None
        if once:
            return
        time.sleep(interval)


def _verify(session: Session, watcher: Watcher, patience: float, *, once: bool) -> None:
    """A server must not be able to end the watching by never finishing this."""
    try:
        watcher.check_verifies(patience)
    except errors.DeadlineExceededError:
        late = f"Verify did not finish in {patience:g} seconds. Allow more with --patience."
        if once:
            raise Failure(late, Exit.NO_ANSWER) from None
        session.note(f"{late} Going on with checkpoints and incidents alone.")


class _Looks:
    def __init__(
        self, session: Session, watcher: Watcher, ledger: str, state: Path, accept_epoch: int | None
    ) -> None:
        self._session = session
        self._watcher = watcher
        self._ledger = ledger
        self._state = state
        self._accept_epoch = accept_epoch
        self._last: Checkpoint | None = None

    def look(self, since: Path | None, verify: Callable[[], None] | None) -> None:
        """What was seen is read before the server is asked, so that it cannot be the newer."""
        trusted, last = len(self._watcher.keys), self._last
        kept = last or (self._read(self._state) if self._state.exists() else None)
        earlier = [each for each in (kept, self._read(since) if since else None) if each]
        try:
            served = self._session.client.proofs.get_checkpoint(self._ledger)
        except errors.NotFoundError:
            if earlier:
                raise DoesNotHold("the server no longer has the ledger that it covers") from None
            raise
        latest = self._watcher.open(served.checkpoint)
        for key in self._watcher.keys[trusted:]:
            self._session.note(f"A key that you trust has handed over to {key}")
        extended = [each.size for each in earlier if self._compare(each, latest, served.epoch)]
        if latest != kept:
            _keep(self._state, latest.note)
        self._watcher.check_no_incident()
        if verify:
            verify()
        if latest != last:
            self._report(latest, extended)
        self._last = latest

    def _read(self, path: Path) -> Checkpoint:
        try:
            try:
                verdict = check_file(path, self._watcher.keys)
            except UnknownSigner:
                self._watcher.follow_handovers()
                verdict = check_file(path, self._watcher.keys)
            return self._watcher.open(verdict.checkpoint)
        except DoesNotHold as error:
            raise Failure(f"{path} does NOT hold: {error}.", Exit.DOES_NOT_HOLD) from None

    def _compare(self, earlier: Checkpoint, latest: Checkpoint, epoch: "Epoch | None") -> bool:
        """Whether `latest` is proved to extend `earlier`. An accepted epoch need not."""
        try:
            self._watcher.check_extends(earlier, latest)
        except NewEpoch as error:
            number = latest.origin.epoch
            fate = "are proved unchanged" if error.carried_over else "are NOT all proved to remain"
            lines = [f"NEW EPOCH: {error}. The {earlier.size:,} records seen before {fate}."]
            if epoch:
                carried = f"{epoch.position - 1:,} records were carried over"
                lines.append(f"The server says that {carried}, and why: {epoch.reason!r}")
            lines.append(self._keep_both(earlier, latest))
            if number != self._accept_epoch:
                lines.append(f"Once you have looked into it, go on with --accept-epoch {number}.")
                raise Failure("\n".join(lines), Exit.DOES_NOT_HOLD) from None
            for line in lines:
                self._session.note(line)
            return error.carried_over
        except DoesNotHold as error:
            kept = self._keep_both(earlier, latest)
            raise Failure(f"FORK: {error}.\n{kept}", Exit.DOES_NOT_HOLD) from None
        return True

    def _keep_both(self, earlier: Checkpoint, latest: Checkpoint) -> str:
        pair = sha256((earlier.note + latest.note).encode()).hexdigest()[:8]
        directory = self._state.with_name(f"{self._state.name}.fork-{pair}")
        try:
            directory.mkdir(exist_ok=True)
            _keep(directory / "earlier.checkpoint", earlier.note)
            _keep(directory / "later.checkpoint", latest.note)
        except OSError as error:  # A full disk must not hide the alarm, or lose the evidence.
            return f"Copy both checkpoints from here ({error}):\n{earlier.note}\n{latest.note}"
        return f"Both signed checkpoints are kept in {directory}"

    def _report(self, latest: Checkpoint, extended: list[int]) -> None:
        sizes = " and the ".join(f"{size:,}" for size in sorted(set(extended)))
        proved = f"The {sizes} seen before are unchanged." if sizes else "Watching from here."
        epoch = latest.origin.epoch
        self._session.say(
            f"{self._ledger} has {latest.size:,} records, in epoch {epoch}. {proved}",
            {"ledger": self._ledger, "epoch": epoch, "size": latest.size, "extends": extended},
        )


def _keep(path: Path, note: str) -> None:
    """Replaces the file whole or not at all."""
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
