from datetime import timedelta


def write(api):
    api.open("buyer", "liability", min_balance="0")
    api.open("seller", "liability", min_balance="0")
    api.post("cash", "buyer", "200")
    parties = {"debit_account": "buyer", "credit_account": "seller"}
    declined = api.CreatePayment(**parties, amount="5", ttl=timedelta(days=7)).payment
    api.FailPayment(payment_id=declined.id, reason="declined")
    fee = [{"account": "income", "amount": "10"}]
    paid = api.CreatePayment(
        **parties, amount="100", settle=True, splits=fee, gateway_reference="ch_1"
    ).payment

    threshold = {"currency": "USD", "above": "500", "approvals": 2}
    api.SetRefundPolicy(policy={"thresholds": [threshold]})
    refund = api.RequestRefund(payment_id=paid.id, amount="30", reason="late", actor="ana").refund
    api.ApproveRefund(refund_id=refund.id, actor="ben")
    api.ProcessRefund(refund_id=refund.id)
    api.CompleteRefund(refund_id=refund.id)

    api.post("seller", "cash", "63")
    dispute = api.OpenDispute(payment_id=paid.id, amount="20", reason="fraud").dispute
    api.LoseDispute(dispute_id=dispute.id)
