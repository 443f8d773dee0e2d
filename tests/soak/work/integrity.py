"""Verify and the monitor's status, while other work goes on."""

from tests.soak.work import operation
from tests.soak.work.postings import any_posting


@operation(cards=2)
def verify(api):
    assert api.findings(expected=api.head()) == []


@operation()
def verify_every_ledger(api):
    verdict = api.StreamVerify(ledger="")[-1].result
    assert verdict.valid, verdict


@operation()
def verify_a_transaction(api):
    verdict = api.VerifyTransaction(transaction_id=any_posting(api).id)
    assert verdict.valid, verdict


@operation()
def ask_the_monitor(api):
    assert not api.GetIntegrityStatus(ledger="").open_incident_ids
    assert all(each.valid for each in api.ListIntegritySnapshots(ledger="").snapshots)
    api.ListAlertAttempts()
