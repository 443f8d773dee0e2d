"""`counterfoil check`, which needs no server."""

from pathlib import Path
from typing import Annotated

import msgspec
from cyclopts import Parameter

from counterfoil.cli.frame import App, Exit, Failure, Session
from counterfoil.proof.checking import check_file
from counterfoil.proof.errors import DoesNotHold
from counterfoil.proof.key_files import load_keys
from counterfoil.proof.notes import VerifierKey
from counterfoil.proof.verdicts import Verdict

TrustedKey = Annotated[
    str,
    Parameter(
        metavar="KEY",
        help="The issuer's verifier key, or a file with one key on each line. Get it directly "
        "from the issuer, and never together with the evidence.",
    ),
]


def register(app: App) -> None:
    app.command(check)


def check(file: Path, /, *, key: TrustedKey, session: Session) -> None:
    """Check that a receipt, statement, report, export or checkpoint is genuine.

    This needs no server. It exits with 1 if the file fails the check.
    """
    keys = read_keys(key)
    try:
        verdict = check_file(file, keys)
    except DoesNotHold as error:
        session.say(f"The file FAILED the check: {error}.", {"holds": False, "problem": str(error)})
        session.say("Do not rely on it. Ask its issuer for the file and the key again.")
        raise Failure(code=Exit.DOES_NOT_HOLD) from None
    session.say(verdict.headline, {"holds": True, **msgspec.structs.asdict(verdict)})
    _print_sections(verdict, session)


def read_keys(given: str) -> list[VerifierKey]:
    try:
        return load_keys(given)
    except ValueError as error:
        raise Failure(f"--key: {error}.") from None


def _print_sections(verdict: Verdict, session: Session) -> None:
    sections = {
        "It says:": verdict.shown,
        "Proved (the issuer cannot change this without it being noticed):": verdict.proved,
        "Only signed (you have the issuer's word for this):": verdict.only_signed,
        "Not checked (the file cannot tell you this):": verdict.not_shown,
        "Details for auditors:": verdict.for_auditors,
    }
    for heading, lines in sections.items():
        if lines:
            for line in ["", heading, *(f"  {line}" for line in lines)]:
                session.say(line)
