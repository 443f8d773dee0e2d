"""What a closed period refuses, and which changes to periods are allowed."""

from counterfoil_service.domain.accounts.dates import parse_period
from counterfoil_service.domain.accounts.periods import ChangePeriod, SetTimeZone
from counterfoil_service.domain.posting.posting import Reverse
from counterfoil_service.domain.posting.transactions import find_transaction
from tests.support import paying_in_memory as paying
from tests.support.api import day
from tests.support.memory_ledger import refused


def close(ledger, period):
    ledger.write(ChangePeriod, True, parse_period(period))


def reopen(ledger, period, reason="a late bill"):
    ledger.write(ChangePeriod, False, parse_period(period), reason)


def post_on(ledger, time):
    return ledger.post("cash", "income", "1", effective_time=day(time))


def test_a_closed_period_refuses_exactly_what_is_dated_inside_it(ledger):
    ledger.write(SetTimeZone, "America/New_York")
    inside = post_on(ledger, "2025-03-15").id("txn")
    close(ledger, "2025-03")
    for time in ("2025-03-01T05:00", "2025-04-01T03:59:59.999999"):
        with refused("PERIOD_CLOSED"):
            post_on(ledger, time)
    with refused("PERIOD_CLOSED"):
        ledger.write(Reverse, inside, "wrong", day("2025-03-16"))
    post_on(ledger, "2025-03-01T04:59:59.999999")
    post_on(ledger, "2025-04-01T04:00")
    ledger.write(Reverse, inside, "wrong")


def test_while_today_is_closed_nothing_is_held_and_captures_post_on_the_next_open_day(ledger):
    ledger.post("cash", "alice", "500")
    held, sold = paying.processing(ledger), paying.settled(ledger)
    refund = paying.refund_in(ledger, "PROCESSING", sold)
    approved = paying.refund_in(ledger, "APPROVED", paying.settled(ledger))
    close(ledger, f"..{ledger.now.year}")
    with refused("PERIOD_CLOSED"):
        paying.pay(ledger)
    with refused("PERIOD_CLOSED"):
        paying.change_refund(ledger, approved, "process")
    for step in (
        paying.settle(ledger, held),
        paying.change_refund(ledger, refund, "complete"),
        paying.dispute_in(ledger, "LOST", sold),
    ):
        posted = ledger.read(find_transaction, step.transaction_id).event
        assert posted.effective_time == day(f"{ledger.now.year + 1}-01-01")
    assert paying.funds(ledger, "alice") == ("220.00", "220.00")


def test_part_of_a_closed_period_can_be_reopened_with_a_reason(ledger):
    close(ledger, "2025-01")
    close(ledger, "..2025")
    with refused("INVALID_ARGUMENT", "reason is required"):
        reopen(ledger, "2025-02", reason="")
    reopen(ledger, "2025-02")
    post_on(ledger, "2025-02-28")
    with refused("PERIOD_CLOSED"):
        post_on(ledger, "2025-03-01")


def test_a_change_that_would_do_nothing_or_shift_a_closed_period_is_refused(ledger):
    close(ledger, "2025")
    with refused("INVALID_TRANSITION", "CLOSED already"):
        close(ledger, "2025-Q2")
    with refused("INVALID_TRANSITION", "OPEN already"):
        reopen(ledger, "2024")
    with refused("TIME_ZONE_IN_USE"):
        ledger.write(SetTimeZone, "Asia/Tokyo")
