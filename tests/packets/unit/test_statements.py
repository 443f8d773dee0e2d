"""A statement's figures, the requests that are refused, and the chain of packets."""

from datetime import timedelta

import pytest
from msgspec.structs import replace

from counterfoil_service.domain.accounts.dates import parse_period
from counterfoil_service.domain.accounts.periods import SetTimeZone
from counterfoil_service.features.packets.model import CreatePacket
from counterfoil_service.features.packets.statements.model import StatementOrder
from tests.support.api import day
from tests.support.memory_ledger import refused
from tests.support.memory_packets import ATTEST, create_statement, snapshot
from tests.support.packing import MARCH, keep_books

ALICE = StatementOrder(("alice",))


def figures(record):
    (account,) = record.event.snapshot.subject.accounts
    return account.opening_balance, account.debits, account.credits, account.closing_balance


@pytest.mark.parametrize(
    ("period", "expected"),
    [
        (MARCH, ("103.00", "5.50", "20.00", "117.50")),
        ({}, ("0.00", "5.50", "131.00", "125.50")),
        ({"end_time": MARCH["start_time"]}, ("0.00", "0.00", "103.00", "103.00")),
        ({"start_time": MARCH["end_time"]}, ("117.50", "0.00", "8.00", "125.50")),
    ],
)
def test_a_statement_counts_the_entries_from_its_start_to_before_its_end(ledger, period, expected):
    keep_books(ledger)
    assert figures(create_statement(ledger, "alice", **period)) == expected


def test_a_period_is_made_of_days_in_the_ledgers_time_zone(ledger):
    ledger.write(SetTimeZone, "Pacific/Auckland")
    start, end = day("2025-02-28T11:00"), day("2025-03-31T11:00")
    for amount, time in [("1", start - timedelta.resolution), ("20", start), ("300", end)]:
        ledger.post("cash", "alice", amount, effective_time=time)
    record = create_statement(ledger, "alice", period=parse_period("2025-03"))
    subject = record.event.snapshot.subject
    assert (subject.start_time, subject.end_time) == (start, end)
    assert figures(record) == ("1.00", "0.00", "20.00", "21.00")


def test_a_posting_between_the_checkpoint_and_the_packets_record_is_left_out(ledger):
    taken = snapshot(ledger, ALICE)
    ledger.post("cash", "alice", "5")
    assert figures(ledger.write(CreatePacket, ALICE, taken, attest=ATTEST)) == ("0.00",) * 4


def test_a_bad_request_is_refused_and_uses_no_number(ledger):
    start, march = MARCH["start_time"], parse_period("2026-03")
    for reason, message, accounts, period in [
        ("INVALID_ARGUMENT", "at least one", [], {}),
        ("INVALID_ARGUMENT", "twice", ["bob", "bob"], {}),
        ("INVALID_ARGUMENT", "empty", ["bob"], {"start_time": start, "end_time": start}),
        ("INVALID_ARGUMENT", "same end", ["bob"], {"period": march, "start_time": start}),
        ("INVALID_ARGUMENT", "same end", ["bob"], {"period": march, "end_time": day("2026-05-01")}),
        ("LIMIT_EXCEEDED", "100", [str(number) for number in range(101)], {}),
        ("ACCOUNT_NOT_FOUND", "alise", ["alise"], {}),
    ]:
        with refused(reason, message):
            create_statement(ledger, *accounts, **period)
    assert create_statement(ledger, "bob").event.number == 1


def test_each_packet_has_the_next_number_and_the_hash_of_the_one_before(ledger):
    first, second = (create_statement(ledger, name).event for name in ("alice", "bob"))
    assert (first.number, first.previous_hash) == (1, None)
    assert (second.number, second.previous_hash) == (2, first.content_hash)


def test_a_record_that_misstates_a_packet_is_not_applied(ledger):
    first = create_statement(ledger, "alice").event
    with refused("BROKEN_RECORD", "does not follow the one before"):
        ledger.forge(first)
    with refused("BROKEN_RECORD", "wrong content hash"):
        ledger.forge(replace(first, number=2, previous_hash=first.content_hash))

    true = snapshot(ledger, ALICE)
    account = replace(true.subject.accounts[0], opening_balance="9.00")
    false = replace(true, subject=replace(true.subject, accounts=(account,)))
    with refused("BROKEN_RECORD", "figures"):
        ledger.write(CreatePacket, ALICE, false, attest=ATTEST)
