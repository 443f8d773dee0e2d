"""Allocations: drawing an amount from sources in order, and dividing it among destinations.

The ledger computes the parts while it holds its lock. What it records is a plain transaction.
"""

from collections.abc import Sequence
from datetime import datetime

import msgspec

from counterfoil_service.domain.accounts.accounts import (
    DEBIT_SIGN,
    AccountRow,
    find_account_in_field,
)
from counterfoil_service.domain.accounts.balances import available_funds
from counterfoil_service.domain.chain import limits
from counterfoil_service.domain.chain.book import Book
from counterfoil_service.domain.chain.commands import Command, RecordWriter
from counterfoil_service.domain.chain.errors import InvalidArgument, Refusal, quoted
from counterfoil_service.domain.chain.money import (
    from_minor,
    minor_in_field,
    normal_amount_or_zero,
    to_minor,
)
from counterfoil_service.domain.posting.minimums import InsufficientFunds
from counterfoil_service.domain.posting.posting import (
    CurrencyMismatch,
    Line,
    check_currency,
    check_labels,
    number_entries,
)
from counterfoil_service.domain.posting.transactions import Transaction, Waiver

MAX_SOURCES = 20
MAX_DESTINATIONS = 100
PERCENT_DECIMALS = 12

_WHOLE = 100 * 10**PERCENT_DECIMALS
"""A hundred percent. Parts are computed exactly, as integers in this many to a minor unit."""


class InvalidAllocation(Refusal):
    """The sources or destinations cannot add up to the amount. The metadata has `field`."""

    code = "INVALID_ARGUMENT"


class Source(msgspec.Struct, frozen=True, omit_defaults=True, gc=False):
    account: str
    up_to: str = ""


class Destination(msgspec.Struct, frozen=True, omit_defaults=True, gc=False):
    """An account that gets a percent plus a fixed amount or, if it has neither, the rest."""

    account: str
    percent: str = ""
    fixed: str = ""
    description: str = ""


Bound = tuple[AccountRow, int | None]
"""A source's account, and the most that it may give, if the caller has set that."""


class PostAllocation(Command, frozen=True, tag="post_allocation"):
    sources: tuple[Source, ...]
    destinations: tuple[Destination, ...]
    amount: str = ""
    """If this is empty, the amount is all that the sources have available."""
    effective_time: datetime | None = None
    description: str = ""
    reference_type: str = ""
    reference_id: str = ""
    metadata: dict[str, str] | None = None
    override_min_balance: bool = False
    reason: str = ""

    def validate(self) -> None:
        check_labels(self.description, self.reference_type, self.reference_id, self.metadata)
        limits.check_reason(self.reason, required=self.override_min_balance)
        if self.override_min_balance and not self.amount:
            raise InvalidArgument("override_min_balance needs an amount", field="amount")
        check_sources(self.sources)
        check_destinations("destinations", self.destinations)
        sources = {source.account for source in self.sources}
        for index, destination in enumerate(self.destinations):
            if destination.account in sources:
                raise InvalidAllocation(
                    f"account {quoted(destination.account)} is also a source", field="account"
                ).in_field(f"destinations[{index}]")

    def account_names(self) -> list[str]:
        return [part.account for parts in (self.sources, self.destinations) for part in parts]

    def decide(self, book: Book, writer: RecordWriter) -> Transaction:
        first = find_account_in_field(book, self.sources[0].account, "sources[0].account")
        date = self.effective_time
        bounds = source_bounds(book, self.sources, first)
        for index, destination in enumerate(self.destinations):
            _account_like(book, destination.account, first, "destinations", index)
        if self.amount:
            amount = minor_in_field("amount", self.amount, first.scale)
            debits = draw(book, bounds, amount, writer.now, date, self.override_min_balance)
        else:
            debits = draw_all(book, bounds, writer.now, date)
        credits = divide(sum(debits), self.destinations, first, "destinations")
        lines = [
            Line(source.account, from_minor(debit, first.scale))
            for source, debit in zip(self.sources, debits, strict=True)
            if debit
        ]
        lines += [
            Line(each.account, from_minor(-credit, first.scale), "", each.description)
            for each, credit in zip(self.destinations, credits, strict=True)
            if credit
        ]
        return Transaction(
            number_entries(book, lines),
            self.effective_time,
            self.description,
            self.reference_type,
            self.reference_id,
            self.metadata,
            reason=self.reason,
            waiver=Waiver.OVERRIDDEN if self.override_min_balance else None,
        )


def normal_percent(text: str) -> str:
    percent = normal_amount_or_zero("percent", text)
    whole, _, fraction = percent.partition(".")
    if len(fraction) > PERCENT_DECIMALS or (int(whole), fraction) > (100, ""):
        raise InvalidAllocation(
            f"percent must be from 0 to 100, with at most {PERCENT_DECIMALS} decimals, "
            f"not {quoted(text)}",
            field="percent",
        )
    return percent


def check_sources(sources: Sequence[Source]) -> None:
    if not sources:
        raise InvalidArgument("sources is empty", field="sources")
    seen = set()
    for index, source in enumerate(sources):
        if source.account in seen:
            raise InvalidAllocation(
                f"account {quoted(source.account)} is a source twice", field="account"
            ).in_field(f"sources[{index}]")
        seen.add(source.account)


def check_destinations(field: str, destinations: Sequence[Destination]) -> None:
    if not destinations:
        raise InvalidArgument(f"{field} is empty", field=field)
    percents, has_rest = 0, False
    for index, destination in enumerate(destinations):
        if destination.percent:
            percents += to_minor(destination.percent, PERCENT_DECIMALS)
        elif not destination.fixed:
            if has_rest:
                raise InvalidAllocation(
                    "only one destination can take the rest; give this one a percent or a fixed "
                    "amount"
                ).in_field(f"{field}[{index}]")
            has_rest = True
    if percents > _WHOLE:
        raise InvalidAllocation(f"the percents of {field} add up to more than 100", field=field)


def source_bounds(book: Book, sources: Sequence[Source], like: AccountRow) -> list[Bound]:
    """Finds the sources' accounts, which must be in the currency of `like`."""
    bounds: list[Bound] = []
    for index, source in enumerate(sources):
        account, limit = _account_like(book, source.account, like, "sources", index), None
        if source.up_to:
            limit = minor_in_field(f"sources[{index}].up_to", source.up_to, like.scale)
        bounds.append((account, limit))
    return bounds


def draw(
    book: Book,
    bounds: Sequence[Bound],
    amount: int,
    now: datetime,
    date: datetime | None = None,
    overridden: bool = False,
) -> list[int]:
    """Returns what each source gives of an amount, as the API's `Source` describes."""
    parts, needed = [], amount
    for index, (account, limit) in enumerate(bounds, start=1):
        part, is_last = needed if limit is None else min(needed, limit), index == len(bounds)
        if account.min_balance is None:
            is_bounded = limit is None and not is_last
        else:
            is_bounded = not (overridden and is_last)
        if part and is_bounded and DEBIT_SIGN[account.type] < 0:
            spare = available_funds(book, account, now, date) - (account.min_balance or 0)
            part = max(min(part, spare), 0)
        parts.append(part)
        needed -= part
    if needed:
        raise _shortage(bounds, amount, amount - needed)
    return parts


def draw_all(
    book: Book, bounds: Sequence[Bound], now: datetime, date: datetime | None
) -> list[int]:
    """Returns all that each source has available, without going into an overdraft."""
    parts = []
    for index, (account, limit) in enumerate(bounds):
        if DEBIT_SIGN[account.type] < 0:
            spare = available_funds(book, account, now, date) - max(account.min_balance or 0, 0)
            parts.append(max(spare if limit is None else min(spare, limit), 0))
        elif limit is None:
            raise InvalidAllocation(
                f"a debit raises the balance of {account.type} account {quoted(account.name)}, so "
                "it cannot give all that it has; give it up_to, or give an amount",
                field="up_to",
            ).in_field(f"sources[{index}]")
        else:
            parts.append(limit)
    if not any(parts):
        account, _ = bounds[-1]
        raise InsufficientFunds(
            "the sources have nothing available",
            account=account.name,
            available=from_minor(0, account.scale),
        )
    return parts


def divide(
    amount: int, destinations: Sequence[Destination], like: AccountRow, field: str
) -> list[int]:
    """Returns each destination's part of an amount, in minor units. The parts add up to it."""
    exact, rest_taker = [], None
    for index, destination in enumerate(destinations):
        part = 0
        if destination.percent:
            part = amount * to_minor(destination.percent, PERCENT_DECIMALS)
        if destination.fixed:
            part += _WHOLE * minor_in_field(f"{field}[{index}]", destination.fixed, like.scale)
        elif not destination.percent:
            rest_taker = index
        exact.append(part)
    parts = [(2 * part + _WHOLE) // (2 * _WHOLE) for part in exact]  # This rounds half up.
    rest = amount - sum(parts)
    if rest_taker is not None and rest >= 0:
        parts[rest_taker] = rest
    elif rest:
        exact_rest = amount * _WHOLE - sum(exact)
        if exact_rest < 0 or (exact_rest and rest_taker is None):
            advice = "; leave one without a percent or a fixed amount" if rest > 0 else ""
            raise InvalidAllocation(
                f"the {field} add up to {like.format_amount(amount - rest)}, "
                f"not {like.format_amount(amount)}{advice}",
                field=field,
            )
        _spread_rounding(parts, exact, rest)
    return parts


def _spread_rounding(parts: list[int], exact: list[int], rest: int) -> None:
    """Moves each of the parts that were rounded most by one unit, until `rest` is used up.

    Among equals the later part moves, so that the earlier keeps its rounding.
    """
    step = 1 if rest > 0 else -1
    lines = range(len(parts))
    by_error = sorted(lines, key=lambda line: (step * (parts[line] * _WHOLE - exact[line]), -line))
    for line in by_error[: abs(rest)]:
        parts[line] += step


def _account_like(book: Book, name: str, like: AccountRow, field: str, index: int) -> AccountRow:
    account = find_account_in_field(book, name, f"{field}[{index}].account")
    try:
        check_currency(account, like.currency, field="account")
    except CurrencyMismatch as refusal:
        raise refusal.in_field(f"{field}[{index}]") from None
    return account


def _shortage(bounds: Sequence[Bound], amount: int, found: int) -> Refusal:
    last, _ = bounds[-1]
    given = [limit for _, limit in bounds if limit is not None]
    if len(given) == len(bounds) and sum(given) < amount:
        return InvalidAllocation(
            f"up_to lets the sources give only {last.format_amount(sum(given))} of "
            f"{last.format_amount(amount)}",
            field="sources",
        )
    return InsufficientFunds(
        f"the sources have {last.format_amount(found)} available to give, not "
        f"{last.format_amount(amount)}",
        account=last.name,
        available=from_minor(found, last.scale),
    )
