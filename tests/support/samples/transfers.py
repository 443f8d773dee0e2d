from tests.support.harness import wait_until
from tests.support.paying import state


def write(api):
    """Sends money to a second ledger and back. Each of the two refuses one transfer."""
    ledgers = _open_both(api, "traveller")
    for source, destination in (ledgers, ledgers[::-1]):
        frozen = {"ledger": destination, "account": "traveller"}
        assert _send(api, "traveller", source, destination) == "COMPLETED"
        api.FreezeAccount(**frozen, reason="under review")
        assert _send(api, "traveller", source, destination) == "FAILED"
        api.UnfreezeAccount(**frozen, reason="cleared")


def unbalance_and_put_right(api):
    """Makes two clearing accounts disagree until the monitor has written that down."""
    home, abroad = _open_both(api, "courier")
    _send(api, "courier", home, abroad)
    clearing = f"clearing:{abroad}:USD"
    override = {"override_min_balance": True, "reason": "a manual adjustment"}
    mistake = api.post(clearing, "courier", "1", **override)
    wait_until(
        lambda: api.ListAuditEvents(event_type="clearing_mismatch").events,
        "the monitor to find that the clearing accounts disagree",
    )
    api.Reverse(transaction_id=mistake.id, **override)
    _send(api, "courier", abroad, home)


def _open_both(api, account):
    ledgers = api.ledger, f"{api.ledger}-abroad"
    api.CreateLedger(ledger=ledgers[1])
    for ledger in ledgers:
        api.open(account, "liability", ledger=ledger)
    return ledgers


def _send(api, account, source, destination):
    reply = api.CreateTransfer(
        ledger=source,
        account=account,
        destination_ledger=destination,
        destination_account=account,
        amount="12.50",
        actor="ana",
        description="Travel money",
        reference_type="trip",
        reference_id="7",
        metadata={"city": "Zürich"},
    )
    return state(reply.transfer)
