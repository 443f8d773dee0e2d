"""How the figures of accounts become the lines, subtotals and totals of a report."""

from counterfoil_service.domain.accounts.currencies import CurrencyRow
from counterfoil_service.features.reports.model import ReportKind, ReportLineKind, Sheet

USD = CurrencyRow(1, "USD", 2)

ACCOUNTS = [
    # The type, name, opening balance, debits and credits, in the order of the hierarchy.
    ("asset", "bank", 1000, 0, 0),
    ("asset", "bank:main:eu", 0, 300, 120),
    ("asset", "bank:old", 40, 0, 40),
    ("asset", "bank two", 0, 40, 0),
    ("asset", "unused", 0, 0, 0),
    ("equity", "capital", -1000, 0, 0),
    ("revenue", "grants", -40, 0, 0),
    ("revenue", "sales", 0, 0, 300),
    ("expense", "rent", 0, 120, 0),
]


def amounts(kind, depth=0):
    """Returns the name and amount of each line. A subtotal's name is followed by a colon."""
    sheet = Sheet(kind, USD, depth)
    for type in sheet.layout.types:
        for account in ACCOUNTS:
            if account[0] == type:
                sheet.add(type, *account[1:])
        sheet.end_section(type)
    return [
        (line.name + ":" * (line.kind is ReportLineKind.SUBTOTAL), line.amount(kind))
        for line in sheet.take_lines()
    ]


def test_a_balance_sheet_omits_zero_balances_and_counts_all_earnings_as_equity():
    assert amounts(ReportKind.BALANCE_SHEET) == [
        ("bank", 1000),
        ("bank:main:eu", 180),
        ("bank:main:", 180),
        ("bank:", 1180),
        ("bank two", 40),
        ("Total assets", 1220),
        ("Total liabilities", 0),
        ("capital", 1000),
        ("Earnings not yet closed", 220),
        ("Total equity", 1220),
        ("Total liabilities and equity", 1220),
    ]


def test_an_income_statement_ignores_opening_balances():
    assert amounts(ReportKind.INCOME_STATEMENT) == [
        ("sales", 300),
        ("Total revenue", 300),
        ("rent", 120),
        ("Total expenses", 120),
        ("Net income", 180),
    ]


def test_a_trial_balance_lists_each_account_with_a_balance_or_entries_as_debits_less_credits():
    lines = dict(amounts(ReportKind.TRIAL_BALANCE))
    assert (lines["bank:old"], lines["capital"], lines["Total"]) == (0, -1000, 0)
    assert "unused" not in lines


def test_accounts_below_the_depth_are_counted_but_not_listed():
    assert amounts(ReportKind.BALANCE_SHEET, depth=2)[:5] == [
        ("bank", 1000),
        ("bank:main:", 180),
        ("bank:", 1180),
        ("bank two", 40),
        ("Total assets", 1220),
    ]
