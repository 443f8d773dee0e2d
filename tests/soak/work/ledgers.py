"""Ledgers."""

from tests.soak.work import operation


@operation()
def freeze(api):
    """Other callers wait for the end of it."""
    api.FreezeLedger(reason="an audit")
    try:
        assert api.GetLedger().ledger.frozen
    finally:
        api.UnfreezeLedger(reason="the audit is done")


@operation()
def create(api):
    """A few at most, since the monitor sweeps each of them for ever after."""
    name = f"branch-{api.chance.randrange(5)}"
    api.CreateLedger(ledger=name)
    assert name in [ledger.name for ledger in api.ListLedgers().ledgers]
