"""What a month-end report holds, and what the offline checker makes of it."""

import csv
import json
import secrets
from datetime import timedelta

import pytest

from counterfoil.proof.errors import DoesNotHold
from tests.support.api import Api, day, refused
from tests.support.command import Command
from tests.support.month_ends import LIES, month_end, table, this_month, trade
from tests.support.packing import check, content, forged, signer_of, statement
from tests.support.paying import refund_in, settled


@pytest.fixture(scope="module")
def books(server):
    api = Api(server.address, f"test-{secrets.token_hex(6)}").set_up()
    trade(api)
    return api


@pytest.fixture(scope="module")
def report(books):
    return month_end(books, verify=True)


def test_every_step_that_moved_money_is_tied_and_proved(server, report):
    verdict = check(server, report)
    assert verdict.headline == "The month-end report PKT-000001 is genuine."
    assert table(verdict.facts["tie_totals"], "kind", "count", "proved", "amount", "posted") == [
        ("payment", 2, 2, "160.00", "160.00"),
        ("refund", 1, 1, "30.00", "30.00"),
        ("dispute", 2, 2, "30.00", "30.00"),
        ("invoice", 2, 2, "240.00", "240.00"),
        ("receipt", 1, 1, "30.00", "30.00"),
        ("removed_receipt", 1, 1, "30.00", "30.00"),
        ("credit_note", 1, 1, "12.00", "12.00"),
        ("write_off", 1, 1, "58.00", "58.00"),
        ("voided_invoice", 1, 1, "120.00", "120.00"),
    ]
    assert verdict.facts["reconciled"]
    assert "Settled payments in USD, 2 of 2" in verdict.proved[0]
    assert "Every opening balance" in verdict.only_signed[0]
    full_check = report["body"]["verification"]["full_check"]
    assert (full_check["by"], full_check["findings"]) == ("verify", 0)
    assert str(full_check["position"]) == report["header"]["checkpoint"].split("\n")[1]


def test_the_balances_are_those_of_the_trial_balance(books, report):
    parts = books.GetReport(kind="REPORT_KIND_TRIAL_BALANCE", period=this_month())
    lines = [line for part in parts for line in part.lines]
    *accounts, total = [
        (line.name, line.opening, line.debits, line.credits, line.amount)
        for line in lines
        if line.kind == lines[0].kind or line is lines[-1]
    ]
    figures = "opening", "debits", "credits", "closing"
    assert table(report["body"]["lines"], "name", *figures) == accounts
    assert table(report["body"]["totals"], *figures) == [total[1:]]
    assert ("alice", "-40.00", "0.00", "0.00", "-40.00") in accounts


@pytest.mark.parametrize("lie", LIES)
def test_a_lie_does_not_hold_even_when_it_is_signed(server, report, lie):
    change, answer = LIES[lie]
    with pytest.raises(DoesNotHold, match=answer):
        check(server, forged(server, report, change))


def test_a_tie_without_its_record_is_only_signed(server, report):
    verdict = check(server, forged(server, report, lambda body: body["records"].pop(0)))
    assert "1 of 2" in verdict.proved[0] and "come to" not in verdict.proved[0]
    claim = "Settled payments in USD: no proof covers the totals, or the entries of 1 of the 2."
    assert claim in verdict.only_signed


def test_months_and_statements_follow_the_time_zone(server, api):
    api.SetTimeZone(time_zone="Pacific/Auckland")
    for amount, time_in_utc in [
        ("1", "02-28T10:59"),
        ("20", "02-28T11:00"),
        ("300", "03-31T11:00"),
    ]:
        api.post("cash", "alice", amount, effective_time=day(f"2025-{time_in_utc}"))
    api.ClosePeriod(period="..2025-03")
    body = month_end(api, "2025-03")["body"]
    assert table(body["lines"], "opening", "debits", "closing")[0] == ("1.00", "20.00", "21.00")
    assert (body["period"], month_end(api, "2025-04")["body"]["period"]) == ("closed", "open")

    facts = check(server, statement(api, "alice", period="2025-03")).facts
    assert facts["period"] == "2025-03-01 to 2025-03-31 (Pacific/Auckland)"
    assert table(facts["accounts"][0]["lines"], "date", "credit") == [("2025-03-01", "20.00")]
    run = Command(server.address, api.ledger)
    for flags in ("--period 2025-03", "--start-time 2025-03-01 --end-time 2025-04-01"):
        packet = run.json("packets", "create", "alice", *flags.split())["packet"]
        assert (packet["start_time"], packet["end_time"]) == (body["start_time"], body["end_time"])
    assert api.findings() == []


def test_refunds_are_counted_by_timeliness(start_server, clock):
    server = start_server(clock=clock)
    api = Api(server.address, "books").set_up()
    api.post("cash", "alice", "400")
    soon = clock.now() + timedelta(seconds=40)
    late, _ = (refund_in(api, "INITIATED", settled(api), due_time=soon) for _ in range(2))
    refund_in(api, "REFUNDED", settled(api))
    clock.advance(40)
    for step in (api.ApproveRefund, api.ProcessRefund, api.CompleteRefund):
        step(refund_id=late.id)
    refunds = check(server, month_end(api)).facts["refunds"]
    assert table([refunds], "completed_in_time", "completed_late", "overdue") == [(1, 1, 1)]
    assert "1 of the 3" in refunds["summary"]


def test_a_report_is_a_packet_like_any_other(server, api):
    before = api.CreatePacket(accounts=["alice"]).packet
    first = api.CreateMonthEnd(month="2025-03", idempotency_key="k").packet
    file = content(api.DownloadPacket(packet_id=first.id))
    api.post("cash", "alice", "5", effective_time=day("2025-03-09"))
    assert api.CreateMonthEnd(month="2025-03", idempotency_key="k").packet == first
    assert content(api.DownloadPacket(packet_id=first.id)) == file
    assert (first.previous_hash, first.reconciled) == (before.content_hash, True)

    second = api.CreateMonthEnd(month="2025-03").packet
    token = api.SharePacket(packet_id=first.id).token
    api.SupersedePacket(packet_id=first.id, successor_id=second.id)
    shared = json.loads(content(api.OpenSharedPacket(token=token)))
    assert "SUPERSEDED" in check(server, shared).headline
    assert len(api.ListPackets(type="PACKET_TYPE_MONTH_END").packets) == 2
    assert content(api.RenderPacket(packet_id=first.id)).startswith(b"%PDF")


@pytest.mark.parametrize(("month", "problem"), [("March", "must be"), ("8999-12", "has not begun")])
def test_a_malformed_or_future_month_is_refused(books, month, problem):
    with refused("INVALID_ARGUMENT", problem):
        books.CreateMonthEnd(month=month)


def test_the_command_writes_each_format(server, api, tmp_path):
    api.open("=1+1 \N{EURO SIGN}", "liability")
    settled(api, "12.50", "cash", "=1+1 \N{EURO SIGN}")
    run = Command(server.address, api.ledger, key=signer_of(server).key)
    assert (
        "Money movements that match their entries: 1 of 1."
        in run("month-end", "create", this_month()).stdout
    )
    for name in ("m.json", "m.pdf", "m.csv"):
        run("month-end", "show", "PKT-000001", "--output", tmp_path / name)
    for name in ("m.json", "m.pdf"):
        assert "They come to 12.50." in run("check", tmp_path / name).stdout
    with (tmp_path / "m.csv").open(encoding="utf-8-sig") as file:
        rows = table(csv.DictReader(file), "section", "name", "closing", "amount")
    assert {("balance", "'=1+1 €", "-12.50", ""), ("tie", "cash", "", "12.50")} <= set(rows)
    assert run.json("month-end", "show", "PKT-000001")["body"]["month"] == this_month()

    run("month-end", "create", this_month(), "--format", "pdf", code=2)
    assert api.CreatePacket(accounts=["cash"]).packet.reference == "PKT-000002"
    assert "not a month-end report" in run("month-end", "show", "PKT-000002", code=2).stderr
