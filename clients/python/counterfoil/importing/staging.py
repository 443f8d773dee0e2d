"""Holds a journal in a temporary SQLite file during an import, so that memory use stays low."""

import sqlite3
from collections.abc import Iterable, Iterator
from hashlib import sha256
from itertools import groupby, islice
from typing import Any, NamedTuple

import msgspec

from counterfoil.importing.journal import MAX_ENTRIES, Line, Transaction

# lines: the rows of the file.
# staged: the transactions of the file.
# posted: the transactions that earlier imports put in the ledger.
# missing: the posted transactions of this journal that the file no longer has unchanged.
# unposted: the staged transactions whose date and number are not in the ledger.
# moved: the unposted transactions that seem to be missing ones with a new date or number.
_SCHEMA = f"""
    PRAGMA journal_mode = OFF;
    PRAGMA temp_store = FILE;
    CREATE TABLE lines ({", ".join(Line._fields)});
    CREATE TABLE staged (day, number, line, digest, body, PRIMARY KEY (day, number));
    CREATE TABLE posted (day, number, digest, journal, id, PRIMARY KEY (day, number));
    CREATE TABLE missing (day, number, digest, id);
    CREATE INDEX missing_by_number ON missing (number);
    CREATE INDEX missing_by_digest ON missing (day, digest);
    CREATE VIEW unposted AS SELECT * FROM staged
        WHERE NOT EXISTS (SELECT 1 FROM posted WHERE (day, number) = (staged.day, staged.number));
    CREATE TABLE moved (day, number, id, PRIMARY KEY (day, number));
"""

# An unposted transaction counts as moved if a missing one has the same number, or has the same date
# and content.
_FIND_MOVED = """
    INSERT INTO missing
    SELECT day, number, posted.digest, id FROM posted LEFT JOIN staged USING (day, number)
    WHERE staged.digest IS NOT posted.digest
        AND journal IN (SELECT journal FROM posted JOIN staged USING (day, number));
    INSERT INTO moved
    SELECT day, number, coalesce(
        (SELECT id FROM missing WHERE (day, digest) = (unposted.day, unposted.digest)),
        (SELECT id FROM missing WHERE number = unposted.number)
    ) AS former FROM unposted WHERE former IS NOT NULL;
"""
_CHANGED = """
    SELECT body, id, false FROM staged JOIN posted USING (day, number)
    WHERE staged.digest <> posted.digest
    UNION ALL
    SELECT body, id, true FROM staged JOIN moved USING (day, number)
"""
_TO_POST = """
    FROM unposted
    WHERE NOT EXISTS (SELECT 1 FROM moved WHERE (day, number) = (unposted.day, unposted.number))
"""

_decode = msgspec.msgpack.Decoder(Transaction).decode


class Posted(NamedTuple):
    """A transaction that an earlier import put in the ledger."""

    day: str
    number: str
    digest: bytes
    journal: str
    id: str


class Staging:
    def __init__(self) -> None:
        # An empty name gives a private temporary file, which SQLite deletes when it is closed.
        self._database = sqlite3.connect("")
        self._database.executescript(_SCHEMA)

    def close(self) -> None:
        self._database.close()

    def add_lines(self, lines: Iterable[Line]) -> None:
        self._insert("lines", len(Line._fields), lines)

    def grouped_lines(self) -> Iterator[list[Line]]:
        """Yields the lines of each transaction that has no invalid row.

        It yields at most one line more than the limit, so the caller can tell that there are too
        many.
        """
        rows = self._database.execute(
            "SELECT * FROM lines WHERE number NOT IN (SELECT number FROM lines WHERE account = '') "
            "ORDER BY day, number, line"
        )
        for _, group in groupby(map(Line._make, rows), lambda line: line[:2]):
            yield list(islice(group, MAX_ENTRIES + 1))

    def add_transactions(self, transactions: Iterable[Transaction]) -> None:
        encode = msgspec.msgpack.encode
        rows = (
            (each.day, each.number, each.line, each.digest(), encode(each)) for each in transactions
        )
        self._insert("staged", 5, rows)

    def add_posted(self, posted: Iterable[Posted]) -> None:
        self._insert("posted", len(Posted._fields), posted)

    def span(self) -> tuple[str, str]:
        """Returns the first and last date of the staged transactions."""
        first = self._scalar("SELECT min(day) FROM staged")
        last = self._scalar("SELECT max(day) FROM staged")
        return first, last

    def count(self) -> int:
        return int(self._scalar("SELECT count(*) FROM staged"))

    def count_to_post(self) -> int:
        return int(self._scalar(f"SELECT count(*) {_TO_POST}"))

    def changed(self) -> Iterator[tuple[Transaction, str, bool]]:
        """Yields each transaction that was edited after it was imported.

        With it come its id in the ledger, and whether its date or number is what changed.
        """
        self._database.executescript(_FIND_MOVED)
        for body, id, moved in self._database.execute(_CHANGED):
            yield _decode(body), id, moved

    def to_post(self) -> Iterator[tuple[Transaction, int]]:
        """Yields each new transaction and its size in bytes, by date and then in file order."""
        for (body,) in self._database.execute(f"SELECT body {_TO_POST} ORDER BY day, line"):
            yield _decode(body), len(body)

    def journal(self) -> str:
        """Returns an id for this journal, which stays the same as rows are added to the file.

        The id is taken from an earlier import if there is one. Otherwise it is a hash of the
        content, so two imports that run at the same time agree on it.
        """
        known = "SELECT min(journal) FROM posted JOIN staged USING (day, number)"
        if journal := self._scalar(known):
            return str(journal)
        hash = sha256()
        for row in self._database.execute("SELECT day, number, digest FROM staged ORDER BY 1, 2"):
            hash.update(msgspec.msgpack.encode(row))
        return hash.hexdigest()[:16]

    def _insert(self, table: str, width: int, rows: Iterable[tuple[Any, ...]]) -> None:
        self._database.executemany(f"INSERT INTO {table} VALUES ({', '.join('?' * width)})", rows)

    def _scalar(self, query: str) -> Any:
        return self._database.execute(query).fetchone()[0]
