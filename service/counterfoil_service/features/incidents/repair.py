"""Putting a ledger back as its signed records say. Nothing is signed anew."""

from collections.abc import Mapping, Sequence
from contextlib import suppress

from msgspec.structs import replace

from counterfoil_service.domain.chain.book import Book, Head, Ledger
from counterfoil_service.domain.chain.errors import Refusal
from counterfoil_service.domain.chain.ledgers import LedgerCreated
from counterfoil_service.domain.chain.records import Event, Record, RecordKey, RecordRow
from counterfoil_service.domain.chain.registry import open_record
from counterfoil_service.features.incidents.repair_queries import UNREADABLE, Surgeon
from counterfoil_service.integrity.verify.seals import check_seal
from counterfoil_service.store.postgres.database import Connection
from counterfoil_service.store.postgres.tables import END_OF_CHAIN
from counterfoil_service.store.queries.loader import Loader
from counterfoil_service.store.queries.records import read_page, read_row
from counterfoil_service.store.queries.strays import rows_off_chain
from counterfoil_service.store.writer.ledgers import find_ledger

PAGE_RECORDS = 1_000


class Repair:
    """Takes each record from the database if it is sound there, and else from a backup."""

    def __init__(
        self, surgeon: Surgeon, backups: Sequence[Connection], keys: Mapping[str, RecordKey]
    ) -> None:
        self._surgeon = surgeon
        self._sources = [surgeon.connection, *backups]
        self._keys = keys

    async def ledgers(self) -> list[Ledger]:
        """As their first records name them, since the table of ledgers may be what is damaged."""
        found: dict[int, Ledger] = {}
        for source in self._sources:
            query = "SELECT ledger_id FROM ledger.records WHERE position = 1"
            for (id,) in await source.fetch(query):
                if id not in found and (ledger := await self._named_by_first_record(source, id)):
                    found[id] = ledger
        listed = "SELECT ledger_id, name, uid FROM ledger.ledgers WHERE ledger_id <> ALL($1)"
        unproven = [Ledger(*row) for row in await self._sources[0].fetch(listed, list(found))]
        return sorted([*found.values(), *unproven], key=lambda ledger: ledger.name)

    async def mend(self, ledger: Ledger, cut_after: int | None) -> tuple[int, str]:
        """How far the ledger is sound now, and why it is no further, unless that is its end."""
        await self._surgeon.remove_outside(ledger, cut_after)
        head, problem = Head(), await self._take_name_back(ledger)
        last = END_OF_CHAIN if cut_after is None else cut_after
        while not problem and (copies := await self._next_copies(ledger, head.position, last)):
            book = Book(ledger, head)
            problem = await self._apply(book, copies)
            await self._surgeon.store(book)
            head = book.head
        if not problem and await rows_off_chain(self._sources[0], ledger):
            problem = "there are rows of later records, and no sound copy of those records"
        return head.position, problem

    async def _take_name_back(self, ledger: Ledger) -> str:
        """Another ledger's row may have been given this one's name. That ledger gets its own name
        back too, since without a row all of its records would pass for orphans."""
        claimant: Ledger | None = ledger
        while claimant:
            holder = await self._other_holder_of_name(claimant)
            if holder and holder.name == claimant.name:
                return f"the signed records of ledger #{holder.id} name it {holder.name} too"
            book = Book(claimant, Head())
            await self._apply(book, await self._next_copies(claimant, 0, 1))
            await self._surgeon.store(book)
            claimant = holder
        return ""

    async def _other_holder_of_name(self, ledger: Ledger) -> Ledger | None:
        """As its own first record names it, if it has a sound one."""
        listed = await find_ledger(self._surgeon.connection, ledger.name)
        if listed and listed.id != ledger.id:
            for source in self._sources:
                if holder := await self._named_by_first_record(source, listed.id):
                    return holder
        return None

    async def _apply(self, book: Book, copies: list[list[RecordRow]]) -> str:
        loader = Loader(self._surgeon.connection, book)
        for rows in copies:
            sound = next(filter(None, (self._as_next(book, row) for row in rows)), None)
            if sound is None:
                return f"there is no sound copy of record {book.head.position + 1}"
            record, row = sound
            try:
                await loader.run(book.apply, record)
            except Refusal as refusal:
                return f"record {row.position} breaks a rule: {refusal}"
            book.put(row)
        return ""

    def _as_next(self, book: Book, row: RecordRow) -> tuple[Record[Event], RecordRow] | None:
        """The key's column is only a copy of what the content says, so it is rebuilt too."""
        # These come of a NULL, or of content that cannot be read.
        with suppress(TypeError, AttributeError, ValueError, RecursionError):
            row = replace(row, idempotency_key=open_record(row).content.idempotency_key or None)
            record, faults = check_seal(book.ledger, row, self._keys)
            if record and not faults and row.previous_hash == book.head.hash:
                return record, row
        return None

    async def _next_copies(self, ledger: Ledger, after: int, last: int) -> list[list[RecordRow]]:
        """For each of the next positions, the rows that the sources have there."""
        pages = [await _read(source, ledger, after, last) for source in self._sources]
        ends = [page[-1].position if page else after + 1 for page in pages if page != []]
        through = min([*ends, after + PAGE_RECORDS]) if ends else after
        copies: list[list[RecordRow]] = [[] for _ in range(after, through)]
        for row in (row for page in pages for row in page or [] if row.position <= through):
            copies[row.position - after - 1].append(row)
        return copies

    async def _named_by_first_record(self, source: Connection, id: int) -> Ledger | None:
        with suppress(*UNREADABLE):
            row = await read_row(source, Ledger(id, "", b""), 1)
            if row and isinstance(event := open_record(row).event, LedgerCreated):
                ledger = Ledger(id, event.name, bytes.fromhex(event.uid))
                return ledger if self._as_next(Book(ledger, Head()), row) else None
        return None


async def _read(
    source: Connection, ledger: Ledger, after: int, last: int
) -> list[RecordRow] | None:
    """A page that ends before any row that cannot be read. None if the very next is one."""
    limit = PAGE_RECORDS
    while limit:
        with suppress(*UNREADABLE):
            return await read_page(source, ledger, after, last, limit)
        limit //= 2
    return None
