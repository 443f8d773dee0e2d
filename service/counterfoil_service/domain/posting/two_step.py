"""Moving money in two steps: first hold it, then post what was held."""

from collections.abc import Callable, Iterable
from datetime import datetime
from enum import Enum
from typing import Any

from counterfoil_service.domain.accounts.accounts import (
    DEBIT_SIGN,
    AccountAction,
    AccountState,
    Movement,
    check_can_move,
)
from counterfoil_service.domain.accounts.changes import AccountChanged
from counterfoil_service.domain.accounts.holds import change_holds
from counterfoil_service.domain.accounts.periods import first_open_time
from counterfoil_service.domain.chain.book import Book
from counterfoil_service.domain.chain.commands import RecordWriter
from counterfoil_service.domain.chain.errors import BrokenRecord
from counterfoil_service.domain.chain.records import Record
from counterfoil_service.domain.posting.minimums import check_minimums
from counterfoil_service.domain.posting.posting import entries_for
from counterfoil_service.domain.posting.transactions import (
    ID_PREFIX,
    PAID_OUT,
    Transaction,
    Waiver,
    effective_time_of,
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
    """Changes the holds of each account that a payment, refund, dispute or transfer touches."""
    if funds is Funds.UNCHANGED and in_flight is InFlight.STAYS:
        return
    for movement in sorted(moved, key=lambda movement: movement[0].id):
        account, _ = movement
        amount = funds.value * balance_decrease(movement)
        change_holds(book, record, account.id, amount, in_flight.value, expire_time)


def check_new_hold(
    book: Book, record: Record[Any], added: list[Movement], *, overridden: bool = False
) -> None:
    """Checks the accounts of movements that were just held, as if they had been posted.

    The later capture is not checked again.
    """
    for account, amount in added:
        check_can_move(account, amount)
    if not overridden:
        check_minimums(book, record, (record.time, added))


def judge_hold(
    book: Book,
    record: Record[Any],
    held: list[Movement],
    inputs: Callable[[], Inputs],
    expire_time: datetime | None = None,
) -> None:
    """Counts a new hold towards the limits of the active rules, and has those rules judge it."""
    if snapshot := active_policy(book):
        usage.add_held(book, record, held, expire_time)
        enforce_rules(book, record, snapshot, inputs())


def release_rule_usage(
    book: Book,
    record: Record[Any],
    moved: list[Movement],
    held_at_position: int,
    expire_time: datetime | None = None,
) -> None:
    """Stops counting an ended hold towards the rules' limits. If it posted, its entries count."""
    if was_judged(book, held_at_position):
        usage.remove_held(book, record, moved, expire_time)


def was_judged(book: Book, position: int) -> bool:
    """Returns whether rules judged the hold of a record, which then counts towards their limits."""
    return bool(POLICY.get(book) and (held := book.record_at(position)) and held.content.decision)


def reopen_accounts(writer: RecordWriter, moved: Iterable[Movement], reason: str) -> None:
    """Reopens the closed accounts of a movement that cannot be refused."""
    for account, _ in moved:
        if account.state is AccountState.CLOSED:
            writer.write(AccountChanged(account.name, AccountAction.REOPEN, reason))


def post(
    book: Book,
    writer: RecordWriter,
    moved: Iterable[Movement],
    belongs_to: str,
    waiver: Waiver,
    description: str,
    *,
    reference: tuple[str, str],
    metadata: dict[str, str] | None = None,
    effective_time: datetime | None = None,
) -> str:
    """Writes the transaction of a step, and returns its id. The step's own record must come next.

    The money has already moved, so the transaction is refused only if the caller dates it in a
    closed period. If it has no date and today is closed, it is dated at the next open day.
    """
    time = first_open_time(book, writer.now)
    transaction = Transaction(
        entries_for(book, moved),
        effective_time or (None if time == writer.now else time),
        description,
        *reference,
        metadata=metadata,
        waiver=waiver,
        belongs_to=belongs_to,
    )
    return writer.write(transaction).id(ID_PREFIX)


def gateway(reference: str) -> tuple[str, str]:
    """Returns a gateway reference as the type and id of a transaction's reference."""
    return ("gateway", reference) if reference else ("", "")


def check_posted(
    book: Book,
    record: Record[Any],
    transaction_id: str,
    belongs_to: str,
    moved: list[Movement],
    effective_time: datetime | None = None,
) -> None:
    """Checks that the record before a step is a transaction that moves exactly the step's money."""
    posted = find_transaction(book, transaction_id)
    due_time = effective_time or first_open_time(book, record.time)
    if (
        posted.position != record.position - 1
        or (posted.event.waiver in PAID_OUT and effective_time_of(posted) != due_time)
        or posted.event.belongs_to != belongs_to
        or movements(book, posted.event.entries) != moved
    ):
        raise BrokenRecord(f"{transaction_id} does not match the step of {belongs_to} after it")
