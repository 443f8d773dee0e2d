from datetime import timedelta

from tests.support.api import day
from tests.support.harness import wait_until


def write(api):
    """Changes holds, captures them in parts, and waits until an expiry has been recorded."""
    for name, funds in [("voucher", "30"), ("guest", "200")]:
        api.open(name, "liability", min_balance="0")
        api.post("cash", name, funds)
    api.open("hotel", "liability")
    parties = {"debit_account": "guest", "credit_account": "hotel"}
    lapsed, late = (
        api.CreatePayment(**parties, amount="3", ttl=timedelta(microseconds=1)).payment.id
        for _ in range(2)
    )

    sources = [{"account": "voucher", "up_to": "25"}, {"account": "guest"}]
    stay = api.CreatePayment(
        sources=sources, credit_account="hotel", amount="80", capture_limit="150"
    ).payment.id
    api.ProcessPayment(payment_id=stay, gateway_reference="ch_stay")
    api.AdjustPayment(payment_id=stay, amount="100", reason="one more night")
    fee = [{"account": "income", "percent": "2.9", "amount": "0.30"}]
    api.SettlePayment(
        payment_id=stay, amount="40", splits=fee, keep_open=True, effective_time=day("2025-03-04")
    )
    api.AdjustPayment(gateway_reference="ch_stay", amount="90", expire_time=day("2999-01-01"))
    api.SettlePayment(payment_id=stay, amount="55", reason="with a tip")

    def is_recorded(id):
        return api.GetPayment(payment_id=id).history[-1].position

    wait_until(lambda: is_recorded(lapsed) and is_recorded(late), "the records of the expiries")
    api.SettlePayment(payment_id=late, late=True, reason="the gateway says so")
