"""Month-end reports. A report's record holds its findings, so only its proofs are rebuilt."""

import re
from collections import defaultdict
from collections.abc import Iterator
from datetime import date, datetime, timedelta

import msgspec

from counterfoil.proof.month_ends import Findings, Line, Total
from counterfoil.proof.packets import read_time
from counterfoil_service.domain.accounts.accounts import AccountType
from counterfoil_service.domain.accounts.currencies import CurrencyRow
from counterfoil_service.domain.accounts.dates import Period, parse_period
from counterfoil_service.domain.chain.book import Book
from counterfoil_service.domain.chain.errors import InvalidArgument, quoted
from counterfoil_service.domain.chain.money import from_minor
from counterfoil_service.features.reports.model import Figures

MAX_BALANCE_LINES = 2_000
MAX_LISTED_TIES = 1_000

_MONTH = re.compile(r"[1-8][0-9]{3}-(0[1-9]|1[0-2])")


class MonthEndOrder(msgspec.Struct, frozen=True, omit_defaults=True, tag="month_end"):
    """A request for a month's report. With `verify`, a full Verify runs first."""

    month: str
    verify: bool = False

    def validate(self) -> None:
        if not _MONTH.fullmatch(self.month):
            raise InvalidArgument(
                f"month must be such as 2025-03, not {quoted(self.month)}", field="month"
            )

    @property
    def period(self) -> Period:
        return parse_period(self.month)


class MonthEndSubject(msgspec.Struct, frozen=True, tag="month_end"):
    """The part of a month-end report that its record stores."""

    findings: Findings

    @property
    def start_time(self) -> datetime:
        return read_time(self.findings.start_time)

    @property
    def end_time(self) -> datetime:
        return read_time(self.findings.end_time)

    @property
    def max_entries(self) -> int:
        return len(self.findings.ties)

    def account_names(self) -> tuple[str, ...]:
        return ()

    def check(self, book: Book, position: int) -> None:
        """Checks nothing: adding up a month is too slow to do under the ledger's write lock."""


def month_due(today: date, day: int) -> str:
    """Returns the latest month whose report is due. A report is due on `day` of the next month."""
    last_day = today.replace(day=1) - timedelta(days=1)
    if today.day < day:
        last_day = last_day.replace(day=1) - timedelta(days=1)
    return f"{last_day:%Y-%m}"


class _Group(msgspec.Struct, frozen=True, gc=False):
    """Accounts that share one line. A group of one account keeps that account's full name."""

    name: str
    accounts: int
    figures: Figures


class _Section:
    """The accounts of one type and currency, grouped by the leading parts of their names."""

    def __init__(self) -> None:
        self.groups: dict[tuple[str, ...], _Group] = {}
        self._depth: int | None = None

    def add(self, group: _Group) -> None:
        path = tuple(group.name.split(":")[: self._depth])
        if known := self.groups.get(path):
            accounts = known.accounts + group.accounts
            group = _Group(":".join(path), accounts, known.figures + group.figures)
        self.groups[path] = group

    def roll_up(self) -> None:
        """Merges the deepest groups into their parents: `a:b:c` and `a:b:d` become `a:b`."""
        self._depth = max(map(len, self.groups)) - 1
        groups, self.groups = self.groups, {}
        for group in groups.values():
            self.add(group)


class Balances:
    """A month's balances in a limited number of lines.

    When there are too many lines, the section that has the most is rolled up by one level.
    """

    def __init__(self, limit: int = MAX_BALANCE_LINES) -> None:
        self._sections = defaultdict[tuple[CurrencyRow, AccountType], _Section](_Section)
        self._lines_left = limit

    def add(self, currency: CurrencyRow, type: AccountType, name: str, figures: Figures) -> None:
        section = self._sections[currency, type]
        before = len(section.groups)
        section.add(_Group(name, 1, figures))
        self._lines_left -= len(section.groups) - before
        while self._lines_left < 0:
            longest = max(self._sections.values(), key=lambda each: len(each.groups))
            if (before := len(longest.groups)) == 1:
                return
            longest.roll_up()
            self._lines_left += before - len(longest.groups)

    def lines(self) -> Iterator[Line]:
        for (currency, type), section in self._sections.items():
            for group in section.groups.values():
                formatted = _format_figures(currency, group.figures)
                yield Line(type=type.value, name=group.name, accounts=group.accounts, **formatted)

    def totals(self) -> Iterator[Total]:
        sums = defaultdict[CurrencyRow, Figures](Figures)
        for (currency, _), section in self._sections.items():
            sums[currency] += sum((group.figures for group in section.groups.values()), Figures())
        return (Total(**_format_figures(currency, figures)) for currency, figures in sums.items())


def _format_figures(currency: CurrencyRow, figures: Figures) -> dict[str, str]:
    return {
        "currency": currency.code,
        "opening": from_minor(figures.opening, currency.scale),
        "debits": from_minor(figures.debits, currency.scale),
        "credits": from_minor(figures.credits, currency.scale),
        "closing": from_minor(figures.closing, currency.scale),
    }
