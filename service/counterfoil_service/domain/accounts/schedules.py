"""An account's schedule: its entries that are dated in the future."""

from datetime import datetime, timedelta

from counterfoil_service.domain.accounts.entries import EntryRow
from counterfoil_service.domain.chain.book import Book, Question

Schedule = list[tuple[datetime, int]]
"""Each future date that has entries, in order, with their debits less their credits."""


class StoredSchedule(Question[Schedule], frozen=True):
    account_id: int
    after: datetime
    before: datetime


def schedule_after(book: Book, account_id: int, time: datetime) -> Schedule:
    last = book.get(EntryRow, account_id)
    if last is None or last.latest_time <= time:
        return []
    # Asking for whole days lets one answer serve many of the records that Verify replays. The end
    # changes no result, but keeps a replay from reading what was scheduled long afterwards.
    end = _midnight(last.latest_time) + timedelta(days=1)
    amounts = dict(book.ask(StoredSchedule(account_id, _midnight(time), end)))
    for entry in book.pending_with(EntryRow, account_id):
        if entry.scheduled is not False:
            amounts[entry.effective_time] = amounts.get(entry.effective_time, 0) + entry.amount
    return sorted(item for item in amounts.items() if item[0] > time)


def _midnight(time: datetime) -> datetime:
    return time.replace(hour=0, minute=0, second=0, microsecond=0)
