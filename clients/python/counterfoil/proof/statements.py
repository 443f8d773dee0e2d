"""A statement and its checks, as docs/reference/packet-format.md specifies them."""

from collections.abc import Iterable, Mapping
from datetime import datetime
from itertools import pairwise
from typing import Annotated, Literal

import msgspec

from counterfoil.proof.documents import HexHash
from counterfoil.proof.errors import DoesNotHold
from counterfoil.proof.packets import Count, Part, Time, Tree, read_time
from counterfoil.proof.records import commitment, entries_digest, microseconds, record_hash

Amount = Annotated[str, msgspec.Meta(pattern=r"\A[0-9]{1,60}(\.[0-9]{1,18})?\Z")]
Balance = Annotated[str, msgspec.Meta(pattern=r"\A-?[0-9]{1,60}(\.[0-9]{1,18})?\Z")]


class Summary(Part, frozen=True, kw_only=True):
    """An account's figures for a period."""

    account: str
    type: Literal["asset", "liability", "equity", "revenue", "expense"]
    currency: str
    owner: str = ""
    opening_balance: Balance
    debits: Amount
    credits: Amount
    closing_balance: Balance
    entries_in_period: Count
    entries_recorded: Count
    """How many entries the account had when the packet was made, whatever their dates."""

    @property
    def scale(self) -> int:
        return len(self.opening_balance.partition(".")[2])

    @property
    def debit_sign(self) -> int:
        return +1 if self.type in ("asset", "expense") else -1

    def minor(self, amount: str) -> int:
        """Converts a decimal amount to minor units, such as cents."""
        whole, _, fraction = amount.partition(".")
        if len(fraction) != self.scale:
            raise DoesNotHold(f"the amounts of {self.account} do not all have the same decimals")
        return int(whole + fraction)

    def format_amount(self, minor: int) -> str:
        whole, fraction = divmod(abs(minor), 10**self.scale)
        return "-" * (minor < 0) + str(whole) + f".{fraction:0{self.scale}}" * bool(self.scale)

    def spell(self, minor: int) -> str:
        """This is `format_amount` under its name in 0.1.0, which programs may still call."""
        return self.format_amount(minor)


class OpenedEntry(Part, frozen=True, kw_only=True):
    """An entry's disclosed fields and salt, and the record and line that hold its commitment."""

    number: Count
    effective_time: Time
    description: str = ""
    debit: Amount | None = None
    credit: Amount | None = None
    position: Count
    line: Count
    salt: HexHash

    @property
    def amount(self) -> str:
        return self.debit or f"-{self.credit}"


class Account(Summary, frozen=True, kw_only=True):
    entries: tuple[OpenedEntry, ...]
    """Every entry from the lowest number in the period to the highest.

    Entries numbered in between are included even if they are dated outside the period.
    """

    def change(self, entries: Iterable[OpenedEntry]) -> int:
        """Returns how much these entries add to the balance, in minor units."""
        return self.debit_sign * sum(self.minor(entry.amount) for entry in entries)


class ProvedRecord(Part, frozen=True, kw_only=True):
    """The values needed to hash a record without its content, and its inclusion proof."""

    position: Count
    time: Time
    previous_hash: HexHash
    content_hash: HexHash
    commitments: tuple[HexHash, ...]
    proof: tuple[HexHash, ...]

    def hash(self, ledger_uid: bytes) -> bytes:
        return record_hash(
            ledger_uid,
            self.position,
            read_time(self.time),
            bytes.fromhex(self.previous_hash),
            bytes.fromhex(self.content_hash),
            entries_digest([bytes.fromhex(each) for each in self.commitments]),
        )


class Statement(Part, frozen=True, kw_only=True):
    start_time: Time | None = None
    end_time: Time | None = None
    time_zone: str = "UTC"
    """The zone in which dates are shown. No check depends on it."""
    accounts: Annotated[tuple[Account, ...], msgspec.Meta(min_length=1)]
    records: tuple[ProvedRecord, ...]

    def split(self, account: Account) -> tuple[list[OpenedEntry], ...]:
        """Returns the account's entries that are dated before, within and after the period."""
        start, end = _optional_time(self.start_time), _optional_time(self.end_time)
        before, within, after = parts = [], [], []  # type: ignore[var-annotated]
        for entry in account.entries:
            time = read_time(entry.effective_time)
            early, late = start and time < start, end and time >= end
            (before if early else after if late else within).append(entry)
        return parts

    def balances_proved(self, account: Account) -> bool:
        """Returns whether the entries start at number 1 and add up to the opening balance."""
        from_first = bool(account.entries) and account.entries[0].number == 1
        before, _, _ = self.split(account)
        return from_first and account.change(before) == account.minor(account.opening_balance)


def check_statement(statement: Statement, tree: Tree) -> dict[int, bytes]:
    """Returns the hash of each record by its position, or raises `DoesNotHold`."""
    names = [account.account for account in statement.accounts]
    if len(set(names)) < len(names):
        raise DoesNotHold("an account is in the statement twice")
    entry_positions = {
        entry.position for account in statement.accounts for entry in account.entries
    }
    if [record.position for record in statement.records] != sorted(entry_positions):
        raise DoesNotHold("the statement's records do not match its entries")
    records = {record.position: record for record in statement.records}
    hashes = {position: record.hash(tree.origin.uid) for position, record in records.items()}
    for position, record in records.items():
        tree.check_record(position, hashes[position], record.proof)
    for account in statement.accounts:
        _check_commitments(account, records)
        _check_consecutive(account)
        _check_figures(statement, account)
    return hashes


def _check_commitments(account: Account, records: Mapping[int, ProvedRecord]) -> None:
    for entry in account.entries:
        commitments = records[entry.position].commitments
        if (
            (entry.debit is None) == (entry.credit is None)
            or "\0" in account.account + account.currency + entry.description
            or commitments[entry.line : entry.line + 1] != (_commitment(account, entry),)
        ):
            raise DoesNotHold(
                f"entry {entry.number} of {account.account} is not what the ledger recorded"
            )


def _commitment(account: Account, entry: OpenedEntry) -> str:
    time = microseconds(read_time(entry.effective_time))
    fields = account.account, entry.number, time, entry.amount, account.currency, entry.description
    return commitment(entry.salt, *fields).hex()


def _check_consecutive(account: Account) -> None:
    for entry, following in pairwise(account.entries):
        in_order = (entry.position, entry.line) < (following.position, following.line)
        if following.number != entry.number + 1 or not in_order:
            raise DoesNotHold(f"entry {entry.number + 1} of {account.account} is left out")
    if not all(1 <= entry.number <= account.entries_recorded for entry in account.entries):
        raise DoesNotHold(
            f"{account.account} shows an entry whose number is outside the account's count of "
            "entries"
        )


def _check_figures(statement: Statement, account: Account) -> None:
    _, within, _ = statement.split(account)
    debits = sum(account.minor(entry.debit) for entry in within if entry.debit)
    credits = sum(account.minor(entry.credit) for entry in within if entry.credit)
    opening, closing = (
        account.minor(account.opening_balance),
        account.minor(account.closing_balance),
    )
    whole_account = len(account.entries) == account.entries_recorded
    if (len(within), debits, credits) != (
        account.entries_in_period,
        account.minor(account.debits),
        account.minor(account.credits),
    ):
        raise DoesNotHold(f"the totals of {account.account} do not match its entries")
    if closing != opening + account.change(within):
        raise DoesNotHold(
            f"the closing balance of {account.account} does not match its opening balance and "
            "entries"
        )
    if (whole_account or not statement.start_time) and opening != account.change(
        statement.split(account)[0]
    ):
        raise DoesNotHold(
            f"the opening balance of {account.account} does not match its earlier entries"
        )


def _optional_time(text: str | None) -> datetime | None:
    return read_time(text) if text else None
