"""The rules of a ledger that was stamped a year ahead, before and after its correction."""

from datetime import timedelta

from counterfoil_service.domain.posting.transactions import find_transaction
from counterfoil_service.features.clocks.model import ClockCorrected, CorrectClock
from counterfoil_service.features.invoices.adjustments import VoidInvoice
from counterfoil_service.features.invoices.issue import IssueInvoice, Terms
from counterfoil_service.features.invoices.pricing import InvoiceLine
from tests.support.memory_ledger import refused


def post_ahead(ledger, **lead):
    """Posts 1.00 while the clock is ahead, and then sets the clock right."""
    true_time = ledger.now
    ledger.advance(**lead)
    ledger.post("cash", "income", "1")
    ledger.now = true_time


def correct(ledger):
    return ledger.write(CorrectClock, "a bad time server")


def date_of(record):
    return record.event.effective_time or record.time


def test_only_a_ledger_that_is_over_a_minute_ahead_is_corrected(ledger):
    post_ahead(ledger, seconds=60)
    with refused("CLOCK_NOT_AHEAD"):
        correct(ledger)
    post_ahead(ledger, seconds=61)
    assert correct(ledger).event.true_time == ledger.now
    with refused("CLOCK_NOT_AHEAD"):
        correct(ledger)


def test_a_record_that_would_correct_the_clock_forwards_is_not_applied(ledger):
    with refused("BROKEN_RECORD", "must go back in time"):
        ledger.forge(ClockCorrected(ledger.now, "forged"))


def test_a_correction_brings_dates_back_while_record_time_goes_on(ledger):
    post_ahead(ledger, days=365)
    stuck = ledger.post("cash", "income", "1")
    assert date_of(stuck) == ledger.now + timedelta(days=365)
    correct(ledger)
    ledger.advance(hours=1)
    posted = ledger.post("cash", "income", "1")
    assert date_of(posted) == ledger.now
    assert posted.time > stuck.time


def test_an_invoice_that_the_wrong_clock_dated_can_be_voided_on_its_own_date(ledger):
    ledger.open("debtors")
    post_ahead(ledger, days=365)
    terms = Terms("debtors", (InvoiceLine("", "1", "50", "income"),))
    issued = ledger.write(IssueInvoice, terms).event
    correct(ledger)
    date = date_of(ledger.read(find_transaction, issued.transaction_id))
    assert date == ledger.now + timedelta(days=365)
    ledger.write(VoidInvoice, invoice_id=issued.id, reason="wrong date", effective_time=date)
    assert ledger.balance("debtors") == "0.00"
