"""Rebuilding a ledger's rows from its signed records. Repair never signs a record."""

from collections.abc import Mapping, Sequence
from contextlib import suppress

from msgspec.structs import replace

from counterfoil_service.domain.chain.book import Book, Head, Ledger
from counterfoil_service.domain.chain.errors import Refusal
from counterfoil_service.domain.chain.ledgers import LedgerCreated
from counterfoil_service.domain.chain.records import Event, Record, RecordKey, RecordRow
from counterfoil_service.domain.chain.registry import open_record
from counterfoil_service.features.incidents.repair_queries import UNREADABLE_VALUE_ERRORS, RowEditor
from counterfoil_service.integrity.verify.seals import check_seal
from counterfoil_service.store.postgres.database import Connection
from counterfoil_service.store.postgres.tables import END_OF_CHAIN
from counterfoil_service.store.queries.ledgers import find_ledger
from counterfoil_service.store.queries.loader import Loader
from counterfoil_service.store.queries.records import read_page, read_row
from counterfoil_service.store.queries.strays import rows_outside_chain

PAGE_RECORDS = 1_000


class Repair:
    """Takes each record from the database if it is valid there, and otherwise from a backup."""

    def __init__(
        self, editor: RowEditor, backups: Sequence[Connection], keys: Mapping[str, RecordKey]
    ) -> None:
        self._editor = editor
        self._sources = [editor.connection, *backups]
        self._keys = keys

    async def ledgers(self) -> list[Ledger]:
        """Returns every ledger, with the name and uid that its first record gives it.

        The table of ledgers may itself be damaged, so it is used only for a ledger whose first
        record has no valid copy.
        """
        found: dict[int, Ledger] = {}
        for source in self._sources:
            query = "SELECT ledger_id FROM ledger.records WHERE position = 1"
            for (id,) in await source.fetch(query):
                if id not in found and (ledger := await self._ledger_from_first_record(source, id)):
                    found[id] = ledger
        listed = "SELECT ledger_id, name, uid FROM ledger.ledgers WHERE ledger_id <> ALL($1)"
        unverified = [Ledger(*row) for row in await self._sources[0].fetch(listed, list(found))]
        return sorted([*found.values(), *unverified], key=lambda ledger: ledger.name)

    async def repair_ledger(self, ledger: Ledger, cut_after: int | None) -> tuple[int, str]:
        """Repairs a ledger, first removing everything after `cut_after` if that is given.

        Returns the position up to which the ledger is now sound, and why the repair stopped there.
        The reason is empty if it reached the end.
        """
        await self._editor.remove_outside(ledger, cut_after)
        head, problem = Head(), await self._restore_ledger_row(ledger)
        last = END_OF_CHAIN if cut_after is None else cut_after
        while not problem and (copies := await self._next_copies(ledger, head.position, last)):
            book = Book(ledger, head)
            problem = await self._apply_copies(book, copies)
            await self._editor.store(book)
            head = book.head
        if not problem and await rows_outside_chain(self._sources[0], ledger):
            problem = "there are rows of later records, and no sound copy of those records"
        return head.position, problem

    async def _restore_ledger_row(self, ledger: Ledger) -> str:
        """Restores the ledger's row, even if another ledger's row was given its name.

        That other ledger's row is then restored too, because without one all of its records would
        look like orphans. Returns why this failed, or an empty string.
        """
        claimant: Ledger | None = ledger
        while claimant:
            holder = await self._other_holder_of_name(claimant)
            if holder and holder.name == claimant.name:
                return f"the signed records of ledger #{holder.id} name it {holder.name} too"
            book = Book(claimant, Head())
            await self._apply_copies(book, await self._next_copies(claimant, 0, 1))
            await self._editor.store(book)
            claimant = holder
        return ""

    async def _other_holder_of_name(self, ledger: Ledger) -> Ledger | None:
        """Returns the other ledger whose row has this one's name, as its first record names it.

        Returns None if there is no such ledger, or if its first record has no valid copy.
        """
        listed = await find_ledger(self._editor.connection, ledger.name)
        if listed and listed.id != ledger.id:
            for source in self._sources:
                if holder := await self._ledger_from_first_record(source, listed.id):
                    return holder
        return None

    async def _apply_copies(self, book: Book, copies: list[list[RecordRow]]) -> str:
        """Applies the first valid copy of each record. Returns why it stopped early, if it did."""
        loader = Loader(self._editor.connection, book)
        for rows in copies:
            sound = next(filter(None, (self._check_next_record(book, row) for row in rows)), None)
            if sound is None:
                return f"there is no sound copy of record {book.head.position + 1}"
            record, row = sound
            try:
                await loader.run(book.apply, record)
            except Refusal as refusal:
                return f"record {row.position} breaks a rule: {refusal}"
            book.put(row)
        return ""

    def _check_next_record(
        self, book: Book, row: RecordRow
    ) -> tuple[Record[Event], RecordRow] | None:
        """Returns a record and its row, if the row is a valid next record for the book.

        The column `idempotency_key` only repeats what the content says, so it is rebuilt from that.
        """
        # A NULL, or content that cannot be decoded, raises one of these.
        with suppress(TypeError, AttributeError, ValueError, RecursionError):
            row = replace(row, idempotency_key=open_record(row).content.idempotency_key or None)
            record, faults = check_seal(book.ledger, row, self._keys)
            if record and not faults and row.previous_hash == book.head.hash:
                return record, row
        return None

    async def _next_copies(self, ledger: Ledger, after: int, last: int) -> list[list[RecordRow]]:
        """Returns, for each position of the next page, the copies that the sources hold."""
        pages = [await _read_readable_page(source, ledger, after, last) for source in self._sources]
        ends = [page[-1].position if page else after + 1 for page in pages if page != []]
        through = min([*ends, after + PAGE_RECORDS]) if ends else after
        copies: list[list[RecordRow]] = [[] for _ in range(after, through)]
        for row in (row for page in pages for row in page or [] if row.position <= through):
            copies[row.position - after - 1].append(row)
        return copies

    async def _ledger_from_first_record(self, source: Connection, id: int) -> Ledger | None:
        with suppress(*UNREADABLE_VALUE_ERRORS):
            row = await read_row(source, Ledger(id, "", b""), 1)
            if row and isinstance(event := open_record(row).event, LedgerCreated):
                ledger = Ledger(id, event.name, bytes.fromhex(event.uid))
                return ledger if self._check_next_record(Book(ledger, Head()), row) else None
        return None


async def _read_readable_page(
    source: Connection, ledger: Ledger, after: int, last: int
) -> list[RecordRow] | None:
    """Returns a page of records that stops before the first unreadable row.

    Returns None if the very first row is unreadable, and an empty list if no rows are left.
    """
    limit = PAGE_RECORDS
    while limit:
        with suppress(*UNREADABLE_VALUE_ERRORS):
            return await read_page(source, ledger, after, last, limit)
        limit //= 2
    return None
