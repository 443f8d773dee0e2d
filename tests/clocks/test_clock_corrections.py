"""CorrectClock, and the queries that must read a corrected ledger by its true time."""

from datetime import UTC, datetime, timedelta

import pytest

from tests.support import samples
from tests.support.api import Api, refused
from tests.support.clocks import YEAR, post_ahead
from tests.support.command import Command
from tests.support.exporting import save
from tests.support.harness import Server
from tests.support.month_ends import month_end
from tests.support.movable_clock import MovableClock
from tests.support.packing import content, signer_of
from tests.support.paying import funds, processing, state
from tests.support.ruling import activate, midday_offset

HOUR = timedelta(hours=1)


@pytest.fixture(scope="module")
def clock(tmp_path_factory):
    return MovableClock(tmp_path_factory.mktemp("clock") / "lead")


@pytest.fixture(scope="module")
def server(postgres, tmp_path_factory, clock):
    """A server of this file's own: a ledger that is ahead would show in the shared one's status."""
    data_dir = tmp_path_factory.mktemp("server") / "data"
    with Server(data_dir, postgres.create_database(), clock=clock) as server:
        yield server


def test_a_correction_brings_default_dates_back_and_record_time_never_falls(server, api, clock):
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
    assert abs(posted.effective_time.ToDatetime(UTC) - clock.now()) < timedelta(minutes=1)
    assert posted.record_time.ToDatetime() >= stuck.record_time.ToDatetime()
    assert api.balance("cash", as_of=clock.now()) == "1.00"
    assert not api.GetIntegrityStatus().problems
    (event,) = api.ListAuditEvents(event_type="clock_corrected").events
    assert event.message == "a bad time server"
    assert api.findings() == []


def test_a_hold_that_the_wrong_clock_expired_is_held_again_and_settles(server, api, clock):
    api.post("cash", "alice", "101")
    payment = processing(api, "60", ttl=HOUR)
    post_ahead(server, api.ledger, debit="alice")
    with refused("INVALID_TRANSITION", "EXPIRED"):
        api.SettlePayment(payment_id=payment.id)

    api.CorrectClock(reason="a bad time server")
    assert funds(api, "alice") == ("100.00", "40.00")
    with refused("INSUFFICIENT_FUNDS"):
        api.post("alice", "cash", "41")
    processing(api, "40", ttl=timedelta(seconds=20))
    assert state(api.SettlePayment(payment_id=payment.id).payment) == "SETTLED"
    clock.advance(21)
    assert funds(api, "alice") == ("40.00", "40.00")
    api.post("alice", "cash", "40")
    assert api.findings() == []


def test_rule_windows_count_by_the_true_time_again(server, api, clock):
    activate(api, "daily", "max_count", count=3, day_offset=midday_offset(), accounts=["cash"])
    api.post("cash", "income", "1")
    post_ahead(server, api.ledger)
    api.CorrectClock(reason="a bad time server")
    api.post("cash", "income", "1")
    with refused("DENIED_BY_RULE", "would reach 4"):
        api.post("cash", "income", "1")

    limit = {"amount": "10", "currency": "USD", "accounts": ["income"]}
    activate(api, "rolling", "max_total", window_seconds=20, **limit)
    api.post("income", "bob", "10")
    with refused("DENIED_BY_RULE"):
        api.post("income", "bob", "1")
    clock.advance(21)
    api.post("income", "bob", "10")
    assert api.findings() == []
    assert all(api.Explain(id=each.id).reproduced for each in api.ListDecisions().decisions)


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
