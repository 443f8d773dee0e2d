from tests.support.api import day


def write(api):
    """Changes a minimum, spends from two sources, and overrides a minimum."""
    for name in ("promotion", "purse"):
        api.open(name, "liability", min_balance="0")
    api.open("stall", "liability")
    api.post("cash", "promotion", "5")
    api.post("cash", "purse", "20")
    api.post("cash", "purse", "500", effective_time=day("2999-01-01"))
    api.UpdateAccount(account="purse", min_balance="-10", reason="a credit limit", actor="ana")
    api.FreezeAccount(account="stall", debits_only=True, reason="under review")
    api.PostAllocation(
        amount="30",
        sources=[{"account": "promotion", "up_to": "4"}, {"account": "purse"}],
        destinations=[
            {"account": "income", "percent": "2.9", "fixed": "0.30", "description": "Fee"},
            {"account": "stall"},
        ],
        return_balances=True,
    )
    api.UnfreezeAccount(account="stall", reason="cleared")
    api.PostAllocation(sources=[{"account": "stall"}], destinations=[{"account": "cash"}])
    override = {"override_min_balance": True, "reason": "paid offline", "actor": "ana"}
    api.post("purse", "income", "9", expected_available={"purse": "-6"}, **override)
