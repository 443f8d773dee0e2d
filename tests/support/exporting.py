"""Exports for tests: real ones, and ones that someone has edited."""

import gzip

from counterfoil.proof.notes import VerifierKey


def save(api, path, **fields):
    path.write_bytes(b"".join(piece.data for piece in api.Export(**fields)))
    return path


def keys_of(api):
    return [VerifierKey.parse(key) for key in api.GetVerifierKeys().verifier_keys]


def lines_of(path):
    return gzip.decompress(path.read_bytes()).splitlines(keepends=True)


def rewritten(path, lines):
    edited = path.with_name("edited.gz")
    edited.write_bytes(gzip.compress(b"".join(lines), 1))
    return edited
