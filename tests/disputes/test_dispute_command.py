"""The `counterfoil disputes` command."""

from tests.support.command import Command
from tests.support.paying import settled


def test_the_command_takes_a_dispute_through_each_step(server, api):
    run = Command(server.address, api.ledger)
    payment = settled(api, debit="cash").id

    def dispute_from(line):
        return run.json("disputes", *line.split())["dispute"]

    for verb in ["win", "lose"]:
        id = dispute_from(f"open {payment} 70 --reason fraud --gateway-reference {verb}")["id"]
        dispute_from(f"review {id}")
        dispute_from(f"{verb} {id}")
    lost = run.items("disputes", "list", "--state", "lost", "--payment", payment)
    assert [each["id"] for each in lost] == [id]
    assert dispute_from("show --gateway-reference win")["state"] == "won"
    assert api.balance("bob") == "30.00"
    assert "USD" in run("disputes", "list").stdout
    assert "USD" in run("disputes", "show", id).stdout
    assert "lose_dispute" in run("payments", "show", payment).stdout
