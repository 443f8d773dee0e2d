from tests.support.paying import refund_in, settled


def write(api):
    """Gives metadata to each thing that can be found by it, and annotates a transaction."""
    api.open("regular", "liability", metadata={"crm": "4711", "tier": "new"})
    api.UpdateAccount(account="regular", metadata={"tier": "", "région": "Île"}, reason="moved")
    order = api.post("cash", "regular", "40", description="Blue kettle", metadata={"order": "A-7"})
    for metadata in ({"ticket": "T-1", "payout": "po_1"}, {"ticket": ""}):
        api.AnnotateTransaction(transaction_id=order.id, metadata=metadata, actor="ana")
    payment = settled(api, "40", "regular", "income", metadata={"order": "A-7"})
    refund_in(api, "INITIATED", payment, metadata={"return": "R-2"})
    api.ListTransactions(metadata={"payout": "po_1"}, min_amount="39.50", text="kettle")
