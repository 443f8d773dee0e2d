"""Corrects a ledger whose records were stamped by a clock that was ahead.

`domain/chain/true_time.py` explains how record time and true time relate after a correction.
"""

from datetime import datetime
from typing import Self

from counterfoil_service.domain.chain import limits
from counterfoil_service.domain.chain.book import Book
from counterfoil_service.domain.chain.commands import Command, RecordWriter
from counterfoil_service.domain.chain.errors import BrokenRecord, Refusal, quoted
from counterfoil_service.domain.chain.records import Event, Record
from counterfoil_service.domain.chain.true_time import CORRECTIONS, TOLERANCE, Correction


class ClockNotAhead(Refusal):
    """The ledger's time is not ahead of the server's clock, so there is nothing to correct."""

    code = "FAILED_PRECONDITION"


class ClockCorrected(Event, frozen=True, tag="clock_corrected"):
    """Says what the time really was when the ledger's record time stood in the future."""

    true_time: datetime
    reason: str

    def allowed_while_frozen(self) -> bool:
        return True

    def apply(self, book: Book, record: Record[Self]) -> None:
        if self.true_time >= min(record.time, book.head.time):
            raise BrokenRecord("a correction of the clock must go back in time")
        correction = Correction(book.head.time, self.true_time)
        CORRECTIONS.put(book, record.position, (*CORRECTIONS.get(book), correction))


class CorrectClock(Command, frozen=True, tag="correct_clock"):
    reason: str

    def validate(self) -> None:
        limits.check_reason(self.reason, required=True)

    def decide(self, book: Book, writer: RecordWriter) -> ClockCorrected:
        if writer.now - writer.clock_time <= TOLERANCE:
            name = book.ledger.name
            raise ClockNotAhead(f"ledger {quoted(name)} is not ahead of the clock", ledger=name)
        return ClockCorrected(writer.clock_time, self.reason)
