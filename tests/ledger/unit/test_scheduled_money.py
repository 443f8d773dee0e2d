"""Money that is dated in the future, and the dates of reversals."""

from datetime import timedelta

import pytest

from counterfoil_service.domain.accounts.periods import ChangePeriod, Period
from counterfoil_service.domain.chain import commands
from counterfoil_service.domain.posting.posting import (
    Correct,
    Draft,
    Line,
    PostTransaction,
    Reverse,
)
from counterfoil_service.domain.posting.transactions import effective_time_of
from counterfoil_service.features.clocks.model import CorrectClock
from tests.support.api import day
from tests.support.memory_ledger import START, refused
from tests.support.paying_in_memory import change_account, funds, pay

SOON, LATER = START + timedelta(days=30), START + timedelta(days=60)


def test_money_cannot_be_spent_or_held_before_its_date(ledger):
    ledger.post("cash", "alice", "500", effective_time=SOON)
    assert funds(ledger, "alice") == ("500.00", "0.00")
    with refused("INSUFFICIENT_FUNDS", r"has 0.00 USD available.*500.00 USD more is dated later"):
        ledger.post("alice", "cash", "500")
    with refused("INSUFFICIENT_FUNDS"):
        pay(ledger, "0.01")
    with refused("INSUFFICIENT_FUNDS"):
        ledger.post("alice", "cash", "1", effective_time=SOON - timedelta.resolution)
    ledger.post("alice", "cash", "200", effective_time=SOON)
    ledger.now = SOON
    ledger.post("alice", "cash", "300")
    assert funds(ledger, "alice") == ("0.00", "0.00")


def test_a_debit_today_must_leave_enough_for_every_later_date(ledger):
    ledger.post("cash", "alice", "100")
    ledger.post("alice", "cash", "80", effective_time=SOON)
    ledger.post("cash", "alice", "500", effective_time=LATER)
    assert funds(ledger, "alice") == ("520.00", "20.00")
    with refused("INSUFFICIENT_FUNDS", "20.00 USD available at 2024-07-15") as caught:
        ledger.post("alice", "cash", "20.01")
    assert caught.value.metadata["available"] == "20.00"
    ledger.post("alice", "cash", "20")


def test_a_backdated_debit_is_checked_from_now_on_and_not_in_the_past(ledger):
    ledger.post("cash", "alice", "100")
    ledger.post("alice", "cash", "100", effective_time=day("2020-01-01"))
    assert funds(ledger, "alice") == ("0.00", "0.00")


def test_an_account_closes_only_if_it_is_empty_at_every_date_from_now_on(ledger):
    ledger.post("income", "cash", "500")
    ledger.post("cash", "income", "500", effective_time=SOON)
    with refused("ACCOUNT_NOT_EMPTY", "dated in the future, until 2024-07-15"):
        change_account(ledger, "income", "close")
    mistake = ledger.post("cash", "alice", "5", effective_time=LATER)
    ledger.write(Reverse, mistake.id("txn"), "wrong year")
    change_account(ledger, "alice", "close")


def test_a_record_of_revision_1_keeps_its_rule_and_its_entries_still_count(ledger, monkeypatch):
    with monkeypatch.context() as earlier:
        earlier.setattr(commands, "REVISION", 1)
        for wallet in ("alice", "bob"):
            ledger.post("cash", wallet, "500", effective_time=SOON)
        spent = ledger.post("alice", "cash", "500")
        change_account(ledger, "alice", "close")
    assert spent.content.revision == 1
    with refused("INSUFFICIENT_FUNDS"):
        ledger.post("bob", "cash", "500")


@pytest.mark.parametrize(
    ("original", "given", "expected"),
    [(day("2020-01-01"), None, START), (LATER, None, LATER), (LATER, SOON, SOON)],
)
def test_a_reversal_is_dated_now_or_with_its_original(ledger, original, given, expected):
    sale = ledger.post("cash", "income", "5", effective_time=original)
    assert effective_time_of(ledger.write(Reverse, sale.id("txn"), "typo", given)) == expected


def test_the_reversal_of_a_sale_in_a_closed_future_period_is_dated_just_after_it(ledger):
    sale = ledger.post("cash", "income", "5", effective_time=SOON)
    ledger.write(ChangePeriod, True, Period(SOON.date(), SOON.date()))
    assert effective_time_of(ledger.write(Reverse, sale.id("txn"), "typo")) == day("2024-07-16")


def test_a_reversal_keeps_the_metadata_of_the_transaction_and_of_its_entries(ledger):
    lines = Line("cash", "5", metadata={"till": "3"}), Line("income", "-5")
    sale = ledger.write(PostTransaction, Draft(lines, metadata={"order": "7"}))
    reversal = ledger.write(Reverse, sale.id("txn"), "typo").event
    assert reversal.metadata == {"order": "7"}
    assert [entry.metadata for entry in reversal.entries] == [{"till": "3"}, None]


def test_correcting_a_wrong_year_takes_the_sale_out_of_that_year(ledger):
    sale = ledger.post("cash", "alice", "5", effective_time=day("2062-06-01"))
    right = Draft((Line("cash", "5"), Line("alice", "-5")), day("2024-06-01"))
    ledger.write(Correct, sale.id("txn"), "typo", right.effective_time, replacement=right)
    dates = [effective_time_of(record) for record in ledger.records()[-2:]]
    assert dates == [day("2062-06-01"), day("2024-06-01")]
    assert funds(ledger, "alice") == ("5.00", "5.00")


def test_a_correction_cannot_move_money_that_was_spent_into_the_future(ledger):
    top_up = ledger.post("cash", "alice", "100")
    ledger.post("alice", "bob", "100")
    same_but_later = Draft((Line("cash", "100"), Line("alice", "-100")), LATER)
    with refused("INSUFFICIENT_FUNDS"):
        ledger.write(Correct, top_up.id("txn"), "late", replacement=same_but_later)


def test_what_only_a_wrong_clock_dated_ahead_counts_at_once_and_so_does_its_reversal(ledger):
    ledger.advance(days=365)
    ledger.post("cash", "alice", "100")
    spent = ledger.post("alice", "bob", "30")
    ledger.now = START
    ledger.write(CorrectClock, "a bad time server")
    assert funds(ledger, "alice") == ("70.00", "70.00")
    ledger.write(Reverse, spent.id("txn"), "wrong")
    assert funds(ledger, "alice") == ("100.00", "100.00")
