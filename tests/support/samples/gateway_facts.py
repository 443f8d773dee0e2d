from tests.support.api import day


def write(api):
    """Records what a gateway reports. It leaves the refund policy as it found it."""
    for name in ("shopper", "maker", "reserve"):
        api.open(name, "liability", min_balance="0")
    for name in ("shopper", "reserve"):
        api.post("cash", name, "300")
    parties = {"debit_account": "shopper", "credit_account": "maker"}
    api.FailPayment(gateway_reference="ch_early", reason="declined")
    api.CreatePayment(**parties, amount="5", gateway_reference="ch_early")

    sale = api.CreatePayment(**parties, amount="100", settle=True).payment.id
    payout = {"debit_account": "maker", "credit_account": "cash", "gateway_reference": "po_1"}
    api.CreatePayment(**payout, amount="95", settle=True)
    policy = api.GetRefundPolicy().policy
    api.SetRefundPolicy(policy={"automatic": [{"currency": "USD", "up_to": "50"}]})
    claim = {"payment_id": sale, "reason": "faulty", "draw_on": "reserve"}
    first, second = (
        api.RequestRefund(**claim, amount=amount, concurrent=True, actor="ana").refund.id
        for amount in ("7", "8")
    )
    api.RefundPayment(
        **claim, amount="20", gateway_reference="re_1", effective_time=day("2025-03-05")
    )
    for refund in (first, second):
        api.CancelRefund(refund_id=refund)
    api.SetRefundPolicy(policy=policy)

    dispute = api.OpenDispute(**claim, amount="100", even_if_refunded=True).dispute.id
    api.LoseDispute(dispute_id=dispute)
    api.WinDispute(dispute_id=dispute, after_loss=True, reason="won on appeal")
    api.ReturnPayment(gateway_reference="po_1", reason="the bank account was closed")
