"""Voids, credit notes and write-offs."""

from functools import partial

from counterfoil_service.domain.posting.posting import Correct, Draft, Line, Reverse
from counterfoil_service.features.invoices.adjustments import (
    CreditNoteIssued,
    IssueCreditNote,
    VoidInvoice,
    WriteOffInvoice,
)
from counterfoil_service.features.invoices.payments import PayInvoice
from tests.support.invoicing_in_memory import history, issue, line, state_and_owed, take_step
from tests.support.memory_ledger import refused
from tests.support.paying_in_memory import splits


def balances(ledger):
    return [ledger.balance(account) for account in ("debtors", "income", "vat")]


def test_a_void_reverses_the_entries_and_keeps_the_number(ledger):
    invoice, free = issue(ledger, line(tax_percent="20")), issue(ledger, line("0"))
    for each in (invoice, free):
        take_step(ledger, VoidInvoice, each, reason="sent twice")
        assert state_and_owed(ledger, each) == ("VOID", "0.00")
    assert balances(ledger) == ["0.00"] * 3
    with refused("INVALID_TRANSITION", "final"):
        take_step(ledger, VoidInvoice, invoice, reason="again")
    with refused("INVALID_TRANSITION", "final"):
        take_step(ledger, PayInvoice, invoice, deposit_account="cash", amount="1")
    assert issue(ledger).number == 3


def test_credit_notes_give_back_exactly_what_was_charged(ledger):
    invoice = issue(ledger, line("0.83", tax_percent="20"))
    credit = partial(take_step, ledger, IssueCreditNote, invoice, reason="damaged")
    with refused("INVALID_SPLIT", "0.17 USD"):
        credit(splits=splits(vat="0.18"))
    with refused("INVALID_SPLIT", "add up"):
        credit(amount="0.10", splits=splits(vat="0.01"))
    with refused("INVALID_SPLIT", "repeat"):
        credit(splits=splits(vat="0.01") * 2)
    with refused("EXCEEDS_OWED"):
        credit(amount="1.01")
    credit(amount="0.30")
    with refused("INVALID_TRANSITION", "cannot be voided"):
        take_step(ledger, VoidInvoice, invoice, reason="too late")
    for _ in range(10):
        credit(amount="0.07")
    notes = [each.event for each in ledger.records() if isinstance(each.event, CreditNoteIssued)]
    assert notes[0].splits == splits(income="0.25", vat="0.05")
    assert [note.number for note in notes] == list(range(1, 12))
    assert state_and_owed(ledger, invoice) == ("CREDITED", "0.00")
    assert balances(ledger) == ["0.00"] * 3


def test_a_write_off_leaves_revenue_and_tax_unchanged(ledger):
    invoice = issue(ledger, line(tax_percent="20"))
    take_step(ledger, PayInvoice, invoice, deposit_account="cash", amount="20")
    write_off = partial(take_step, ledger, WriteOffInvoice, invoice, expense_account="bad debts")
    with refused("INVALID_ARGUMENT", "reason"):
        write_off(reason="")
    assert write_off(reason="disputed", amount="40").state.name == "PART_PAID"
    assert write_off(reason="insolvent").state.name == "WRITTEN_OFF"
    with refused("EXCEEDS_OWED", "nothing is owed"):
        write_off(reason="again")
    assert balances(ledger) == ["0.00", "100.00", "20.00"]
    assert ledger.balance("bad debts") == "100.00"


def test_no_transaction_of_an_invoice_can_be_reversed_or_corrected(ledger):
    invoice = issue(ledger)
    take_step(ledger, PayInvoice, invoice, deposit_account="cash", amount="1")
    take_step(ledger, IssueCreditNote, invoice, amount="1", reason="late")
    take_step(ledger, WriteOffInvoice, invoice, expense_account="bad debts", reason="gone")
    steps = history(ledger, invoice)
    assert [step.action for step in steps] == ["issue", "pay", "credit", "write_off"]
    replacement = Draft((Line("cash", "1"), Line("income", "-1")))
    for step in steps:
        with refused("NOT_REVERSIBLE"):
            ledger.write(Reverse, step.transaction_id, "undo")
        with refused("NOT_REVERSIBLE"):
            ledger.write(Correct, step.transaction_id, "undo", replacement=replacement)
