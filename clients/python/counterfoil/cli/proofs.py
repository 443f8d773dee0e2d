"""`counterfoil checkpoint`, `receipt`, `records`, `keys` and `accept-rollback`."""

import sys
from pathlib import Path
from typing import Annotated

from cyclopts import Parameter

from counterfoil.cli.checking import read_keys
from counterfoil.cli.frame import (
    Actor,
    App,
    Exit,
    Failure,
    IdempotencyKey,
    LedgerName,
    Session,
    printable,
)
from counterfoil.proof.attestations import follow_handovers
from counterfoil.proof.errors import DoesNotHold

Output = Annotated[
    Path | None, Parameter(alias="-o", help="A new file to write, instead of standard output.")
]


def register(app: App) -> None:
    for command in (checkpoint, receipt, records, keys, accept_rollback):
        app.command(command)


def checkpoint(*, ledger: LedgerName, output: Output = None, session: Session) -> None:
    """Get a checkpoint, which is a signed hash of all of a ledger's records so far."""
    result = session.client.proofs.get_checkpoint(ledger)
    if session.options.json and not output:
        session.show(result)
    else:
        _write_evidence(result.checkpoint, output)


def receipt(
    transaction_id: str, /, *, ledger: LedgerName, output: Output = None, session: Session
) -> None:
    """Get a receipt, which is a file that proves one transaction. `check` can check it offline."""
    text = session.client.proofs.get_receipt(ledger, transaction_id)
    if session.options.json and not output:
        text = "".join(line.strip(" ") for line in text.split("\n")) + "\n"
    _write_evidence(text, output)


def records(*, ledger: LedgerName, after: int = 0, session: Session) -> None:
    """List a ledger's records of every kind. --json also prints the content of each.

    Parameters
    ----------
    after
        Start after this position.
    """
    found = session.client.proofs.list_records(ledger, after_position=after)
    session.show(found, "position", "time=record_time", "key=key_id", "hash")


def keys(*, key: str | None = None, session: Session) -> None:
    """Print the server's verifier (public) keys, oldest first, in the form that `--key` reads.

    Parameters
    ----------
    key
        A key that you already trust, or a file of such keys. The command then prints only those
        keys and the later keys that they handed over to in signed notes.
    """
    trusted = read_keys(key) if key else None
    served = session.client.proofs.get_verifier_keys()
    lines = list(served.verifier_keys)
    if trusted:
        try:
            lines = [str(each) for each in follow_handovers(trusted, served.handovers)]
            if not set(served.verifier_keys[-1:]) <= set(lines):
                raise DoesNotHold("none of your keys has handed over to the server's current key")
        except DoesNotHold as error:
            raise Failure(
                f"The server's keys FAILED the check: {error}.", Exit.DOES_NOT_HOLD
            ) from None
    else:
        session.note(
            "These keys come from the server. Compare them with a key from the ledger's owner."
        )
    for line in lines:
        session.say(line, {"verifier_key": line})


def accept_rollback(
    *,
    ledger: LedgerName,
    reason: str,
    force: bool = False,
    idempotency_key: IdempotencyKey = None,
    actor: Actor = None,
    session: Session,
) -> None:
    """Accept that a ledger has permanently lost records, and start a new epoch from the rest.

    Parameters
    ----------
    reason
        Why the records were lost. The reason is recorded, and shown to anyone who watches the
        ledger.
    force
        Start a new epoch even if the ledger matches the server's stored checkpoint. Use this when
        the checkpoint was also restored from a backup.
    """
    key = session.key(idempotency_key)
    result = session.client.proofs.accept_rollback(
        ledger, reason, idempotency_key=key, force=force, actor=actor
    )
    epoch = result.epoch
    session.say(f"Epoch {epoch.number} of {ledger} begins at record {epoch.position:,}.", result)


def _write_evidence(text: str, output: Path | None) -> None:
    """Writes the exact bytes, but escapes them for a terminal. It never overwrites a file."""
    if output:
        with output.open("xb") as file:
            file.write(text.encode())
    elif sys.stdout.isatty():
        print(*map(printable, text.split("\n")), sep="\n", end="")
    elif binary := getattr(sys.stdout, "buffer", None):
        binary.write(text.encode())
        binary.flush()
    else:
        sys.stdout.write(text)
