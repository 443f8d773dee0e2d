def write(api):
    for name, type in [("debtors", "asset"), ("vat", "liability"), ("bad debts", "expense")]:
        api.open(name, type)
    line = {"quantity": "2", "unit_price": "50", "revenue_account": "income", "tax_percent": "20"}
    terms = {"receivable_account": "debtors", "lines": [line], "tax_account": "vat"}
    api.VoidInvoice(invoice_id=api.IssueInvoice(**terms).invoice.id, reason="sent twice")

    id = api.IssueInvoice(**terms, customer="Kiln & Co", due_date="2999-01-31").invoice.id
    receipt = api.PayInvoice(invoice_id=id, deposit_account="cash", amount="30").change
    api.RemoveInvoicePayment(invoice_id=id, source_id=receipt.source_id, reason="bounced")
    parties = {"debit_account": "cash", "credit_account": "debtors"}
    payment = api.CreatePayment(**parties, amount="60", settle=True).payment
    api.PayInvoice(invoice_id=id, payment_id=payment.id)
    dispute = api.OpenDispute(payment_id=payment.id, amount="10", reason="fraud").dispute
    api.LoseDispute(dispute_id=dispute.id)
    api.IssueCreditNote(invoice_id=id, amount="12", reason="damaged")
    api.WriteOffInvoice(invoice_id=id, expense_account="bad debts", reason="insolvent")
