"""A ledger that a clock a year ahead has stamped, before and after its correction."""

import time
from datetime import UTC, datetime, timedelta

import pytest

from tests.support import samples
from tests.support.api import Api, refused
from tests.support.clocks import YEAR, post_ahead
from tests.support.command import Command
from tests.support.exporting import save
from tests.support.harness import Server
from tests.support.month_ends import month_end
from tests.support.packing import content, signer_of
from tests.support.paying import funds, processing, state
from tests.support.ruling import activate, midday_offset

HOUR = timedelta(hours=1)


@pytest.fixture(scope="module")
def server(postgres, tmp_path_factory):
    """Not the shared one, whose status a ledger that is ahead would spoil."""
    with Server(tmp_path_factory.mktemp("server") / "data", postgres.create_database()) as server:
        yield server


def is_now(stamp):
    return abs(stamp.ToDatetime(UTC) - datetime.now(UTC)) < timedelta(minutes=1)


def test_a_correction_brings_default_dates_back_and_record_time_never_decreases(server, api):
    with refused("CLOCK_NOT_AHEAD"):
        api.CorrectClock(reason="nothing is wrong")
    post_ahead(server, api.ledger)
    stuck = api.post("cash", "income", "1")
    assert stuck.effective_time.ToDatetime(UTC) > datetime.now(UTC) + YEAR - HOUR
    command = Command(server.address, api.ledger)
    assert "counterfoil clock correct" in command("status", code=1).stdout

    assert "is back at" in command("clock", "correct", "--reason", "a bad time server").stdout
    assert "not ahead" in command("clock", "correct", "--reason", "again").stderr
    posted = api.post("cash", "income", "1")
    assert is_now(posted.effective_time)
    assert posted.record_time.ToDatetime() >= stuck.record_time.ToDatetime()
    assert api.balance("cash", as_of=datetime.now(UTC)) == "1.00"
    assert not api.GetIntegrityStatus().problems
    (event,) = api.ListAuditEvents(event_type="clock_corrected").events
    assert event.message == "a bad time server"
    assert api.findings() == []


def test_a_hold_that_the_wrong_clock_expired_is_held_again_and_settles(server, api):
    api.post("cash", "alice", "101")
    payment = processing(api, "60", ttl=HOUR)
    post_ahead(server, api.ledger, debit="alice")
    with refused("INVALID_TRANSITION", "EXPIRED"):
        api.SettlePayment(payment_id=payment.id)

    api.CorrectClock(reason="a bad time server")
    assert funds(api, "alice") == ("100.00", "40.00")
    with refused("INSUFFICIENT_FUNDS"):
        api.post("alice", "cash", "41")
    brief = processing(api, "40", ttl=timedelta(seconds=2))
    assert state(api.SettlePayment(payment_id=payment.id).payment) == "SETTLED"
    time.sleep(
        max((brief.expire_time.ToDatetime(UTC) - datetime.now(UTC)).total_seconds(), 0) + 0.1
    )
    assert funds(api, "alice") == ("40.00", "40.00")
    api.post("alice", "cash", "40")
    assert api.findings() == []


def test_rule_windows_count_by_the_true_time_again(server, api):
    activate(api, "daily", "max_count", count=3, day_offset=midday_offset(), accounts=["cash"])
    api.post("cash", "income", "1")
    post_ahead(server, api.ledger)
    api.CorrectClock(reason="a bad time server")
    api.post("cash", "income", "1")
    with refused("DENIED_BY_RULE", "would reach 4"):
        api.post("cash", "income", "1")

    limit = {"amount": "10", "currency": "USD", "accounts": ["income"]}
    activate(api, "rolling", "max_total", window_seconds=3, **limit)
    api.post("income", "bob", "10")
    with refused("DENIED_BY_RULE"):
        api.post("income", "bob", "1")
    time.sleep(3)
    api.post("income", "bob", "10")
    assert api.findings() == []
    assert all(api.Explain(id=each.id).reproduced for each in api.ListDecisions().decisions)


def test_an_invoice_that_the_wrong_clock_dated_can_be_voided_on_its_own_date(server, api):
    api.open("debtors")
    post_ahead(server, api.ledger)
    line = {"quantity": "1", "unit_price": "50", "revenue_account": "income"}
    issued = api.IssueInvoice(receivable_account="debtors", lines=[line]).invoice
    api.CorrectClock(reason="a bad time server")
    date = api.GetTransaction(transaction_id=issued.transaction_id).transaction.effective_time
    api.VoidInvoice(invoice_id=issued.id, reason="wrong date", effective_time=date)
    assert (api.balance("debtors"), api.findings()) == ("0.00", [])


def test_every_feature_works_and_gives_evidence_after_a_correction(server, api, tmp_path):
    post_ahead(server, api.ledger)
    api.CorrectClock(reason="a bad time server")
    api.server = server
    for module in samples.SAMPLES:
        module.write(api)
    assert month_end(api)["body"]["tie_totals"]
    packet = api.CreatePacket(accounts=["cash"]).packet
    posted = api.post("cash", "income", "1")
    (tmp_path / "receipt").write_text(api.GetReceipt(transaction_id=posted.id).receipt)
    (tmp_path / "packet").write_bytes(content(api.DownloadPacket(packet_id=packet.id)))
    save(api, tmp_path / "export")
    check = Command(key=signer_of(server).key)
    assert f"Made: {datetime.now(UTC):%Y-%m}" in check("check", tmp_path / "packet").stdout
    for name in ("receipt", "export"):
        check("check", tmp_path / name)
    assert Api(server.address, api.ledger).findings() == []
