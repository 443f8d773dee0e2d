from tests.support.api import refused
from tests.support.ruling import activate, criteria


def write(api):
    """It leaves no rule active, for the samples that follow."""
    api.open("member", "liability")
    often = criteria("max_count", count=5, window_seconds=3_600, accounts=["member"])
    api.CreateRule(rule="often", criteria=often, description="A few an hour")
    api.UpdateRule(rule="often", version=1, criteria=often | {"count": 2})
    api.ActivateRule(rule="often", version=1, reason="approved")
    activate(api, "large", "max_amount", "exclude", amount="50", currency="USD", accounts=["mem*"])
    api.post("member", "income", "10")
    api.CreatePayment(debit_account="member", credit_account="income", amount="5", settle=True)
    with refused("DENIED_BY_RULE"):
        api.post("member", "income", "60")
    api.LiftExclusion(account="member", reason="a typing error")
    for rule in ("often", "large"):
        api.DeprecateRule(rule=rule, version=1)
    api.ArchiveRule(rule="large", version=1)
