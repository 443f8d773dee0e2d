"""Saves, reads and edits export files."""

import gzip

from counterfoil.proof.checking import check_file
from counterfoil.proof.notes import VerifierKey
from tests.support.harness import query
from tests.support.tables import TABLES


def save(api, path, **fields):
    path.write_bytes(b"".join(piece.data for piece in api.Export(**fields)))
    return path


def keys_of(api):
    return [VerifierKey.parse(key) for key in api.GetVerifierKeys().verifier_keys]


def span(path, api):
    """Checks an export, and returns its first and last position."""
    facts = check_file(path, keys_of(api)).facts
    return facts["first_position"], facts["last_position"]


def lines_of(path):
    return gzip.decompress(path.read_bytes()).splitlines(keepends=True)


def rewritten(path, lines):
    """Writes the lines as a new export beside `path`, and returns the new file's path."""
    edited = path.with_name("edited.gz")
    edited.write_bytes(gzip.compress(b"".join(lines), 1))
    return edited


def stored_rows(database, ledger, without=()):
    """Returns a ledger's rows in every table, without `ledger_id`, which differs by database."""
    selects = " UNION ALL ".join(
        f"SELECT '{table}' || (to_jsonb(t) - $2::text[])::text FROM {table} t "
        "WHERE ledger_id = (SELECT ledger_id FROM ledger.ledgers WHERE name = $1)"
        for table in TABLES
    )
    rows = query(database.admin_url, selects, ledger, ["ledger_id", *without])
    return sorted(text for (text,) in rows)
