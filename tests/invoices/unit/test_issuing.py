"""Which invoices can be issued, and when one becomes overdue."""

from datetime import UTC, date, datetime, timedelta

import pytest

from counterfoil_service.domain.accounts.dates import parse_period
from counterfoil_service.domain.accounts.periods import ChangePeriod
from counterfoil_service.domain.chain.money import MAX_DIGITS
from tests.support.invoicing_in_memory import issue, line, state_and_owed
from tests.support.memory_ledger import START, refused

IN_2020 = datetime(2020, 6, 1, tzinfo=UTC)


@pytest.mark.parametrize(
    ("only_line", "terms", "reason", "words"),
    [
        (line("9" * 30, "9" * 30), {}, "INVALID_AMOUNT", f"{MAX_DIGITS} digits"),
        (line(tax_percent="5", tax_account="income"), {}, "INVALID_ARGUMENT", "revenue and tax"),
        (line(revenue_account="euros"), {}, "CURRENCY_MISMATCH", "EUR"),
        (line(revenue_account="debtors"), {}, "INVALID_ARGUMENT", "both sides"),
        (line(), {"receivable_account": "alice"}, "INVALID_ARGUMENT", "must be an asset"),
        (line(), {"due_date": date(2001, 1, 1)}, "INVALID_ARGUMENT", "before the date of issue"),
        (line(), {"effective_time": START + timedelta(days=1)}, "INVALID_ARGUMENT", "future"),
        (line("0"), {"effective_time": IN_2020}, "PERIOD_CLOSED", "2020"),
    ],
)
def test_a_refused_invoice_says_why_and_takes_no_number(ledger, only_line, terms, reason, words):
    ledger.open("euros", "revenue", "EUR")
    ledger.write(ChangePeriod, closed=True, period=parse_period("2020"))
    with refused(reason, words):
        issue(ledger, only_line, **terms)
    assert issue(ledger).number == 1


def test_an_invoice_for_nothing_is_paid_at_once_and_has_no_transaction(ledger):
    free = issue(ledger, line("0"))
    assert (state_and_owed(ledger, free), free.transaction_id) == (("PAID", "0.00"), "")


def test_an_invoice_becomes_overdue_when_its_due_date_ends(ledger):
    invoice = issue(ledger, due_date=date(2024, 6, 30))
    ledger.now = datetime(2024, 6, 30, 23, 59, 59, tzinfo=UTC)
    assert state_and_owed(ledger, invoice) == ("OPEN", "100.00")
    ledger.advance(seconds=1)
    assert state_and_owed(ledger, invoice) == ("OVERDUE", "100.00")
