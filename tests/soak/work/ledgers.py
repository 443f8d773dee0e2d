"""Ledgers."""

from tests.soak.work import operation


@operation()
def freeze(api):
    """Freezes a ledger for a moment. Other callers retry until it is unfrozen."""
    api.FreezeLedger(reason="an audit")
    try:
        assert api.GetLedger().ledger.frozen
    finally:
        api.UnfreezeLedger(reason="the audit is done")


@operation()
def create(api):
    """Creates only a few ledgers in all, because the monitor keeps sweeping each of them."""
    name = f"branch-{api.chance.randrange(5)}"
    api.CreateLedger(ledger=name)
    assert name in [ledger.name for ledger in api.ListLedgers().ledgers]
