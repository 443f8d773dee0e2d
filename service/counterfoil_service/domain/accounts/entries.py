"""Entry rows. Each carries its account's running totals, so no balance is stored separately."""

from datetime import datetime

from counterfoil_service.domain.chain.money import Minor
from counterfoil_service.domain.chain.records import Row


class EntryRow(Row, frozen=True):
    table = "entries"
    key = "account_id"
    order = ("position", "line")

    line: int
    """The entry's place in its transaction, from 0."""
    account_id: int
    number: int
    """The entry's place in its account, from 1.

    The newest entry's number is the account's version.
    """
    effective_time: datetime
    latest_time: datetime
    """The latest effective time in the account so far. An entry dated before it is backdated."""
    amount: Minor
    """Positive for a debit, negative for a credit."""
    debits: Minor
    credits: Minor
    scheduled: bool | None
    """Whether the entry was dated in the future when it was recorded.

    It is None if the record has revision 1. Only the entries where it is not False are indexed by
    date, so an ordinary posting adds nothing to that index.
    """


def next_entry(
    last: EntryRow | None,
    position: int,
    line: int,
    account_id: int,
    time: datetime,
    amount: int,
    scheduled: bool | None,
) -> EntryRow:
    """Returns the entry row that follows an account's last one."""
    if last is None:
        number, latest, debits, credits = 1, time, 0, 0
    else:
        number, debits, credits = last.number + 1, last.debits, last.credits
        latest = time if time > last.latest_time else last.latest_time
    if amount > 0:
        debits += amount
    else:
        credits -= amount
    return EntryRow(
        position, line, account_id, number, time, latest, amount, debits, credits, scheduled
    )
