"""How private data is hashed. docs/reference/record-format.md is the specification."""

from hashlib import sha256

_TAG = b"counterfoil/private-data/1\0"


def private_data_hash(content: bytes) -> str:
    """Returns the hash by which a record commits to its private data.

    The content includes a random salt of its own. Once that is erased, the hash confirms no guess.
    """
    return sha256(_TAG + content).hexdigest()
