"""Accounts. One is opened once, may be closed and reopened, and is never deleted."""

import unicodedata
from enum import StrEnum

from counterfoil_service.domain.accounts.entries import EntryRow
from counterfoil_service.domain.chain import limits, unicode_14
from counterfoil_service.domain.chain.book import Book
from counterfoil_service.domain.chain.errors import (
    Refusal,
    quoted,
)
from counterfoil_service.domain.chain.money import Minor, from_minor
from counterfoil_service.domain.chain.records import Row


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
    metadata: str = ""
    """A JSON object, or empty if the account has no metadata."""
    private_data_position: int = 0
    """The position of the last record that gave the account private data, or 0 if none has."""

    def format_amount(self, minor: int) -> str:
        """Formats an amount with its currency, for a message."""
        return f"{from_minor(minor, self.scale)} {self.currency}"


Movement = tuple[AccountRow, int]
"""An account and an amount of minor units: positive for a debit, negative for a credit."""


def normal_account(field: str, name: str) -> str:
    """Puts a name in Unicode's form NFC, so that `é` is the same however it was typed.

    The form is that of Unicode 14, or a newer Python could respell a name and lose its account.
    Python's own check is only a short cut: what it finds normal is normal in Unicode 14 too.
    """
    if not name.isascii():
        name = name[: 4 * limits.NAME_CHARACTERS]
        if not unicodedata.is_normalized("NFC", name):
            name = unicode_14.nfc(name)
    limits.require_text(field, name)
    return name


def find_account(book: Book, name: str) -> AccountRow:
    account = book.get(AccountRow, name)
    if account is None:
        raise AccountNotFound(name)
    return account


def find_account_in_field(book: Book, name: str, field: str) -> AccountRow:
    """Does `find_account`, and names the request's field if it refuses."""
    try:
        return find_account(book, name)
    except AccountNotFound as refusal:
        raise refusal.in_field(field) from None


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
