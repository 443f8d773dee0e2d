"""Automatic and concurrent refunds through `counterfoil refunds`."""

from counterfoil.cli.frame import Exit
from tests.support.api import day
from tests.support.command import Command
from tests.support.paying import settled


def test_refunds_are_made_at_once_or_side_by_side(server, api):
    run = Command(server.address, api.ledger)
    payment = settled(api, debit="cash").id
    api.post("cash", "alice", "50")
    api.post("bob", "cash", "95")

    def refund_from(line):
        return run.json("refunds", *line.split())["refund"]

    assert "USD:50" in run("refunds", "set-policy", "--automatic", "25", code=Exit.BAD_INPUT).stderr
    run("refunds", "set-policy", "--automatic", "USD:25")
    assert run.json("refunds", "policy")["automatic"] == [{"currency": "USD", "up_to": "25.00"}]
    made = refund_from(f"create {payment} 20 --reason late --draw-on alice --gateway-reference r1")
    assert refund_from("show --gateway-reference r1") == made
    heading, row = run("refunds", "list").stdout.splitlines()
    assert heading.endswith("AUTOMATIC  DRAW ON  DRAWN")
    assert row.split()[-3:] == ["yes", "alice", "15.00"]
    refund_from(
        f"create {payment} 5 --reason late --override-min-balance --effective-time 2025-03-01"
    )
    assert api.balance("bob", as_of=day("2025-03-02")) == "-5.00"
    over = run("refunds", "create", payment, 1, "--reason", "late", code=Exit.REFUSED)
    assert "APPROVAL_REQUIRED" in over.stderr

    request = f"request {payment} 10 --reason late --concurrent --draw-on alice"
    assert refund_from(f"{request} --gateway-reference r2")["gateway_reference"] == "r2"
    id = refund_from(request)["id"]
    refund_from(f"approve {id} --actor ben")
    assert refund_from(f"process {id} --gateway-reference r3")["gateway_reference"] == "r3"
    refund_from(f"complete {id} --gateway-reference r3 --effective-time 2025-03-01")
    assert api.balance("alice", as_of=day("2025-03-02")) == "-10.00"
