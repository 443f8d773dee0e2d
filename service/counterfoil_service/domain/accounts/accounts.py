"""Accounts. One is opened once, may be closed and reopened, and is never deleted."""

import unicodedata
from enum import StrEnum
from typing import Self, cast

from msgspec.structs import replace

from counterfoil_service.domain.accounts.currencies import CurrencyRow, ensure_currency
from counterfoil_service.domain.accounts.entries import EntryRow
from counterfoil_service.domain.accounts.holds import holds_at
from counterfoil_service.domain.accounts.schedules import schedule_after
from counterfoil_service.domain.chain import limits
from counterfoil_service.domain.chain.book import Book
from counterfoil_service.domain.chain.commands import Command, RecordWriter
from counterfoil_service.domain.chain.errors import (
    BrokenRecord,
    InvalidArgument,
    InvalidTransition,
    Refusal,
    quoted,
)
from counterfoil_service.domain.chain.money import Minor, from_minor, to_minor
from counterfoil_service.domain.chain.records import Event, Record, Row


class AccountNotFound(Refusal):
    """The ledger has no such account. The metadata's `suggestion` is a near match, if any."""

    code = "NOT_FOUND"

    def __init__(self, account: str) -> None:
        super().__init__(f"there is no account {quoted(account)}", account=account)

    def suggest(self, account: str) -> None:
        if account:
            self.message += f"; did you mean {quoted(account)}?"
            self.metadata["suggestion"] = account


class AccountExists(Refusal):
    """The name belongs to an account with another type, currency, owner or minimum balance."""

    code = "ALREADY_EXISTS"


class AccountClosed(Refusal):
    """The account is closed. Reopen it first."""

    code = "FAILED_PRECONDITION"


class AccountFrozen(Refusal):
    """An admin has frozen the account, or its debits."""

    code = "FAILED_PRECONDITION"


class AccountExcluded(Refusal):
    """A rule has excluded the account, so it can neither pay nor be paid."""

    code = "FAILED_PRECONDITION"


class ClearingAccount(Refusal):
    """The account clears transfers with another ledger, and only CreateTransfer may use it."""

    code = "FAILED_PRECONDITION"


class AccountNotEmpty(Refusal):
    """An account closes only with a zero balance, nothing scheduled and nothing in flight."""

    code = "FAILED_PRECONDITION"


class AccountType(StrEnum):
    ASSET = "asset"
    LIABILITY = "liability"
    EQUITY = "equity"
    REVENUE = "revenue"
    EXPENSE = "expense"


DEBIT_SIGN = {
    AccountType.ASSET: +1,
    AccountType.EXPENSE: +1,
    AccountType.LIABILITY: -1,
    AccountType.EQUITY: -1,
    AccountType.REVENUE: -1,
}
"""A debit raises the balance of an account whose sign is +1, and lowers that of the others."""


class AccountState(StrEnum):
    OPEN = "open"
    CLOSED = "closed"
    FROZEN = "frozen"
    EXCLUDED = "excluded"


class AccountAction(StrEnum):
    CLOSE = "close"
    REOPEN = "reopen"
    FREEZE = "freeze"
    FREEZE_DEBITS = "freeze_debits"
    UNFREEZE = "unfreeze"
    EXCLUDE = "exclude"
    LIFT_EXCLUSION = "lift_exclusion"


TRANSITIONS = {
    (AccountState.OPEN, AccountAction.CLOSE): AccountState.CLOSED,
    (AccountState.CLOSED, AccountAction.REOPEN): AccountState.OPEN,
    (AccountState.OPEN, AccountAction.FREEZE): AccountState.FROZEN,
    (AccountState.OPEN, AccountAction.FREEZE_DEBITS): AccountState.OPEN,
    (AccountState.FROZEN, AccountAction.UNFREEZE): AccountState.OPEN,
    (AccountState.OPEN, AccountAction.EXCLUDE): AccountState.EXCLUDED,
    (AccountState.EXCLUDED, AccountAction.LIFT_EXCLUSION): AccountState.OPEN,
}

DEBITS_FROZEN_TRANSITIONS = {
    (AccountState.OPEN, AccountAction.FREEZE): AccountState.FROZEN,
    (AccountState.OPEN, AccountAction.UNFREEZE): AccountState.OPEN,
    (AccountState.FROZEN, AccountAction.UNFREEZE): AccountState.OPEN,
    (AccountState.OPEN, AccountAction.EXCLUDE): AccountState.EXCLUDED,
    (AccountState.EXCLUDED, AccountAction.LIFT_EXCLUSION): AccountState.OPEN,
}
"""The transitions of an account whose debits are frozen. Only unfreezing ends that freeze."""

_REFUSALS: dict[AccountState, type[Refusal]] = {
    AccountState.CLOSED: AccountClosed,
    AccountState.FROZEN: AccountFrozen,
    AccountState.EXCLUDED: AccountExcluded,
}


class AccountRow(Row, frozen=True):
    """An account as one record left it."""

    table = "accounts"
    key = "name"

    id: int
    """The position of the record that opened it."""
    name: str
    type: AccountType
    currency: str
    scale: int
    owner: str
    min_balance: Minor | None
    state: AccountState
    debits_frozen: bool = False
    clears_with: str = ""
    """For a clearing account, the name of the ledger whose transfers it clears."""

    def format_amount(self, minor: int) -> str:
        """Formats an amount with its currency, for a message."""
        return f"{from_minor(minor, self.scale)} {self.currency}"


Movement = tuple[AccountRow, int]
"""An account and an amount of minor units: positive for a debit, negative for a credit."""


class AccountOpened(Event, frozen=True, tag="account_opened"):
    account: str
    type: AccountType
    currency: str
    owner: str = ""
    min_balance: str = ""
    clears_with: str = ""

    def account_names(self) -> list[str]:
        return [self.account]

    def apply(self, book: Book, record: Record[Self]) -> None:
        currency = book.get(CurrencyRow, self.currency)
        if currency is None or book.get(AccountRow, self.account):
            raise BrokenRecord(f"{quoted(self.account)} is opened twice or has no currency")
        book.put(self.row(record.position, currency.scale))

    def row(self, position: int, scale: int) -> AccountRow:
        return AccountRow(
            position=position,
            id=position,
            name=self.account,
            type=self.type,
            currency=self.currency,
            scale=scale,
            owner=self.owner,
            min_balance=to_minor(self.min_balance, scale) if self.min_balance else None,
            state=AccountState.OPEN,
            clears_with=self.clears_with,
        )


class AccountChanged(Event, frozen=True, tag="account_changed"):
    account: str
    action: AccountAction
    reason: str = ""

    def apply(self, book: Book, record: Record[Self]) -> None:
        if self.action is AccountAction.EXCLUDE:
            raise BrokenRecord("only a rule's denial can exclude an account")
        self.put(book, record)

    def put(self, book: Book, record: Record[Event]) -> None:
        account = find_account(book, self.account)
        transitions = DEBITS_FROZEN_TRANSITIONS if account.debits_frozen else TRANSITIONS
        state = transitions.get((account.state, self.action))
        if state is None:
            freeze = " with its debits frozen" if account.debits_frozen else ""
            raise InvalidTransition(
                f"account {quoted(account.name)} is {account.state.name}{freeze}, "
                f"which does not allow {quoted(self.action.value)}",
                state=account.state.name,
            )
        if state is AccountState.CLOSED:
            _check_empty(book, record, account)
        if self.action in (AccountAction.FREEZE_DEBITS, AccountAction.UNFREEZE):
            account = replace(account, debits_frozen=self.action is AccountAction.FREEZE_DEBITS)
        book.put(replace(account, position=record.position, state=state))


class CreateAccount(Command, frozen=True, tag="create_account"):
    needs_key = False

    account: str
    type: AccountType
    currency: str
    owner: str = ""
    min_balance: str = ""

    def validate(self) -> None:
        limits.check_text("owner", self.owner)
        parts = self.account.split(":")
        if not self.account.isprintable() or any(
            not part or part != part.strip() for part in parts
        ):
            raise InvalidArgument(
                "account must be printable, and no part between colons may be empty or start or "
                f"end with a space: {quoted(self.account)}",
                field="account",
            )

    def account_names(self) -> list[str]:
        return [self.account]

    def decide(self, book: Book, writer: RecordWriter) -> AccountOpened | None:
        scale = ensure_currency(book, writer, self.currency)
        minimum = self.min_balance and from_minor(to_minor(self.min_balance, scale), scale)
        opened = AccountOpened(self.account, self.type, self.currency, self.owner, minimum)
        existing = book.get(AccountRow, self.account)
        if existing is None:
            return opened
        if not _has_definition(book, existing, opened):
            raise AccountExists(
                f"account {quoted(self.account)} exists with another type, currency, owner or "
                f"minimum balance ({existing.type} in {existing.currency})",
                account=self.account,
            )
        return None


class ChangeAccount(Command, frozen=True, tag="change_account"):
    account: str
    action: AccountAction
    reason: str = ""

    def validate(self) -> None:
        by_admin = self.action not in (AccountAction.CLOSE, AccountAction.REOPEN)
        limits.check_reason(self.reason, required=by_admin)

    def decide(self, book: Book, writer: RecordWriter) -> AccountChanged:
        return AccountChanged(self.account, self.action, self.reason)


def normal_account(field: str, name: str) -> str:
    """Puts a name in Unicode's form NFC, so that `é` is the same however it was typed."""
    if not name.isascii():
        name = unicodedata.normalize("NFC", name[: 4 * limits.NAME_CHARACTERS])
    limits.require_text(field, name)
    return name


def find_account(book: Book, name: str) -> AccountRow:
    account = book.get(AccountRow, name)
    if account is None:
        raise AccountNotFound(name)
    return account


def check_open(account: AccountRow) -> None:
    if account.state is not AccountState.OPEN:
        message = f"account {quoted(account.name)} is {account.state}"
        raise _REFUSALS[account.state](message, account=account.name)


def check_can_move(account: AccountRow, amount: int) -> None:
    """Refuses an account that may not take this debit, or this credit if the amount is negative."""
    check_open(account)
    if account.debits_frozen and amount > 0:
        message = f"the debits of account {quoted(account.name)} are frozen"
        raise AccountFrozen(message, account=account.name)


def check_not_clearing(account: AccountRow) -> None:
    if account.clears_with:
        raise ClearingAccount(
            f"account {quoted(account.name)} must agree with ledger {account.clears_with}, so only "
            "transfers post to it",
            account=account.name,
        )


def posted_balance(book: Book, account: AccountRow) -> int:
    last = book.get(EntryRow, account.id)
    return DEBIT_SIGN[account.type] * (last.debits - last.credits) if last else 0


def account_version(book: Book, account: AccountRow) -> int:
    last = book.get(EntryRow, account.id)
    return last.number if last else 0


def _has_definition(book: Book, account: AccountRow, wanted: AccountOpened) -> bool:
    """The minimum may be the present one, or the one that the account was opened with."""
    unchanged = replace(account, position=account.id, state=AccountState.OPEN, debits_frozen=False)
    if account.currency == wanted.currency and unchanged == wanted.row(account.id, account.scale):
        return True
    return cast(Record[Event], book.record_at(account.id)).event == wanted


def _check_empty(book: Book, record: Record[Event], account: AccountRow) -> None:
    schedule = schedule_after(book, account.id, record.time) if record.content.revision > 1 else []
    if balance := posted_balance(book, account):
        obstacle = f"it holds {account.format_amount(balance)}"
        if (account.min_balance or 0) > 0:
            obstacle += "; to empty it, first lower its minimum balance with UpdateAccount"
    elif dates := [date for date, amount in schedule if amount]:
        obstacle = f"it has entries that are dated in the future, until {dates[-1].isoformat()}"
    elif count := holds_at(book, account.id, record.time).in_flight:
        obstacle = f"it has payments, refunds, disputes or transfers in flight ({count:,})"
    else:
        return
    raise AccountNotEmpty(
        f"cannot close account {quoted(account.name)}: {obstacle}", account=account.name
    )
