"""How the monitor and a month-end report show a step that differs from its entries."""

from tests.support.api import Api, tamper
from tests.support.command import Command
from tests.support.harness import wait_until
from tests.support.month_ends import month_end, table, this_month, trade
from tests.support.packing import check, signer_of
from tests.support.paying import settled
from tests.support.receiver import Receiver

FREQUENT_SWEEPS = "--sweep-rest-seconds", "0.3"


def test_the_monitor_alerts_on_a_difference_and_the_report_lists_it(start_server, tmp_path):
    with Receiver() as receiver:
        server = start_server(*FREQUENT_SWEEPS, "--on-incident", "alert", env=receiver.env)
        api = Api(server.address, "books").set_up()
        # The sweep cannot get through this many records in time, so the tie check finds the damage.
        filler = {"entries": [{"account": "cash", "debit": "1"}, {"account": "bob", "credit": "1"}]}
        api.PostTransactions(
            transactions=[filler | {"idempotency_key": str(n)} for n in range(4000)]
        )
        payment = settled(api, "25", "cash", "alice")
        api.post("cash", "bob", "1")
        api.GetCheckpoint()
        change = "UPDATE ledger.payments SET captured = {} WHERE action = 'settle'"
        tamper(server.database, change.format(2600))
        alert = receiver.wait_for("incident.opened")
    assert "TIE_BROKEN" in alert["message"] and payment.id in alert["message"]

    run = Command(server.address, "books", key=signer_of(server).key)
    assert "Differences" in run("month-end", "create", this_month(), code=1).stdout
    tamper(server.database, change.format(2500))
    run("month-end", "show", "PKT-000001", "--output", tmp_path / "m.pdf", code=1)
    verdict = run.json("check", tmp_path / "m.pdf")
    assert "is genuine, but the month does NOT reconcile." in verdict["headline"]
    differences = table(verdict["facts"]["differences"], "id", "amount", "posted")
    assert differences == [(payment.id, "26.00", "25.00")]
    assert verdict["facts"]["verification"]["open_incident"] == alert["subject"]


def test_each_way_to_break_a_tie_is_a_difference(start_server):
    server = start_server(*FREQUENT_SWEEPS, "--on-incident", "alert")
    api = Api(server.address, "books").set_up()
    trade(api)
    wait_until(lambda: api.ListIntegritySnapshots().snapshots, "a sweep")
    sound = month_end(api)["body"]
    assert sound["verification"]["full_check"]["by"] == "sweep"
    at = {tie["kind"]: int(tie["transaction_id"].split("_")[1]) for tie in sound["ties"]}
    changes = [
        f"entries SET amount = amount + 1 WHERE position = {at['payment']} AND line = 1",
        f"entries SET effective_time = '2001-01-01' WHERE position = {at['refund']}",
        f"disputes SET transaction_id = 'txn_7_00000000' WHERE position = {at['dispute'] + 1}",
        f"invoices SET change = change * 2 WHERE position = {at['credit_note'] + 1}",
        f"invoices SET receivable_account = 'bob' WHERE position = {at['receipt'] + 1}",
    ]
    deletion = f"DELETE FROM ledger.entries WHERE position = {at['write_off']}"
    tamper(server.database, ";".join([*(f"UPDATE ledger.{each}" for each in changes), deletion]))
    facts = check(server, month_end(api, verify=True)).facts
    broken = {"payment", "refund", "dispute", "credit_note", "receipt", "write_off"}
    assert sorted(tie["kind"] for tie in facts["differences"]) == sorted(broken)
    assert {total["kind"] for total in facts["tie_totals"] if total["differences"]} == broken
    assert "Verification found damage." in facts["result"] and not facts["reconciled"]
