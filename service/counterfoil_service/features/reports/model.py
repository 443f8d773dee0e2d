"""Lays out the trial balance, the balance sheet and the income statement, a line at a time.

Accounts are added in the order of their hierarchy, and each total comes after the lines that it
adds up. However long a report is, only the current account and its ancestors are kept in memory.
"""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from enum import StrEnum
from fractions import Fraction

import msgspec
from msgspec.structs import astuple

from counterfoil_service.domain.accounts.accounts import DEBIT_SIGN, AccountType
from counterfoil_service.domain.accounts.currencies import CurrencyRow
from counterfoil_service.features.exchange.rates import Rate

ASSET, LIABILITY, EQUITY, REVENUE, EXPENSE = AccountType


class ReportKind(StrEnum):
    TRIAL_BALANCE = "trial_balance"
    BALANCE_SHEET = "balance_sheet"
    INCOME_STATEMENT = "income_statement"


class ReportLineKind(StrEnum):
    ACCOUNT = "account"
    SUBTOTAL = "subtotal"
    EARNINGS = "earnings"
    SECTION_TOTAL = "section_total"
    TOTAL = "total"


class Layout(msgspec.Struct, frozen=True):
    """Which account types a kind of report covers, and how it totals them."""

    types: tuple[AccountType, ...]
    """The account types, in the order in which their accounts are added."""
    total_name: str
    total_of: tuple[AccountType, ...]
    """The types that the last line adds up."""
    earnings_of: tuple[AccountType, ...] = ()
    """The types whose accounts are not listed, but are summed into one line of equity."""


LAYOUTS = {
    ReportKind.TRIAL_BALANCE: Layout(tuple(AccountType), "Total", tuple(AccountType)),
    ReportKind.BALANCE_SHEET: Layout(
        (ASSET, LIABILITY, REVENUE, EXPENSE, EQUITY),
        "Total liabilities and equity",
        total_of=(LIABILITY, EQUITY),
        earnings_of=(REVENUE, EXPENSE),
    ),
    ReportKind.INCOME_STATEMENT: Layout((REVENUE, EXPENSE), "Net income", (REVENUE, EXPENSE)),
}

_SECTION_NAMES = {
    ASSET: "Total assets",
    LIABILITY: "Total liabilities",
    EQUITY: "Total equity",
    REVENUE: "Total revenue",
    EXPENSE: "Total expenses",
}


class Figures(msgspec.Struct, frozen=True, gc=False):
    """A line's amounts, in minor units. `opening` and `closing` are debits less credits."""

    opening: int = 0
    debits: int = 0
    credits: int = 0
    closing: int = 0
    debit_balance: int = 0
    credit_balance: int = 0

    @classmethod
    def of_account(cls, opening: int, debits: int, credits: int) -> "Figures":
        closing = opening + debits - credits
        if closing > 0:
            return cls(opening, debits, credits, closing, closing, 0)
        return cls(opening, debits, credits, closing, 0, -closing)

    def __add__(self, other: "Figures") -> "Figures":
        return Figures(
            self.opening + other.opening,
            self.debits + other.debits,
            self.credits + other.credits,
            self.closing + other.closing,
            self.debit_balance + other.debit_balance,
            self.credit_balance + other.credit_balance,
        )


class ReportLine(msgspec.Struct, frozen=True, gc=False):
    kind: ReportLineKind
    currency: CurrencyRow
    type: AccountType | None
    name: str
    figures: Figures
    converted: bool = False

    def amount(self, report: ReportKind) -> int:
        """Returns the closing balance, with the sign that this kind of report gives it.

        A trial balance shows debits less credits. In the other reports, a balance on the normal
        side of its account type is positive.
        """
        if report is ReportKind.TRIAL_BALANCE:
            return self.figures.closing
        return DEBIT_SIGN[self.type or EQUITY] * self.figures.closing


@dataclass(slots=True)
class _Branch:
    """A node in the hierarchy of accounts, with the sum so far of itself and its sub-accounts."""

    name: str
    figures: Figures
    has_children: bool


class Sheet:
    """The part of a report that is in one currency.

    For each type of its layout in turn, `add` the accounts of that type and then call
    `end_section`.
    """

    def __init__(self, kind: ReportKind, currency: CurrencyRow, depth: int = 0) -> None:
        """Accounts deeper than `depth` are counted but not listed. Zero means no limit."""
        self.layout = LAYOUTS[kind]
        self.lines: list[ReportLine] = []
        self.is_empty = True
        self._kind = kind
        self._currency = currency
        self._depth = depth or float("inf")
        self._path = [_Branch("", Figures(), True)]
        self._totals: dict[AccountType, Figures] = {}

    def add(self, type: AccountType, name: str, opening: int, debits: int, credits: int) -> None:
        """Adds the next account, unless it has nothing to show in this kind of report."""
        if self._kind is ReportKind.INCOME_STATEMENT:
            opening = 0
        figures = Figures.of_account(opening, debits, credits)
        if not figures.closing and (self._kind is ReportKind.BALANCE_SHEET or not debits + credits):
            return
        self.is_empty = False
        if type in self.layout.earnings_of:
            self._path[0].figures += figures
            return
        self._move_to_parent(type, name)
        if len(self._path) <= self._depth:
            self._add_line(ReportLineKind.ACCOUNT, type, name, figures)
        self._path.append(_Branch(name, figures, False))

    def end_section(self, type: AccountType) -> None:
        """Adds the totals that follow the last account of a type."""
        self._move_to_parent(type, "")
        layout, root = self.layout, self._path[0]
        self._totals[type], root.figures = root.figures, Figures()
        if type is EQUITY and layout.earnings_of:
            earnings = self._sum(layout.earnings_of)
            self._add_line(ReportLineKind.EARNINGS, type, "Earnings not yet closed", earnings)
            self._totals[type] += earnings
        if type not in layout.earnings_of:
            self._add_line(
                ReportLineKind.SECTION_TOTAL, type, _SECTION_NAMES[type], self._totals[type]
            )
        if type is layout.types[-1]:
            self._add_line(
                ReportLineKind.TOTAL, None, layout.total_name, self._sum(layout.total_of)
            )

    def take_lines(self) -> list[ReportLine]:
        """Returns the lines that were added since the last call."""
        lines, self.lines = self.lines, []
        return lines

    def _move_to_parent(self, type: AccountType, name: str) -> None:
        """Ends each branch that `name` is not in with its subtotal, and starts its ancestors."""
        path = self._path
        while len(path) > 1 and not name.startswith(path[-1].name + ":"):
            branch = path.pop()
            path[-1].figures += branch.figures
            if branch.has_children and len(path) <= self._depth:
                self._add_line(ReportLineKind.SUBTOTAL, type, branch.name, branch.figures)
        path[-1].has_children = True
        while (colon := name.find(":", len(path[-1].name) + 1)) > 0:
            path.append(_Branch(name[:colon], Figures(), True))

    def _sum(self, types: tuple[AccountType, ...]) -> Figures:
        return sum((self._totals[type] for type in types), Figures())

    def _add_line(
        self, kind: ReportLineKind, type: AccountType | None, name: str, figures: Figures
    ) -> None:
        self.lines.append(ReportLine(kind, self._currency, type, name, figures))


class ConvertedTotals:
    """Converts the totals of every currency into one, exactly, and rounds each sum only once."""

    def __init__(self, currency: CurrencyRow, rates: Mapping[str, Rate]) -> None:
        self._currency = currency
        self._rates = rates
        self._sums: dict[tuple[ReportLineKind, AccountType | None, str], list[Fraction]] = {}

    def add(self, lines: Iterable[ReportLine]) -> None:
        for line in lines:
            if line.kind not in (ReportLineKind.ACCOUNT, ReportLineKind.SUBTOTAL):
                self._add_total(line)

    def _add_total(self, line: ReportLine) -> None:
        code, figures = line.currency.code, astuple(line.figures)
        factor = Fraction(10**self._currency.scale, 10**line.currency.scale)
        if code != self._currency.code:
            factor *= self._rates[code].unit_value(code)
        sums = self._sums.setdefault((line.kind, line.type, line.name), [Fraction()] * len(figures))
        sums[:] = [total + figure * factor for total, figure in zip(sums, figures, strict=True)]

    def lines(self) -> Iterator[ReportLine]:
        for (kind, type, name), sums in self._sums.items():
            figures = Figures(*map(round, sums))
            yield ReportLine(kind, self._currency, type, name, figures, converted=True)
