"""The trial balance, the balance sheet and the income statement, laid out a line at a time.

Accounts go in by the order of the hierarchy and each total follows what it adds up, so a report
of any size holds only the path to one account.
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
    types: tuple[AccountType, ...]
    """In the order in which they are read."""
    total_name: str
    total_of: tuple[AccountType, ...]
    earnings_of: tuple[AccountType, ...] = ()
    """These are not listed, but make one line of equity."""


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
    """Minor units. `opening` and `closing` are debits less credits."""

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
        """A trial balance shows debits less credits, and the others each type's own sign."""
        if report is ReportKind.TRIAL_BALANCE:
            return self.figures.closing
        return DEBIT_SIGN[self.type or EQUITY] * self.figures.closing


@dataclass(slots=True)
class _Branch:
    name: str
    figures: Figures
    has_children: bool


class Sheet:
    """One currency of a report. For each of the layout's types, `add` its accounts and `end` it."""

    def __init__(self, kind: ReportKind, currency: CurrencyRow, depth: int = 0) -> None:
        """Lines deeper than a `depth` other than zero are counted but not shown."""
        self.layout = LAYOUTS[kind]
        self.lines: list[ReportLine] = []
        self.is_empty = True
        self._kind = kind
        self._currency = currency
        self._depth = depth or float("inf")
        self._path = [_Branch("", Figures(), True)]
        self._totals: dict[AccountType, Figures] = {}

    def add(self, type: AccountType, name: str, opening: int, debits: int, credits: int) -> None:
        if self._kind is ReportKind.INCOME_STATEMENT:
            opening = 0
        figures = Figures.of_account(opening, debits, credits)
        if not figures.closing and (self._kind is ReportKind.BALANCE_SHEET or not debits + credits):
            return
        self.is_empty = False
        if type in self.layout.earnings_of:
            self._path[0].figures += figures
            return
        self._go_to_parent(type, name)
        if len(self._path) <= self._depth:
            self._show(ReportLineKind.ACCOUNT, type, name, figures)
        self._path.append(_Branch(name, figures, False))

    def end(self, type: AccountType) -> None:
        self._go_to_parent(type, "")
        layout, root = self.layout, self._path[0]
        self._totals[type], root.figures = root.figures, Figures()
        if type is EQUITY and layout.earnings_of:
            earnings = self._sum(layout.earnings_of)
            self._show(ReportLineKind.EARNINGS, type, "Earnings not yet closed", earnings)
            self._totals[type] += earnings
        if type not in layout.earnings_of:
            self._show(ReportLineKind.SECTION_TOTAL, type, _SECTION_NAMES[type], self._totals[type])
        if type is layout.types[-1]:
            self._show(ReportLineKind.TOTAL, None, layout.total_name, self._sum(layout.total_of))

    def take_lines(self) -> list[ReportLine]:
        """Those that have come since the last call."""
        lines, self.lines = self.lines, []
        return lines

    def _go_to_parent(self, type: AccountType, name: str) -> None:
        """Totals the branches that the name is not under, and starts those that it is."""
        path = self._path
        while len(path) > 1 and not name.startswith(path[-1].name + ":"):
            branch = path.pop()
            path[-1].figures += branch.figures
            if branch.has_children and len(path) <= self._depth:
                self._show(ReportLineKind.SUBTOTAL, type, branch.name, branch.figures)
        path[-1].has_children = True
        while (colon := name.find(":", len(path[-1].name) + 1)) > 0:
            path.append(_Branch(name[:colon], Figures(), True))

    def _sum(self, types: tuple[AccountType, ...]) -> Figures:
        return sum((self._totals[type] for type in types), Figures())

    def _show(
        self, kind: ReportLineKind, type: AccountType | None, name: str, figures: Figures
    ) -> None:
        self.lines.append(ReportLine(kind, self._currency, type, name, figures))


class Conversion:
    """Adds up every currency's totals in one currency, exactly, and rounds each figure once."""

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
            factor *= self._rates[code].factor(code)
        sums = self._sums.setdefault((line.kind, line.type, line.name), [Fraction()] * len(figures))
        sums[:] = [total + figure * factor for total, figure in zip(sums, figures, strict=True)]

    def lines(self) -> Iterator[ReportLine]:
        for (kind, type, name), sums in self._sums.items():
            figures = Figures(*map(round, sums))
            yield ReportLine(kind, self._currency, type, name, figures, converted=True)
