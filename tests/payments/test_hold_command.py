"""Changing holds and recording the gateway's reports, through `counterfoil payments`."""

import pytest

from counterfoil.cli.frame import Exit
from tests.support.api import day
from tests.support.command import Command


@pytest.fixture
def run(server, api):
    api.post("cash", "alice", "100")
    return Command(server.address, api.ledger)


def payment_from(run, line):
    return run.json("payments", *line.split())["payment"]


def test_a_hold_is_adjusted_captured_in_parts_and_returned(run, api):
    named = "--gateway-reference ch_1"
    sources = "--source alice=40 --source cash"
    payment_from(run, f"create 50 {sources} --credit bob --capture-limit 90 {named}")
    payment_from(run, f"process {named}")
    raised = payment_from(run, f"adjust {named} --amount 80 --ttl 1d")
    assert [source["held"] for source in raised["sources"]] == ["40.00", "40.00"]
    assert raised["expire_time"] and raised["capture_limit"] == "90.00"
    part = "--amount 30 --keep-open --split income=2.9%+0.30 --effective-time 2025-03-01"
    assert payment_from(run, f"settle {named} {part}")["held"] == "50.00"
    assert api.balance("income", as_of=day("2025-03-02")) == "1.17"
    heading, row = run("payments", "list", "--state", "partially-settled").stdout.splitlines()
    assert (heading.split()[-1], row.split()[-1]) == ("HELD", "50.00")
    payment_from(run, f"settle {named} --amount 55 --split income=0 --omit-zero-splits")
    returned = payment_from(run, f"return {named} --reason bounced --effective-time 2025-04-01")
    assert (returned["returned"], api.balance("bob")) == ("85.00", "0.00")
    assert api.balance("income", as_of=day("2025-04-02")) == "0.00"


def test_the_gateways_reports_are_recorded_in_any_order(run, api):
    named, override = "--gateway-reference ch_1", "--override-min-balance --reason paid"
    assert "No payment has the reference ch_1 yet" in run("payments", "fail", *named.split()).stdout
    assert payment_from(run, f"create 130 --debit alice --credit bob {named}")["state"] == "failed"
    assert payment_from(run, f"settle {named} --late {override}")["state"] == "settled"
    offline = f"--debit alice --credit bob --settle --effective-time 2025-03-01 {override}"
    payment_from(run, f"create 5 {offline} --split income=0 --omit-zero-splits")
    assert (api.balance("alice"), api.balance("bob", as_of=day("2025-03-02"))) == ("-35.00", "5.00")
    assert "130.00 USD is settled" in run("subscribe", "--count", api.head().position).stdout


def test_flags_that_do_not_fit_together_are_refused(run):
    for line, message in [
        ("create 5 --credit bob", "--debit or --source"),
        ("create 5 --debit alice --source cash --credit bob", "--debit or --source"),
        ("create 5 --debit alice --credit bob --settle --split income=%", "fees=2.9%"),
        ("adjust pay_1 --ttl 1d --expire-time 2099-01-01", "not both"),
        ("settle", "id or --gateway-reference"),
    ]:
        assert message in run("payments", *line.split(), code=Exit.BAD_INPUT).stderr
