"""Reads the keys that a person gives with `--key`."""

from pathlib import Path

from counterfoil.proof.documents import decode_text
from counterfoil.proof.errors import DoesNotHold
from counterfoil.proof.notes import VerifierKey, parse_keys

_MAX_KEY_FILE_BYTES = 2**20


def load_keys(given: str) -> list[VerifierKey]:
    """Parses `given` as a key, or else reads the file of keys that it names. Raises ValueError.

    Text that looks like a key is never treated as a file name, because a forger could send a file
    of that name along with the evidence.
    """
    if not given.strip() or (given.count("+") > 1 and "/" not in given.partition("+")[0]):
        return parse_keys(given)
    try:
        with Path(given).open("rb") as file:
            return parse_keys(decode_text(file.read(_MAX_KEY_FILE_BYTES)))
    except OSError as error:
        raise ValueError(
            f"it is neither a verifier key (NAME+ID+KEY) nor a file of keys: {error.strerror}"
        ) from None
    except (ValueError, DoesNotHold) as error:
        raise ValueError(f"in {given}, {error}") from None
