"""Moving money in two steps: first hold it, then post what was held."""

from collections.abc import Callable, Iterable
from datetime import datetime
from enum import Enum
from typing import Any

from counterfoil_service.domain.accounts.accounts import DEBIT_SIGN, Movement, check_open
from counterfoil_service.domain.accounts.holds import change_holds
from counterfoil_service.domain.accounts.periods import check_period_open, first_open_time
from counterfoil_service.domain.chain.book import Book
from counterfoil_service.domain.chain.commands import RecordWriter
from counterfoil_service.domain.chain.errors import BrokenRecord
from counterfoil_service.domain.chain.money import from_minor
from counterfoil_service.domain.chain.records import Record
from counterfoil_service.domain.posting.posting import Line, number_entries
from counterfoil_service.domain.posting.transactions import (
    ID_PREFIX,
    PAID_OUT,
    Transaction,
    Waiver,
    check_minimums,
    find_transaction,
    movements,
)
from counterfoil_service.domain.rules import usage
from counterfoil_service.domain.rules.decisions import enforce_rules
from counterfoil_service.domain.rules.judging import Inputs
from counterfoil_service.domain.rules.policies import POLICY, active_policy


class Funds(Enum):
    """What a step does to the funds that are set aside."""

    HELD = 1
    UNCHANGED = 0
    RELEASED = -1


class InFlight(Enum):
    """Whether a step starts or ends something unfinished, which keeps its accounts from closing."""

    STARTS = 1
    STAYS = 0
    ENDS = -1


def balance_decrease(movement: Movement) -> int:
    """Returns how much a movement lowers its account's balance. A hold sets that much aside."""
    account, amount = movement
    return max(-amount * DEBIT_SIGN[account.type], 0)


def update_holds(
    book: Book,
    record: Record[Any],
    moved: Iterable[Movement],
    funds: Funds,
    in_flight: InFlight,
    expire_time: datetime | None = None,
) -> None:
    """Changes the holds of each account that a payment, refund or dispute touches."""
    if funds is Funds.UNCHANGED and in_flight is InFlight.STAYS:
        return
    for movement in sorted(moved, key=lambda movement: movement[0].id):
        account, _ = movement
        amount = funds.value * balance_decrease(movement)
        change_holds(book, record, account.id, amount, in_flight.value, expire_time)


def check_new_hold(
    book: Book,
    record: Record[Any],
    moved: list[Movement],
    inputs: Callable[[list[Movement]], Inputs],
    expire_time: datetime | None = None,
) -> None:
    """Checks movements that were just held, as if they had been posted.

    The later capture is not checked again.
    """
    check_period_open(book, record.time)
    for account, _ in moved:
        check_open(account)
    check_minimums(book, record, moved)
    if snapshot := active_policy(book):
        usage.add_held(book, record, moved, expire_time)
        enforce_rules(book, record, snapshot, inputs(moved))


def release_rule_usage(
    book: Book,
    record: Record[Any],
    moved: list[Movement],
    held_at_position: int,
    expire_time: datetime | None = None,
) -> None:
    """Stops counting an ended hold towards the rules' limits. If it posted, its entries count."""
    if POLICY.get(book) and (held := book.record_at(held_at_position)) and held.content.decision:
        usage.remove_held(book, record, moved, expire_time)


def post(
    book: Book,
    writer: RecordWriter,
    moved: Iterable[Movement],
    belongs_to: str,
    waiver: Waiver,
    description: str,
    metadata: dict[str, str] | None = None,
) -> str:
    """Writes the transaction of a step, and returns its id. The step's own record must come next.

    The gateway has already paid, so the transaction cannot be refused. If today is in a closed
    period, it is dated at the start of the next open day.
    """
    time = first_open_time(book, writer.now)
    lines = [Line(account.name, from_minor(amount, account.scale)) for account, amount in moved]
    transaction = Transaction(
        number_entries(book, lines),
        effective_time=None if time == writer.now else time,
        description=description,
        metadata=metadata,
        waiver=waiver,
        belongs_to=belongs_to,
    )
    return writer.write(transaction).id(ID_PREFIX)


def check_posted(
    book: Book, record: Record[Any], transaction_id: str, belongs_to: str, moved: list[Movement]
) -> None:
    """Checks that the record before a step is a transaction that moves exactly the step's money."""
    posted = find_transaction(book, transaction_id)
    time = posted.event.effective_time or posted.time
    if (
        posted.position != record.position - 1
        or (posted.event.waiver in PAID_OUT and time != first_open_time(book, record.time))
        or posted.event.belongs_to != belongs_to
        or movements(book, posted.event.entries) != moved
    ):
        raise BrokenRecord(f"{transaction_id} does not match the step of {belongs_to} after it")
