from tests.support.clocks import post_ahead


def write(api):
    """On a ledger of its own, whose record time then stays a year ahead."""
    ahead = {"ledger": f"{api.ledger}-ahead"}
    api.CreateLedger(**ahead)
    api.open("cash", **ahead)
    api.open("income", "revenue", **ahead)
    post_ahead(api.server, ahead["ledger"])
    api.CorrectClock(reason="the time server was wrong", **ahead)
    api.post("cash", "income", "2", **ahead)
    api.AcceptClock(reason="there was no jump")
