"""Matching a bank's statement."""

from tests.soak.work import operation


@operation()
def reconcile(api):
    """Sends a bank statement twice. It has the account's new entries and a fee."""
    bank, lines = api.account("bank"), []
    for _ in range(3):
        amount, time, reference = api.amount(), api.past(), api.new_name()
        api.post(bank, api.account("sales"), amount, effective_time=time, reference_id=reference)
        lines.append({"date": f"{time:%Y-%m-%d}", "amount": amount, "reference": reference})
    lines.append({"date": lines[0]["date"], "amount": f"-{api.amount(3)}"})
    assert api.Reconcile(account=bank, lines=lines, dry_run=True).items
    for _ in range(2):
        id = api.Reconcile(account=bank, lines=lines, statement=api.text()).reconciliation.id
    assert api.GetReconciliation(reconciliation_id=id).reconciliation.counts.matched_earlier >= 3
    assert api.ListReconciliationItems(reconciliation_id=id).items
    assert api.ListReconciliations(account=bank).reconciliations
