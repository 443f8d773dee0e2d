"""Signed notes with Ed25519, as c2sp.org/signed-note defines them."""

import base64
import re
from collections.abc import Sequence
from contextlib import suppress
from hashlib import sha256

import msgspec
from cryptography.exceptions import InvalidSignature
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey, Ed25519PublicKey

from counterfoil.proof.errors import DoesNotHold

MAX_NOTE_CHARACTERS = 200_000
MAX_SIGNATURES = 100

_ED25519 = b"\x01"
_KEY = re.compile(r"([^\s+]+)\+[0-9a-f]{8}\+([A-Za-z0-9+/]{44})")
_SIGNATURE = re.compile(r"— ([^\s+]+) (\S{8,})")
_FORBIDDEN_CHARACTER = re.compile(r"[\x00-\x09\x0b-\x1f\ud800-\udfff]")


class UnknownSigner(DoesNotHold):
    """None of the keys that the checker trusts has signed the note."""


class VerifierKey(msgspec.Struct, frozen=True):
    """A public key. As text it is `name+id+key`."""

    name: str
    public_bytes: bytes

    @classmethod
    def parse(cls, text: str) -> "VerifierKey":
        """Raises ValueError and not `DoesNotHold`, because a key is not part of the evidence."""
        if match := _KEY.fullmatch(text):
            key = cls(match[1], base64.b64decode(match[2])[1:])
            if str(key) == text:
                return key
        raise ValueError(f"{text[:100]!r} is not a verifier key; copy all of NAME+ID+KEY")

    @property
    def id(self) -> bytes:
        return sha256(f"{self.name}\n".encode() + _ED25519 + self.public_bytes).digest()[:4]

    @property
    def label(self) -> str:
        """The key's name and id, which is enough for a person to tell keys apart."""
        return f"{self.name}+{self.id.hex()}"

    def signed(self, text: str, signature: bytes) -> bool:
        """Returns whether `signature` is this key's signature of the text."""
        try:
            Ed25519PublicKey.from_public_bytes(self.public_bytes).verify(signature, text.encode())
        except InvalidSignature:
            return False
        return True

    def __str__(self) -> str:
        return f"{self.label}+{to_base64(_ED25519 + self.public_bytes)}"


Keys = Sequence[VerifierKey]
"""The keys that the person checking trusts."""


class Signer:
    def __init__(self, name: str, seed: bytes) -> None:
        self._secret = Ed25519PrivateKey.from_private_bytes(seed)
        self.key = VerifierKey(name, self._secret.public_key().public_bytes_raw())

    def sign(self, text: str) -> str:
        """Returns the text as a signed note. The text must end in a newline."""
        if not text.endswith("\n") or _FORBIDDEN_CHARACTER.search(text):
            raise ValueError(
                "a note's text must end in a newline and have no other control character"
            )
        signature = self.key.id + self._secret.sign(text.encode())
        return f"{text}\n— {self.key.name} {to_base64(signature)}\n"


def parse_keys(text: str) -> list[VerifierKey]:
    """Parses one key on each line. It skips blank lines and lines that start with #."""
    lines = (line.strip() for line in text.splitlines())
    keys = [VerifierKey.parse(line) for line in lines if line and not line.startswith("#")]
    if not keys:
        raise ValueError("it contains no verifier key")
    return keys


def open_note(note: str, keys: Keys, what: str = "the note") -> tuple[str, VerifierKey]:
    """Returns a note's text and the trusted key that signed it. `what` names it in errors."""
    text, signatures = split_note(note, what)
    signers = []
    for name, signature in dict.fromkeys(signatures):
        for key in keys:
            if (key.name, key.id) == (name, signature[:4]):
                if not key.signed(text, signature[4:]):
                    raise DoesNotHold(f"{what} was changed after it was signed")
                signers.append(key)
    if not signers:
        name, signature = signatures[0]
        raise UnknownSigner(
            f"{what} is not signed by the key that you gave; it names the key "
            f"{name:.80}+{signature[:4].hex()}"
        )
    return text, signers[0]


def split_note(note: str, what: str = "the note") -> tuple[str, list[tuple[str, bytes]]]:
    """Returns a note's text, and each signature with its key's name. It verifies nothing."""
    if len(note) > MAX_NOTE_CHARACTERS:
        raise DoesNotHold(f"{what} is not a well-formed signed note: it is too long")
    text, blank_line, block = note.rpartition("\n\n")
    *lines, rest = block.split("\n")
    matches = [match for line in lines if (match := _SIGNATURE.fullmatch(line))]
    if (
        blank_line
        and not rest
        and 0 < len(matches) == len(lines) <= MAX_SIGNATURES
        and not _FORBIDDEN_CHARACTER.search(note)
    ):
        with suppress(ValueError):
            return text + "\n", [(match[1], from_base64(match[2])) for match in matches]
    raise DoesNotHold(f"{what} is not a well-formed signed note")


def to_base64(data: bytes) -> str:
    return base64.b64encode(data).decode()


def from_base64(text: str) -> bytes:
    """Accepts only the encoding that `to_base64` gives, so that no character can be altered."""
    data = base64.b64decode(text)
    if to_base64(data) != text:
        raise ValueError("not canonical base64")
    return data
