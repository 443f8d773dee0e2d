"""The chart of accounts for an import: the ledger's accounts, and those that it will open."""

import difflib
import re
from collections.abc import Iterable
from dataclasses import dataclass
from decimal import Decimal
from functools import lru_cache
from itertools import islice

from counterfoil import values
from counterfoil.proof.names import name_problem
from counterfoil.tables import BadValue, Layout, Row, Table, quoted
from counterfoil.tables.grids import tidy
from counterfoil.tables.numbers import from_minor
from counterfoil.values import AccountState, AccountType

ACCOUNTS = Layout(
    {
        "account": ["account name", "name"],
        "type": ["account type"],
        "currency": ["currency code", "commodity"],
        "owner": [],
        "min_balance": ["minimum balance"],
        "scale": ["decimals"],
    },
    required=["account", "type", "currency"],
    numbers=["min_balance"],
    remedy="give it the heading {!r}",
)

_TYPES_BY_WORD = {type.value: type for type in AccountType} | {
    "assets": AccountType.ASSET,
    "liabilities": AccountType.LIABILITY,
    "revenues": AccountType.REVENUE,
    "income": AccountType.REVENUE,
    "expenses": AccountType.EXPENSE,
}
_CURRENCY = re.compile(r"[A-Z][A-Z0-9_]{1,15}")
_MAX_SCALE = 18
_SUGGESTION_CANDIDATES = 1_000


@dataclass(frozen=True, slots=True)
class Account:
    name: str
    type: AccountType
    currency: str
    scale: int
    owner: str = ""
    min_balance: Decimal | None = None
    available: Decimal = Decimal(0)
    state: AccountState = AccountState.OPEN


class Chart:
    def __init__(self, existing: Iterable[values.Account]) -> None:
        self.accounts: dict[str, Account] = {}
        self.new: list[Account] = []
        self.new_currencies: dict[str, int] = {}
        self.opens_by_name = False
        """Whether a name such as `Assets:Cash` is enough to open an account."""
        self._scales: dict[str, int] = {}
        self._by_folded_name: dict[str, list[Account]] = {}
        self._by_cell: dict[str, list[Account]] = {}
        """The accounts by how a cell gives their names, since it loses no-break spaces."""
        self._unknown_account_message = lru_cache(maxsize=256)(self._describe_unknown_account)
        for account in existing:
            self._add(
                Account(
                    account.name,
                    account.type,
                    account.currency,
                    account.scale,
                    account.owner,
                    account.min_balance,
                    account.balance.available,
                    account.state,
                )
            )

    def read(self, table: Table) -> None:
        """Adds the accounts that an accounts file lists."""
        rows = list(table)
        listed = {str(row.cells["account"]) for row in rows}
        for row in rows:
            try:
                self._add_from_row(row, listed)
            except BadValue as error:
                table.problems.add(row.line, error)

    def find(self, name: str, currency: str) -> Account:
        """Returns the account with this name, ignoring letter case if no name matches exactly.

        If there is no such account and `opens_by_name` is set, it adds a new one to be opened.
        """
        account = self._find_exactly(name) or self._find_ignoring_case(name)
        if account is None:
            account = self._open_by_name(name, currency)
        if currency and currency != account.currency:
            raise BadValue(
                f"account {quoted(account.name)} is in {account.currency}, not {quoted(currency)}"
            )
        return account

    def _find_exactly(self, name: str) -> Account | None:
        matches = self._by_cell.get(name, [])
        if len(matches) > 1:
            names = " or ".join(quoted(account.name) for account in matches[:3])
            raise BadValue(f"account {quoted(name)} could be {names}; a file cannot tell which")
        return matches[0] if matches else None

    def _find_ignoring_case(self, name: str) -> Account | None:
        matches = self._by_folded_name.get(name.casefold(), [])
        if len(matches) > 1:
            names = " or ".join(quoted(account.name) for account in matches[:3])
            raise BadValue(f"account {quoted(name)} could be {names}; spell it exactly")
        return matches[0] if matches else None

    def _open_by_name(self, name: str, currency: str) -> Account:
        _check_name(name)
        type = _TYPES_BY_WORD.get(name.partition(":")[0].lower())
        if not (type and currency and self.opens_by_name):
            raise BadValue(self._unknown_account_message(name, bool(type and currency)))
        return self._open(Account(name, type, currency, self._scale(currency, "")))

    def _describe_unknown_account(self, name: str, could_open: bool) -> str:
        close_matches = difflib.get_close_matches(
            name, islice(self.accounts, _SUGGESTION_CANDIDATES), n=1, cutoff=0.8
        )
        hint = f" (did you mean {quoted(close_matches[0])}?)" if close_matches else ""
        remedy = ", or pass --open-accounts" if could_open else ""
        return f"there is no account {quoted(name)}{hint}; list it in --accounts{remedy}"

    def _add_from_row(self, row: Row, listed: set[str]) -> None:
        account = self._parse_row(row)
        known = self._find_exactly(account.name)
        if known is None:
            # If the file itself lists names that differ only in case, they are separate accounts.
            others = self._by_folded_name.get(account.name.casefold(), [])
            if any(other.name not in listed for other in others):
                known = self._find_ignoring_case(account.name)
        if known is None:
            self._open(account)
            return
        for column in ("type", "currency", "owner", "min_balance"):
            if column in row.cells and (current := getattr(known, column)) != getattr(
                account, column
            ):
                shown = "none" if current in (None, "") else quoted(current)
                raise BadValue(f"account {quoted(known.name)} already has the {column} {shown}")

    def _parse_row(self, row: Row) -> Account:
        name, currency = row.text("account"), row.text("currency").upper()
        _check_name(name)
        if not (type := _TYPES_BY_WORD.get(row.text("type").lower())):
            raise BadValue(
                f"type {quoted(row.text('type'))} is not one of {', '.join(AccountType)}"
            )
        scale = self._scale(currency, row.text("scale"))
        minimum = row.number("min_balance")
        min_balance = from_minor(minimum.minor(currency, scale), scale) if minimum else None
        return Account(name, type, currency, scale, row.text("owner"), min_balance)

    def _scale(self, currency: str, given: str) -> int:
        if not _CURRENCY.fullmatch(currency):
            raise BadValue(f"currency {quoted(currency)} is not a code such as USD")
        if given and not (given.isdecimal() and int(given) <= _MAX_SCALE):
            raise BadValue(f"scale {quoted(given)} is not a number from 0 to {_MAX_SCALE}")
        scale = self._scales.get(currency, _iso_scale(currency))
        if scale is None:
            if not given:
                raise BadValue(
                    f"{currency} is not an ISO 4217 currency; give its decimals in a `scale` "
                    "column of the accounts file"
                )
            scale = self.new_currencies[currency] = int(given)
        if given and int(given) != scale:
            raise BadValue(f"{currency} has {scale} decimals, not {given}")
        return scale

    def _open(self, account: Account) -> Account:
        self.new.append(account)
        self._add(account)
        return account

    def _add(self, account: Account) -> None:
        self.accounts[account.name] = account
        cell = tidy(account.name)
        self._by_cell.setdefault(cell, []).append(account)
        self._by_folded_name.setdefault(cell.casefold(), []).append(account)
        self._scales[account.currency] = account.scale


def _check_name(name: str) -> None:
    if not name:
        raise BadValue("the account is missing")
    if problem := name_problem(name):
        raise BadValue(f"account {quoted(name)} {problem}")


def _iso_scale(code: str) -> int | None:
    import iso4217  # Importing it is slow, because it parses its whole table.

    try:
        scale: int | None = iso4217.Currency(code).exponent
    except ValueError:
        return None
    return scale
