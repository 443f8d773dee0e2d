"""The events and commands that open an account, and change its state or its minimum balance."""

from typing import Any, Self, cast

from msgspec.structs import replace

from counterfoil.proof.names import name_problem
from counterfoil_service.domain.accounts.accounts import (
    DEBITS_FROZEN_TRANSITIONS,
    TRANSITIONS,
    AccountAction,
    AccountExists,
    AccountNotEmpty,
    AccountRow,
    AccountState,
    AccountType,
    find_account,
    posted_balance,
)
from counterfoil_service.domain.accounts.currencies import CurrencyRow, ensure_currency
from counterfoil_service.domain.accounts.holds import holds_at
from counterfoil_service.domain.accounts.schedules import schedule_after
from counterfoil_service.domain.chain import limits
from counterfoil_service.domain.chain.book import Book
from counterfoil_service.domain.chain.commands import Command, RecordWriter
from counterfoil_service.domain.chain.errors import (
    BrokenRecord,
    InvalidArgument,
    InvalidTransition,
    quoted,
)
from counterfoil_service.domain.chain.metadata import (
    check_merged_size,
    decode_metadata,
    merge_metadata,
)
from counterfoil_service.domain.chain.money import from_minor, minor_in_field, to_minor
from counterfoil_service.domain.chain.private_data import repeats_private_data
from counterfoil_service.domain.chain.records import Event, Record


class AccountOpened(Event, frozen=True, tag="account_opened"):
    account: str
    type: AccountType
    currency: str
    owner: str = ""
    min_balance: str = ""
    clears_with: str = ""
    metadata: dict[str, str] | None = None

    def account_names(self) -> list[str]:
        return [self.account]

    def apply(self, book: Book, record: Record[Self]) -> None:
        currency = book.get(CurrencyRow, self.currency)
        if currency is None or book.get(AccountRow, self.account):
            raise BrokenRecord(f"{quoted(self.account)} is opened twice or has no currency")
        book.put(_with_labels(self.row(record.position, currency.scale), record))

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


class AccountUpdated(Event, frozen=True, tag="account_updated"):
    account: str
    reason: str
    min_balance: str = ""
    """The minimum from now on. If this is empty, the account has none."""
    metadata: dict[str, str] | None = None
    """The keys that are set, with an empty value for each that is removed."""

    def apply(self, book: Book, record: Record[Self]) -> None:
        account = _with_labels(find_account(book, self.account), record)
        minimum = to_minor(self.min_balance, account.scale) if self.min_balance else None
        book.put(replace(account, position=record.position, min_balance=minimum))


class CreateAccount(Command, frozen=True, tag="create_account"):
    needs_key = False

    account: str
    type: AccountType
    currency: str
    owner: str = ""
    min_balance: str = ""
    metadata: dict[str, str] | None = None

    def validate(self) -> None:
        limits.check_text("owner", self.owner)
        limits.check_metadata("metadata", self.metadata or {})
        if problem := name_problem(self.account):
            raise InvalidArgument(f"account {quoted(self.account)} {problem}", field="account")

    def account_names(self) -> list[str]:
        return [self.account]

    def decide(self, book: Book, writer: RecordWriter) -> AccountOpened | None:
        scale = ensure_currency(book, writer, self.currency)
        minimum = self.min_balance and from_minor(to_minor(self.min_balance, scale), scale)
        opened = AccountOpened(self.account, self.type, self.currency, self.owner, minimum)
        existing = book.get(AccountRow, self.account)
        if existing is None:
            return replace(opened, metadata=self.metadata)
        if not _has_definition(book, existing, opened):
            raise AccountExists(
                f"account {quoted(self.account)} exists with another type, currency, owner or "
                f"minimum balance ({existing.type} in {existing.currency})",
                account=self.account,
            )
        if not self._repeats_labels(book, existing, writer.principal):
            raise AccountExists(
                f"account {quoted(self.account)} exists with other metadata or private data; "
                "change those with UpdateAccount",
                account=self.account,
            )
        return None

    def _repeats_labels(self, book: Book, account: AccountRow, principal: str) -> bool:
        """Metadata and private data may be left out, or be the account's present or first ones."""
        if self.metadata and self.metadata not in (
            decode_metadata(account.metadata),
            _record_at(book, account.id).event.metadata,
        ):
            return False
        carriers = (account.private_data_position or account.id, account.id)
        return self.private_data is None or any(
            repeats_private_data(book, _record_at(book, position), self.private_data, principal)
            for position in carriers
        )


class ChangeAccount(Command, frozen=True, tag="change_account"):
    account: str
    action: AccountAction
    reason: str = ""

    def validate(self) -> None:
        by_admin = self.action not in (AccountAction.CLOSE, AccountAction.REOPEN)
        limits.check_reason(self.reason, required=by_admin)

    def decide(self, book: Book, writer: RecordWriter) -> AccountChanged:
        return AccountChanged(self.account, self.action, self.reason)


class UpdateAccount(Command, frozen=True, tag="update_account"):
    account: str
    min_balance: str | None
    """None keeps the minimum as it is, and an empty string removes it."""
    reason: str
    metadata: dict[str, str] | None = None

    def validate(self) -> None:
        limits.check_reason(self.reason, required=True)
        limits.check_metadata("metadata", self.metadata or {})

    def decide(self, book: Book, writer: RecordWriter) -> AccountUpdated:
        account = find_account(book, self.account)
        check_merged_size(account.metadata, self.metadata)
        minimum = account.min_balance if self.min_balance is None else None
        if self.min_balance:
            minimum = minor_in_field("min_balance", self.min_balance, account.scale)
        text = "" if minimum is None else from_minor(minimum, account.scale)
        return AccountUpdated(self.account, self.reason, text, self.metadata)


def _with_labels(account: AccountRow, record: Record[AccountOpened | AccountUpdated]) -> AccountRow:
    """Returns the account with the metadata and the private data that a record gives it."""
    if record.content.private_data_hash:
        account = replace(account, private_data_position=record.position)
    return replace(account, metadata=merge_metadata(account.metadata, record.event.metadata))


def _record_at(book: Book, position: int) -> Record[Any]:
    return cast(Record[Any], book.record_at(position))


def _has_definition(book: Book, account: AccountRow, wanted: AccountOpened) -> bool:
    """The minimum may be the present one, or the one that the account was opened with."""
    unchanged = replace(account, position=account.id, state=AccountState.OPEN, debits_frozen=False)
    unchanged = replace(unchanged, metadata="", private_data_position=0)
    if account.currency == wanted.currency and unchanged == wanted.row(account.id, account.scale):
        return True
    return bool(replace(_record_at(book, account.id).event, metadata=None) == wanted)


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
