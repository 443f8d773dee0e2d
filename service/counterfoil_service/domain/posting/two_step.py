"""Moving money in two steps: first hold it, then post what was held."""

from collections.abc import Callable, Iterable
from datetime import datetime
from typing import Any

from counterfoil_service.domain.accounts.accounts import DEBIT_SIGN, check_open
from counterfoil_service.domain.accounts.holds import change_holds
from counterfoil_service.domain.accounts.periods import check_period_open, first_open_time
from counterfoil_service.domain.chain.book import Book
from counterfoil_service.domain.chain.commands import Pen
from counterfoil_service.domain.chain.errors import BrokenRecord
from counterfoil_service.domain.chain.money import from_minor
from counterfoil_service.domain.chain.records import Record
from counterfoil_service.domain.posting.posting import Line, number_entries
from counterfoil_service.domain.posting.transactions import (
    ID_PREFIX,
    PAID_OUT,
    Movement,
    Transaction,
    Waiver,
    check_minimums,
    find_transaction,
    movements,
)
from counterfoil_service.domain.rules import usage
from counterfoil_service.domain.rules.decisions import decide, inputs_of
from counterfoil_service.domain.rules.judging import Inputs, MovementKind
from counterfoil_service.domain.rules.policies import POLICY, in_force


def fall(movement: Movement) -> int:
    """How much a movement lowers its account's balance, which is what a hold sets aside."""
    account, amount = movement
    return max(-amount * DEBIT_SIGN[account.type], 0)


def shift_holds(
    book: Book,
    record: Record[Any],
    moved: Iterable[Movement],
    *,
    funds: int,
    count: int,
    expire_time: datetime | None = None,
) -> None:
    """Holds (1) or releases (-1) the `funds` of movements, and `count`s them in or out."""
    if funds or count:
        for movement in sorted(moved, key=lambda movement: movement[0].id):
            account, _ = movement
            change_holds(book, record, account.id, funds * fall(movement), count, expire_time)


def refund_inputs(moved: list[Movement]) -> Inputs:
    return inputs_of(MovementKind.REFUND, moved)


def admit(
    book: Book,
    record: Record[Any],
    moved: list[Movement],
    inputs: Callable[[list[Movement]], Inputs] = refund_inputs,
    expire_time: datetime | None = None,
) -> None:
    """Checks movements that were just held, as if they had been posted. Their capture is not."""
    check_period_open(book, record.time)
    for account, _ in moved:
        check_open(account)
    check_minimums(book, record, moved)
    if snapshot := in_force(book):
        usage.shift_held(book, record, moved, 1, expire_time)
        decide(book, record, snapshot, inputs(moved))


def discharge(
    book: Book,
    record: Record[Any],
    moved: list[Movement],
    admitted_at: int,
    expire_time: datetime | None = None,
) -> None:
    """Takes a hold that has ended out of what the rules count. If it posted, its entries count."""
    if POLICY.get(book) and (held := book.record_at(admitted_at)) and held.content.decision:
        usage.shift_held(book, record, moved, -1, expire_time)


def post(
    book: Book,
    pen: Pen,
    moved: Iterable[Movement],
    belongs_to: str,
    waiver: Waiver,
    description: str,
    metadata: dict[str, str] | None = None,
) -> str:
    """Writes the transaction of a step and gives its id. The step's own record must come next.

    The gateway has paid, so if today is closed it is dated at the start of the next open day.
    """
    time = first_open_time(book, pen.now)
    lines = [Line(account.name, from_minor(amount, account.scale)) for account, amount in moved]
    transaction = Transaction(
        number_entries(book, lines),
        effective_time=None if time == pen.now else time,
        description=description,
        metadata=metadata,
        waiver=waiver,
        belongs_to=belongs_to,
    )
    return pen.write(transaction).id(ID_PREFIX)


def check_posted(
    book: Book, record: Record[Any], transaction_id: str, belongs_to: str, moved: list[Movement]
) -> None:
    """Proves that the record before a step is the transaction that moves just its money."""
    posted = find_transaction(book, transaction_id)
    time = posted.event.effective_time or posted.time
    if (
        posted.position != record.position - 1
        or (posted.event.waiver in PAID_OUT and time != first_open_time(book, record.time))
        or posted.event.belongs_to != belongs_to
        or movements(book, posted.event.entries) != moved
    ):
        raise BrokenRecord(f"{transaction_id} does not match the step of {belongs_to} after it")
