"""Transfers between the ledgers, in both directions at once."""

from tests.soak.caller import Caller, expecting
from tests.soak.site import LEDGERS
from tests.soak.work import operation
from tests.soak.work.accounts import frozen
from tests.soak.work.evidence import check_offline
from tests.soak.work.minimums import available, funded_wallet, posted
from tests.soak.work.periods import today_closed
from tests.soak.work.rules import in_force
from tests.support.harness import wait_until
from tests.support.paying import state
from tests.support.ruling import criteria

_CAUSED_BY_OTHERS = {"ACCOUNT_FROZEN", "DENIED_BY_RULE", "LEDGER_FROZEN", "PERIOD_CLOSED"}
"""Why a destination may refuse a transfer because of another caller's work."""


def _another_ledger(api):
    """Returns a caller on another ledger, in the same currency."""
    ledger = api.chance.choice([each for each in LEDGERS if each != api.ledger])
    other = Caller(api.site, ledger, api.new_name())
    other.currency = api.currency
    return other


def _transfer(api, account, other, destination, amount, **fields):
    """Returns a transfer once it has ended."""
    id = api.CreateTransfer(
        account=account,
        destination_ledger=other.ledger,
        destination_account=destination,
        amount=amount,
        **fields,
    ).transfer.id

    def ended():
        transfer = api.GetTransfer(transfer_id=id).transfer
        return state(transfer) != "PENDING" and transfer

    return wait_until(ended, f"the end of {id}")


def _is_completed(transfer):
    assert state(transfer) == "COMPLETED" or transfer.failure_reason in _CAUSED_BY_OTHERS, transfer
    return state(transfer) == "COMPLETED"


def _check_refused(api, other, destination, reason):
    wallet = funded_wallet(api, 200)
    transfer = _transfer(api, wallet, other, destination, api.amount(200))
    assert transfer.failure_reason in {reason, *_CAUSED_BY_OTHERS}, transfer
    assert available(api, wallet) == 200


@operation(cards=3)
def transfer_between_any_accounts(api):
    other = _another_ledger(api)
    sent = _transfer(
        api,
        *api.any_accounts(1),
        other,
        *other.any_accounts(1),
        api.amount(),
        actor="Ana",
        description=api.text(),
        reference_type="order",
        reference_id=api.new_name(),
        metadata={"note": api.text()},
    )
    received = other.GetTransfer(transfer_id=sent.id).transfer
    assert (received.state, received.cites.ledger) == (sent.state, api.ledger)
    assert sent in api.ListTransfers(state=sent.state, start_time=sent.create_time).transfers
    if _is_completed(sent):
        cited = other.GetTransaction(transaction_id=received.transaction_id).transaction
        assert (sent.cites.position, sent.cites.hash) == (cited.position, cited.hash)
        for side, transfer in [(api, sent), (other, received)]:
            receipt = side.GetReceipt(transaction_id=transfer.transaction_id).receipt
            check_offline(side, receipt.encode())


@operation()
def move_a_whole_wallet(api):
    other, wallet = _another_ledger(api), funded_wallet(api, 800)
    abroad = other.new_account("liability", min_balance="0")
    with expecting("INSUFFICIENT_FUNDS"):
        _transfer(api, wallet, other, abroad, api.amount(801))
    moved = 800 * _is_completed(_transfer(api, wallet, other, abroad, api.amount(800)))
    assert (available(api, wallet), posted(other, abroad)) == (800 - moved, moved)
    if moved:
        api.CloseAccount(account=wallet)


@operation()
def transfer_to_a_frozen_or_closed_account(api):
    other = _another_ledger(api)
    destination = other.new_account("liability")
    with frozen(other, destination):
        _check_refused(api, other, destination, "ACCOUNT_FROZEN")
    other.CloseAccount(account=destination)
    _check_refused(api, other, destination, "ACCOUNT_CLOSED")


@operation()
def transfer_against_a_rule_of_the_destination(api):
    other = _another_ledger(api)
    destination = other.new_account("liability")
    limit = {"amount": api.amount(1), "currency": api.currency, "accounts": [destination]}
    effect = api.chance.choice(["deny", "exclude"])
    with in_force(other, criteria("max_amount", effect, "credit", **limit)):
        _check_refused(api, other, destination, "DENIED_BY_RULE")


@operation()
def transfer_while_the_destination_has_closed_today(api):
    other = _another_ledger(api)
    with today_closed(other):
        sent = _transfer(api, api.account("bank"), other, other.account("bank"), api.amount())
    if _is_completed(sent):
        assert other.GetTransfer(transfer_id=sent.id).transfer.transaction_id
