"""The `counterfoil refunds` command."""

from tests.support.command import Command
from tests.support.paying import settled, splits


def test_the_command_takes_a_refund_through_each_step(server, api):
    run = Command(server.address, api.ledger)
    payment = settled(api, debit="cash", splits=splits(income="10")).id

    def refund_from(line):
        return run.json("refunds", *line.split())["refund"]

    run("refunds", "set-policy", "--threshold", "usd:20=2", "--due-period", "48h")
    assert run.json("refunds", "policy")["thresholds"][0]["above"] == "20.00"
    for verb, outcome in [("reject", "rejected"), ("cancel", "cancelled")]:
        id = refund_from(f"request {payment} 1 --reason late")["id"]
        assert refund_from(f"{verb} {id}")["state"] == outcome
    id = refund_from(f"request {payment} 30 --reason late --split bob=30 --actor ana")["id"]
    assert [each["id"] for each in run.items("refunds", "list", "--state", "initiated")] == [id]
    for approver in ["ben", "cy"]:
        refund_from(f"approve {id} --actor {approver}")
    for verb in ["process", "fail", "retry", "complete"]:
        refund_from(f"{verb} {id}")
    assert refund_from(f"show {id}")["state"] == "refunded"
    assert api.balance("bob") == "60.00"
    assert run.json("refunds", "timeliness")["share_in_time"] == 1
    assert "USD" in run("refunds", "list").stdout
