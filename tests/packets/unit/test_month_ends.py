"""Which month can be asked for, which is due, and how its balances are rolled up."""

from datetime import date

import pytest

from counterfoil_service.domain.accounts.accounts import AccountType
from counterfoil_service.domain.accounts.currencies import CurrencyRow
from counterfoil_service.features.packets.month_end.model import Balances, MonthEndOrder, month_due
from counterfoil_service.features.reports.model import Figures
from tests.support.memory_ledger import refused

YEN = CurrencyRow(position=1, code="JPY", scale=0)


@pytest.mark.parametrize("month", ["", "2025", "2025-13", "2025-03-01", "March"])
def test_a_malformed_month_is_refused(month):
    with refused("INVALID_ARGUMENT", "month must be"):
        MonthEndOrder(month).validate()


@pytest.mark.parametrize(
    ("today", "day", "month"),
    [("2026-03-03", 3, "2026-02"), ("2026-03-02", 3, "2026-01"), ("2026-01-01", 1, "2025-12")],
)
def test_a_report_stays_due_until_the_next_one_is(today, day, month):
    assert month_due(date.fromisoformat(today), day) == month


@pytest.mark.parametrize(
    ("limit", "liabilities"),
    [
        (7, [("tax:vat", 1), ("w:eu:1", 1), ("w:eu:2", 1), ("w:us:1", 1), ("w:us:2", 1)]),
        (5, [("tax:vat", 1), ("w:eu", 2), ("w:us", 2)]),
        (4, [("tax:vat", 1), ("w", 4)]),
    ],
)
def test_the_longest_section_is_rolled_up_and_nothing_is_lost(limit, liabilities):
    balances = Balances(limit)
    for name in ("bank:a", "bank:b"):
        balances.add(YEN, AccountType.ASSET, name, Figures.of_account(1, 5, 0))
    for name in ("tax:vat", "w:eu:1", "w:eu:2", "w:us:1", "w:us:2"):
        balances.add(YEN, AccountType.LIABILITY, name, Figures.of_account(0, 0, 2))
    lines = [(line.name, line.accounts) for line in balances.lines()]
    assert lines == [("bank:a", 1), ("bank:b", 1), *liabilities]
    (total,) = balances.totals()
    assert (total.debits, total.credits, total.closing, total.balanced) == ("10", "10", "2", False)


def test_names_without_a_parent_become_one_line():
    balances = Balances(3)
    for number in range(10):
        balances.add(YEN, AccountType.ASSET, f"cus_{number}", Figures.of_account(0, 1, 0))
    assert [(line.name, line.accounts, line.debits) for line in balances.lines()] == [
        ("", 10, "10")
    ]
