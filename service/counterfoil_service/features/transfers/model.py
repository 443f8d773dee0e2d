"""A transfer's records in its two ledgers.

    source ledger                               destination ledger
    1. TransferHeld
                                                2. a transaction and TransferReceived,
                                                   or else TransferRefused
    3. a transaction and TransferSettled,
       or else TransferReleased

Each step cites the record before it, in the other ledger. Only the destination's answer ends the
hold, and the destination answers once, so one server cannot release while another posts.
"""

from datetime import datetime
from enum import StrEnum
from functools import partial
from typing import Any, Self, cast

import msgspec
from msgspec.structs import replace

from counterfoil_service.domain.accounts.accounts import (
    AccountRow,
    Movement,
    check_not_clearing,
    find_account,
)
from counterfoil_service.domain.accounts.periods import check_period_open
from counterfoil_service.domain.chain import lifecycles
from counterfoil_service.domain.chain.book import Book
from counterfoil_service.domain.chain.errors import BrokenRecord, Refusal, quoted
from counterfoil_service.domain.chain.money import Minor, to_minor
from counterfoil_service.domain.chain.records import Event, Record, Row, position_of
from counterfoil_service.domain.posting import two_step
from counterfoil_service.domain.posting.posting import CurrencyMismatch, check_currency
from counterfoil_service.domain.posting.transactions import TRANSFER_PREFIX, find_transaction
from counterfoil_service.domain.posting.two_step import Funds, InFlight
from counterfoil_service.domain.rules.decisions import JudgedEvent, inputs_of
from counterfoil_service.domain.rules.judging import Inputs, MovementKind

ID_PREFIX = TRANSFER_PREFIX
METADATA_PREFIX = "transfer."


class TransferNotFound(Refusal):
    """The ledger has no transfer with this id."""

    code = "NOT_FOUND"


class TransferState(StrEnum):
    PENDING = "pending"
    COMPLETED = "completed"
    FAILED = "failed"


class TransferAction(StrEnum):
    HOLD = "hold"
    RECEIVE = "receive"
    REFUSE = "refuse"
    SETTLE = "settle"
    RELEASE = "release"


_State, _Action = TransferState, TransferAction

TRANSITIONS = {
    (_State.PENDING, _Action.SETTLE): _State.COMPLETED,
    (_State.PENDING, _Action.RELEASE): _State.FAILED,
}
"""The steps in the source ledger. In the destination, a transfer's first step is also its last."""


class Terms(msgspec.Struct, frozen=True, omit_defaults=True, gc=False):
    """What a transfer moves. Both ledgers record it."""

    source_ledger: str
    account: str
    destination_ledger: str
    destination_account: str
    amount: str
    currency: str
    description: str = ""
    reference_type: str = ""
    reference_id: str = ""
    metadata: dict[str, str] | None = None

    def outgoing(self, book: Book) -> list[Movement]:
        """Returns the movements of the source ledger."""
        account, clearing, amount = self._parts(book, self.account, self.destination_ledger)
        return [(account, amount), (clearing, -amount)]

    def incoming(self, book: Book) -> list[Movement]:
        """Returns the movements of the destination ledger."""
        account, clearing, amount = self._parts(book, self.destination_account, self.source_ledger)
        return [(clearing, amount), (account, -amount)]

    def _parts(self, book: Book, name: str, other: str) -> tuple[AccountRow, AccountRow, int]:
        account = find_account(book, name)
        check_not_clearing(account)
        # The amount has all the decimals that the currency has in the source ledger.
        check_same_money(account, self.currency, len(self.amount.partition(".")[2]))
        clearing = find_account(book, clearing_account(other, self.currency))
        amount = to_minor(self.amount, account.scale)
        if clearing.clears_with != other or amount <= 0:
            raise BrokenRecord("a transfer must move a positive amount through a clearing account")
        return account, clearing, amount


class Citation(msgspec.Struct, frozen=True, gc=False):
    """A record of the other ledger."""

    ledger: str
    position: int
    hash: str

    def as_metadata(self) -> dict[str, str]:
        """Returns the citation as a transaction's metadata, so that its receipt shows it."""
        fields = {"ledger": self.ledger, "position": str(self.position), "hash": self.hash}
        return {METADATA_PREFIX + name: value for name, value in fields.items()}


class TransferRow(Row, frozen=True):
    """The state of a transfer in one ledger, after one step."""

    table = "transfers"
    key = "created"

    created: int
    """The position of this ledger's first record of the transfer."""
    id: str
    action: TransferAction
    state: TransferState
    time: datetime
    principal: str
    actor: str
    reason: str
    """The reason of the destination's refusal, if it refused."""
    create_time: datetime
    other_ledger: str
    currency: str
    amount: Minor
    transaction_id: str = ""
    cited_position: int = 0
    cited_hash: str = ""


class TransferHeld(JudgedEvent, frozen=True, tag="transfer_held"):
    """The source holds the amount. The hold never expires."""

    id_prefix = ID_PREFIX

    terms: Terms

    def apply(self, book: Book, record: Record[Self]) -> None:
        terms, moved = self.terms, self.terms.outgoing(book)
        if terms.source_ledger != book.ledger.name or terms.destination_ledger == book.ledger.name:
            raise BrokenRecord("a transfer must go from this ledger to another")
        two_step.update_holds(book, record, moved, Funds.HELD, InFlight.STARTS)
        check_period_open(book, record.time)
        two_step.check_new_hold(book, record, moved)
        two_step.judge_hold(book, record, moved, partial(self.rule_inputs, book))
        row = _first_row(record, record.id(ID_PREFIX), _Action.HOLD, _State.PENDING, terms)
        book.put(replace(row, other_ledger=terms.destination_ledger))

    def rule_inputs(self, book: Book) -> Inputs:
        terms = self.terms
        labels = terms.reference_type, terms.reference_id, terms.metadata
        return inputs_of(MovementKind.POSTING, terms.outgoing(book), *labels)


class TransferReceived(Event, frozen=True, tag="transfer_received"):
    """The destination posted the amount, by the transaction in the record just before this one."""

    transfer_id: str
    terms: Terms
    hold: Citation
    transaction_id: str
    transaction_hash: str
    """The source cites this, so that its receipt names the transaction in the other's receipt."""

    def apply(self, book: Book, record: Record[Self]) -> None:
        _check_addressed_to(book, self.terms)
        moved = self.terms.incoming(book)
        _check_posted(book, record, self.transaction_id, self.transfer_id, moved, self.hold)
        if find_transaction(book, self.transaction_id).hash.hex() != self.transaction_hash:
            raise BrokenRecord(f"{self.transaction_id} does not have the hash that is given for it")
        row = _first_row(record, self.transfer_id, _Action.RECEIVE, _State.COMPLETED, self.terms)
        book.put(replace(_citing(row, self.hold), transaction_id=self.transaction_id))


class TransferRefused(Event, frozen=True, tag="transfer_refused"):
    """The destination refused the amount, and so will never post it."""

    transfer_id: str
    terms: Terms
    hold: Citation
    reason: str
    message: str

    def allowed_while_frozen(self) -> bool:
        return True

    def apply(self, book: Book, record: Record[Self]) -> None:
        _check_addressed_to(book, self.terms)
        row = _first_row(record, self.transfer_id, _Action.REFUSE, _State.FAILED, self.terms)
        book.put(replace(_citing(row, self.hold), reason=self.reason))


class TransferSettled(Event, frozen=True, tag="transfer_settled"):
    """The source posted what it held, by the transaction in the record just before this one."""

    transfer_id: str
    answer: Citation
    transaction_id: str

    def allowed_while_frozen(self) -> bool:
        return True

    def apply(self, book: Book, record: Record[Self]) -> None:
        row, moved = _end_hold(book, record, self.transfer_id, _Action.SETTLE, self.answer)
        _check_posted(book, record, self.transaction_id, row.id, moved, self.answer)
        book.put(replace(row, transaction_id=self.transaction_id))


class TransferReleased(Event, frozen=True, tag="transfer_released"):
    """The source released what it held, because the destination refused."""

    transfer_id: str
    answer: Citation
    reason: str

    def allowed_while_frozen(self) -> bool:
        return True

    def apply(self, book: Book, record: Record[Self]) -> None:
        row, _ = _end_hold(book, record, self.transfer_id, _Action.RELEASE, self.answer)
        book.put(replace(row, reason=self.reason))


def clearing_account(other_ledger: str, currency: str) -> str:
    return f"clearing:{other_ledger}:{currency}"


def check_same_money(account: AccountRow, currency: str, scale: int) -> None:
    """Refuses a destination account in another currency, or in the same with another scale."""
    check_currency(account, currency, field="destination_account")
    if account.scale != scale:
        raise CurrencyMismatch(
            f"account {quoted(account.name)} counts {currency} "
            f"with {account.scale} decimals, not {scale}",
            account=account.name,
            field="destination_account",
        )


def find_outgoing(book: Book, id: str) -> tuple[TransferRow, Terms]:
    row = book.get(TransferRow, position_of(id))
    if row is None or row.id != id:
        raise TransferNotFound(f"there is no transfer {quoted(id)} from this ledger")
    return row, cast(Record[TransferHeld], book.record_at(row.created)).event.terms


def _check_addressed_to(book: Book, terms: Terms) -> None:
    if terms.destination_ledger != book.ledger.name or terms.source_ledger == book.ledger.name:
        raise BrokenRecord("a ledger may answer only a transfer that another ledger sent to it")


def _first_row(
    record: Record[Any], id: str, action: TransferAction, state: TransferState, terms: Terms
) -> TransferRow:
    return TransferRow(
        **lifecycles.step_columns(record, action, state, reason=""),
        created=record.position,
        id=id,
        create_time=record.time,
        other_ledger=terms.source_ledger,
        currency=terms.currency,
        amount=int(terms.amount.replace(".", "")),
    )


def _citing(row: TransferRow, cited: Citation) -> TransferRow:
    if cited.ledger != row.other_ledger:
        raise BrokenRecord(f"{row.id} cites a record of a ledger that has no part in it")
    return replace(row, cited_position=cited.position, cited_hash=cited.hash)


def _end_hold(
    book: Book, record: Record[Any], id: str, action: TransferAction, answer: Citation
) -> tuple[TransferRow, list[Movement]]:
    row, terms = find_outgoing(book, id)
    state, moved = lifecycles.next_state(TRANSITIONS, id, row.state, action), terms.outgoing(book)
    two_step.update_holds(book, record, moved, Funds.RELEASED, InFlight.ENDS)
    two_step.release_rule_usage(book, record, moved, row.created)
    row = replace(row, **lifecycles.step_columns(record, action, state, reason=""))
    return _citing(row, answer), moved


def _check_posted(
    book: Book,
    record: Record[Any],
    transaction_id: str,
    id: str,
    moved: list[Movement],
    cited: Citation,
) -> None:
    two_step.check_posted(book, record, transaction_id, id, moved)
    metadata = find_transaction(book, transaction_id).event.metadata or {}
    if cited.as_metadata().items() - metadata.items():
        raise BrokenRecord(f"{transaction_id} does not cite the other ledger's record")
