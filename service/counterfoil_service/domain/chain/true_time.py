"""The true time of a record, on a ledger that was once stamped by a clock that was ahead.

Record time never goes backwards, so it cannot be put right. Instead, after a correction it runs a
thousand times slower than the true time, until the true time has caught up. Each record's true time
therefore follows from its record time alone, and both put the records in the same order.

Commands and events see only the true time. Hashes, receipts and exports have the record time.
"""

from datetime import datetime, timedelta
from typing import TYPE_CHECKING, TypeVar

import msgspec
from msgspec.structs import replace

from counterfoil_service.domain.chain.records import Event, Record
from counterfoil_service.domain.chain.settings import Setting

if TYPE_CHECKING:
    from counterfoil_service.domain.chain.book import Book

E = TypeVar("E", bound=Event)

TOLERANCE = timedelta(seconds=60)
"""Two clocks that differ by no more than this are taken to agree."""
SLOWDOWN = 1_000
"""A microsecond of record time stands for a millisecond. This is part of the stored format."""


class Correction(msgspec.Struct, frozen=True):
    """When the ledger's record time stood at `record_time`, it really was `true_time`."""

    record_time: datetime
    true_time: datetime


Corrections = tuple[Correction, ...]
"""A ledger's corrections, oldest first."""

CORRECTIONS_NAME = "clock_corrections"
CORRECTIONS = Setting[Corrections](CORRECTIONS_NAME, Corrections, default=())


def true_time(corrections: Corrections, record_time: datetime) -> datetime:
    """Returns the true time of a record that comes after all of the corrections."""
    if not corrections:
        return record_time
    last = corrections[-1]
    elapsed, lead = record_time - last.record_time, last.record_time - last.true_time
    if elapsed > lead // (SLOWDOWN - 1):  # The true time has caught up.
        return record_time
    return last.true_time + elapsed * SLOWDOWN


def record_time_at(corrections: Corrections, time: datetime) -> datetime:
    """Returns the latest record time whose true time is not after `time`.

    Records that a wrong clock stamped are taken to have been written just before its correction.
    """
    for correction in reversed(corrections):
        if time >= correction.true_time:
            return max(time, correction.record_time + (time - correction.true_time) // SLOWDOWN)
    return time


def first_record_time_from(corrections: Corrections, time: datetime) -> datetime:
    """Returns the earliest record time whose true time is not before `time`."""
    return record_time_at(corrections, time - timedelta.resolution) + timedelta.resolution


def at_true_time(book: "Book", record: Record[E]) -> Record[E]:
    """Returns the book's next record with its true time in place of its record time."""
    corrections = CORRECTIONS.get(book)
    return replace(record, time=true_time(corrections, record.time)) if corrections else record
