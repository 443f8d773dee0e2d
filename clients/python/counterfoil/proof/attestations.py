"""Attestations are signed notes in which a server states something that it cannot prove.

The second line of an attestation names its purpose, and is never a number. So an attestation cannot
be mistaken for a checkpoint, or for an attestation with another purpose.
"""

import re
from collections.abc import Sequence

from counterfoil.proof.errors import DoesNotHold
from counterfoil.proof.notes import Keys, Signer, UnknownSigner, VerifierKey, open_note

MAX_HANDOVERS = 1_000

_HEADING = "counterfoil attestation"
_PURPOSE = re.compile(r"[a-z][a-z-]*/[1-9][0-9]*")
_HANDOVER = "key-handover/1"


def attest(signer: Signer, purpose: str, lines: Sequence[str]) -> str:
    """Signs the lines for a purpose such as `receipt/1`.

    Never pass a user's text as a line. Pass its hash instead.
    """
    if not _PURPOSE.fullmatch(purpose) or any(not line or "\n" in line for line in lines):
        raise ValueError(
            "an attestation needs a purpose such as receipt/1, and non-empty lines without line "
            "breaks"
        )
    return signer.sign("\n".join([_HEADING, purpose, *lines, ""]))


def open_attestation(note: str, keys: Keys, purpose: str) -> list[str]:
    """Returns the attested lines, if a trusted key signed them for this purpose."""
    lines = open_note(note, keys, "the attestation")[0].split("\n")
    if lines[:2] != [_HEADING, purpose]:
        raise DoesNotHold(f"the signed note is not an attestation for {purpose}")
    return lines[2:-1]


def hand_over(old: Signer, new: VerifierKey) -> str:
    """Returns a handover, which is a note in which the old key names the key that replaces it."""
    return attest(old, _HANDOVER, [str(new)])


def follow_handovers(keys: Keys, handovers: Sequence[str]) -> list[VerifierKey]:
    """Returns the trusted keys, followed by every key that a trusted key handed over to.

    `handovers` must be ordered from oldest to newest.
    """
    if len(handovers) > MAX_HANDOVERS:
        raise DoesNotHold(f"there are over {MAX_HANDOVERS:,} handovers, too many to check")
    trusted = list(keys)
    for note in handovers:
        try:
            (line,) = open_attestation(note, trusted, _HANDOVER)
            successor = VerifierKey.parse(line)
        except UnknownSigner:
            continue
        except ValueError:
            raise DoesNotHold("a handover does not name exactly one valid key") from None
        if successor not in trusted:
            trusted.append(successor)
    return trusted
