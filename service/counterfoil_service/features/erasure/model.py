"""The command that erases a subject's private data, and the event that records it."""

import re
from itertools import pairwise
from typing import Self

from msgspec.structs import replace

from counterfoil_service.domain.chain import limits
from counterfoil_service.domain.chain.book import Book, Question
from counterfoil_service.domain.chain.commands import Command, RecordWriter
from counterfoil_service.domain.chain.errors import BrokenRecord, InvalidArgument
from counterfoil_service.domain.chain.private_data import ErasureRow, PrivateRow
from counterfoil_service.domain.chain.records import Event, Record

POSITIONS_PER_RECORD = 50_000
TELLING_CHARACTERS = 5
"""A subject that is shorter than this can occur in a random key, or in a reason, by chance."""


class SubjectPositions(Question[list[int]], frozen=True):
    """Asks for the positions, in order, of the records that have private data about a subject."""

    subject: str

    def __repr__(self) -> str:
        return "SubjectPositions(...)"


class PrivateDataErased(Event, frozen=True, tag="private_data_erased"):
    """Names the records whose private data is erased. Nothing in it depends on the subject's id."""

    positions: tuple[int, ...]
    reason: str
    earlier_count: int = 0
    """How many positions the same erasure has listed in the records just before this one."""

    def allowed_while_frozen(self) -> bool:
        return True

    def apply(self, book: Book, record: Record[Self]) -> None:
        if any(low >= high for low, high in pairwise((0, *self.positions, record.position))):
            raise BrokenRecord("an erasure must list earlier records, once each and in order")
        for erased in self.positions:
            book.put(ErasureRow(record.position, erased))


class EraseSubject(Command, frozen=True, tag="erase_subject"):
    subject: str
    reason: str

    def validate(self) -> None:
        limits.require_text("subject", self.subject)
        limits.check_reason(self.reason, required=True)
        if len(self.subject) < TELLING_CHARACTERS:
            return
        mention = re.compile(rf"(?<![^\W_]){re.escape(self.subject)}(?![^\W_])", re.IGNORECASE)
        for field in ("idempotency_key", "reason", "actor"):
            if mention.search(getattr(self, field)):
                raise InvalidArgument(
                    f"{field} names the subject, and could never be erased; use something else, "
                    "such as the number of the ticket",
                    field=field,
                )

    def decide(self, book: Book, writer: RecordWriter) -> PrivateDataErased:
        positions = self._positions(book)
        *earlier, last = [
            PrivateDataErased(positions[start : start + POSITIONS_PER_RECORD], self.reason, start)
            for start in range(0, len(positions) or 1, POSITIONS_PER_RECORD)
        ]
        for event in earlier:
            writer.write(event)
        return last

    def fingerprint(self) -> str:
        """Leaves out the subject, because the fingerprint would confirm a guess at it."""
        return Command.fingerprint(replace(self, subject="-"))

    def is_retry_of(self, book: Book, first: Record[Event], principal: str) -> bool:
        """A subject who still has data from before that erasure is not the one that it erased."""
        return all(position > first.position for position in self._positions(book))

    def _positions(self, book: Book) -> tuple[int, ...]:
        stored = book.ask(SubjectPositions(self.subject))
        pending = [row.position for row in book.pending(PrivateRow) if row.subject == self.subject]
        erased = {row.erased for row in book.pending(ErasureRow)}
        return tuple(position for position in (*stored, *pending) if position not in erased)

    def __repr__(self) -> str:
        return f"EraseSubject({self.idempotency_key!r})"
