"""Verifying one stretch of a chain, by deriving its rows again as the writer did.

The state before the stretch is read from the stored rows, which are themselves checked when the
earlier stretches are verified. So stretches can be checked in any order, in parallel, and in
bounded memory.
"""

from collections import Counter
from collections.abc import Iterator, Mapping
from contextlib import suppress
from decimal import Decimal
from typing import Any

import msgspec

from counterfoil_service.domain.chain.book import Book, Head, Ledger
from counterfoil_service.domain.chain.errors import Refusal
from counterfoil_service.domain.chain.private_data import PrivateDataState
from counterfoil_service.domain.chain.records import Event, Record, RecordKey, RecordRow, Row
from counterfoil_service.domain.chain.registry import row_types
from counterfoil_service.domain.chain.tree import TreeNodeRow
from counterfoil_service.integrity.verify.findings import MAX_FINDINGS, Damage, Finding, Report
from counterfoil_service.integrity.verify.private_data import check_private_data
from counterfoil_service.integrity.verify.seals import check_fields_are_known, check_seal
from counterfoil_service.store.postgres.citus import is_being_created
from counterfoil_service.store.postgres.database import Connection
from counterfoil_service.store.postgres.tables import by_table, table
from counterfoil_service.store.queries.loader import Loader
from counterfoil_service.store.queries.records import read_head, read_page, read_row
from counterfoil_service.store.queries.strays import repeated_positions, tables_with_rows

PAGE_RECORDS = 2_000
CACHED_BYTES = 32 * 2**20

# A value that the service never writes, such as NULL, NaN or the year 200000, can raise these.
_BAD_VALUE_ERRORS = (ValueError, TypeError, ArithmeticError, LookupError, AttributeError)

Values = tuple[Any, ...]


class Stretch(msgspec.Struct, frozen=True):
    """A range of one ledger's records, from position `after` + 1 to position `through`."""

    ledger: Ledger
    after: int
    through: int


class Replay:
    def __init__(
        self, connection: Connection, ledger: Ledger, keys: Mapping[str, RecordKey]
    ) -> None:
        self.findings: list[Finding] = []
        self.records_checked = 0
        self.private_data: Counter[PrivateDataState] = Counter()
        self._connection = connection
        self._ledger = ledger
        self._keys = keys
        self._book: Book | None = None

    async def check(self, after: int, through: int) -> None:
        """Checks the positions from `after` + 1 to `through`, each of which must hold a record."""
        limit = PAGE_RECORDS
        while after < through and len(self.findings) <= MAX_FINDINGS:
            found, checked = len(self.findings), self.records_checked
            try:
                reached = await self._check_page(after, through, limit)
                # A damaged record ends its page, so pages are kept short where there are many.
                after, limit = reached, min(2 * max(reached - after, 1), PAGE_RECORDS)
            except _BAD_VALUE_ERRORS as error:
                del self.findings[found:]
                self.records_checked, self._book = checked, None
                if limit == 1:
                    after += 1
                    self._report(after, Damage.RECORD_UNREADABLE, f"odd value: {error!s:.200}")
                limit = max(limit // 2, 1)  # Halve the page to find the record with that value.

    async def _check_page(self, after: int, through: int, limit: int) -> int:
        """Checks one page, stopping after a damaged record. Returns the last position checked."""
        rows = await read_page(self._connection, self._ledger, after, through, limit)
        if not rows and not after and await is_being_created(self._connection, self._ledger):
            return through
        next_stored = rows[0].position if rows else through + 1
        if next_stored > after + 1:
            span = f"records {after + 1} to {next_stored - 1} are"
            self._report(
                after + 1,
                Damage.RECORD_MISSING,
                f"{'the record is' if next_stored == after + 2 else span} missing",
            )
            return next_stored - 1
        book = await self._book_at(after, rows[0])
        records = list(self._trusted_records(book.head, rows))
        names = (name for record in records for name in record.event.account_names())
        loader = Loader(self._connection, book, names)
        reached = after + len(records)
        if self.findings and self.findings[-1].position > reached:
            reached += 1  # Count the damaged record that ended the page.
        for record in records:
            try:
                await loader.run(book.apply, record)
            except Refusal as refusal:
                self.findings = [f for f in self.findings if f.position <= record.position]
                self._report(record.position, Damage.RULE_BROKEN, refusal.message)
                reached = record.position
                break
        await self._compare_rows(book)
        applied = records[: book.head.position - after]
        found, states = await check_private_data(
            self._connection, self._ledger, applied, self._keys
        )
        self.findings += found
        self.private_data += states
        self.records_checked += reached - after
        return reached

    async def _book_at(self, position: int, next_row: RecordRow) -> Book:
        """Returns the book as of a position. After a damaged record, it is reloaded from rows."""
        if self._book is None or self._book.head.position != position:
            head = await read_head(self._connection, self._ledger, position)
            if head.position != position:  # That record is missing, which is reported separately.
                head = Head(position, next_row.previous_hash)
            self._book = Book(self._ledger, head)
        return self._book

    def _trusted_records(self, head: Head, rows: list[RecordRow]) -> Iterator[Record[Event]]:
        """Yields the records up to the first gap, or the first whose content cannot be trusted.

        It reports each bad seal and broken link on the way.
        """
        position, hash, time = head.position, head.hash, head.time
        for row in rows:
            position += 1
            if row.position != position:
                return
            record, faults = check_seal(self._ledger, row, self._keys)
            if row.previous_hash != hash:
                faults.append((Damage.LINK_BROKEN, f"it does not follow record {position - 1}"))
            elif row.time < time:
                faults.append((Damage.LINK_BROKEN, f"it is older than record {position - 1}"))
            for damage, message in faults:
                self._report(position, damage, message)
            if record is None:
                return
            yield record
            hash, time = row.hash, row.time

    async def _compare_rows(self, book: Book) -> None:
        """Reports each stored row that differs from the rows derived since the last comparison."""
        derived = by_table(book.rows)
        after, through = book.stored_position, book.head.position
        for position in await repeated_positions(self._connection, self._ledger, after, through):
            self._report(position, Damage.ROW_EXTRA, "records: two rows have this position")
        chain_damaged = any(f.damage is Damage.RECORD_MISSING for f in self.findings[-50:])
        in_use = await tables_with_rows(self._connection, self._ledger, after, through)
        for kind in row_types():
            if kind is RecordRow or (kind is TreeNodeRow and chain_damaged):
                continue
            if kind not in derived and kind.table not in in_use:
                continue
            stored = await table(kind).stored_between(
                self._connection, self._ledger, after, through
            )
            if stored != derived.get(kind, []):
                self._report_difference(kind, derived.get(kind, []), [tuple(row) for row in stored])
        book.mark_stored()
        book.newest.shrink_to(CACHED_BYTES)

    def _report_difference(
        self, kind: type[Row], derived: list[Values], stored: list[Values]
    ) -> None:
        missing = {values[0]: values for values in Counter(derived) - Counter(stored)}
        extra = {values[0]: values for values in Counter(stored) - Counter(derived)}
        for position in sorted(missing.keys() | extra.keys()):
            if position not in extra:
                self._report(position, Damage.ROW_MISSING, f"{kind.table}: a row is missing")
            elif position not in missing:
                self._report(
                    position, Damage.ROW_EXTRA, f"{kind.table}: a row comes from no record"
                )
            else:
                columns = zip(
                    kind.__struct_fields__, extra[position], missing[position], strict=True
                )
                changes = "; ".join(
                    f"{name} is {_format_value(found)}, not {_format_value(expected)}"
                    for name, found, expected in columns
                    if found != expected
                )
                self._report(position, Damage.ROW_CHANGED, f"{kind.table}: {changes:.400}")

    def _report(self, position: int, damage: Damage, message: str) -> None:
        self.findings.append(Finding(self._ledger.name, position, damage, message))


async def check_stretch(
    connection: Connection, stretch: Stretch, keys: Mapping[str, RecordKey]
) -> Report:
    replay = Replay(connection, stretch.ledger, keys)
    await replay.check(stretch.after, stretch.through)
    if replay.findings:  # The only cause may be a field from a newer release, which is not damage.
        with suppress(*_BAD_VALUE_ERRORS):
            if row := await read_row(connection, stretch.ledger, replay.findings[0].position):
                check_fields_are_known(stretch.ledger, row, keys)
    return Report(
        records_checked=replay.records_checked,
        findings=replay.findings,
        private_data=replay.private_data,
    )


def _format_value(value: object) -> str:
    if isinstance(value, bytes):
        return value.hex()[:64]
    if isinstance(value, Decimal):
        return f"{value:f}"[:80]
    return repr(str(value)[:80]) if isinstance(value, str) else str(value)
