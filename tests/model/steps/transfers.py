"""The step that moves money between the two ledgers."""

from tests.model.books import Posting
from tests.model.history import text
from tests.model.steps.accounts import freeze
from tests.support.paying import state


def transfer(history):
    source, destination = history.chance.sample([history.home, history.abroad], 2)
    debit, credit = (history.chance.choice(["alice", "alice", "shop", "till"]) for _ in range(2))
    amount = history.amount()
    if history.sometimes(0.15):
        freeze(history, destination, credit)
    reply = history.call(
        "CreateTransfer",
        source.books.refusals(Posting({debit: amount})),
        ledger=source,
        account=debit,
        destination_ledger=destination.name,
        destination_account=credit,
        amount=text(amount),
    )
    if not reply:
        return
    failures = destination.books.refusals(Posting({credit: -amount}))
    sent = reply.transfer
    received = history.api(destination).GetTransfer(transfer_id=sent.id).transfer
    for shown in (sent, received):
        assert state(shown) == ("FAILED" if failures else "COMPLETED")
        assert shown.failure_reason in (failures or {""})
    history.reach(f"a transfer is {state(sent)}")
    if not failures:
        _record(history, source, destination, sent, debit, amount)
        _record(history, destination, source, received, credit, -amount)
    history.abroad.check_accounts(history.api(history.abroad))


def _record(history, ledger, other, shown, account, debit):
    """Each ledger posts against the clearing account that is named after the other."""
    clearing = f"clearing:{other.name}:USD"
    posted = history.api(ledger).GetTransaction(transaction_id=shown.transaction_id).transaction
    ledger.record(posted, {account: debit, clearing: -debit})
    ledger.sent[clearing] += debit
