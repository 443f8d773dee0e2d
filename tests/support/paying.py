"""Takes payments, refunds and disputes to a given state through the API."""

from counterfoil.v1 import payment_pb2 as pb

REFUND_PATHS = {
    "INITIATED": [],
    "APPROVED": ["Approve"],
    "PROCESSING": ["Approve", "Process"],
    "REFUNDED": ["Approve", "Process", "Complete"],
    "FAILED": ["Approve", "Process", "Fail"],
    "REJECTED": ["Reject"],
    "CANCELLED": ["Cancel"],
}
DISPUTE_PATHS = {"OPENED": [], "UNDER_REVIEW": ["Review"], "WON": ["Win"], "LOST": ["Lose"]}
"""With `REFUND_PATHS`, the steps that take a new dispute or refund to each state."""


def state(message):
    """Returns a message's state without its prefix: `SETTLED` for PAYMENT_STATE_SETTLED."""
    enum = message.DESCRIPTOR.fields_by_name["state"].enum_type
    return enum.values_by_number[message.state].name.partition("_STATE_")[2]


def splits(**amounts):
    return [pb.PaymentSplit(account=name, amount=amount) for name, amount in amounts.items()]


def funds(api, account, **fields):
    """Returns an account's posted balance and its available balance."""
    balance = api.GetBalance(account=account, **fields).balance
    return balance.posted, balance.available


def pay(api, amount="100", debit="alice", credit="bob", **fields):
    reply = api.CreatePayment(debit_account=debit, credit_account=credit, amount=amount, **fields)
    return reply.payment


def processing(api, *arguments, **fields):
    return api.ProcessPayment(payment_id=pay(api, *arguments, **fields).id).payment


def settled(api, *arguments, **fields):
    return pay(api, *arguments, settle=True, **fields)


def refund_in(api, wanted, payment, amount="10", **fields):
    fields = {"reason": "faulty", "actor": "ana"} | fields
    refund = api.RequestRefund(payment_id=payment.id, amount=amount, **fields).refund
    for verb in REFUND_PATHS[wanted]:
        refund = getattr(api, f"{verb}Refund")(refund_id=refund.id, actor="ben").refund
    return refund


def dispute_in(api, wanted, payment, amount="10", **fields):
    reply = api.OpenDispute(payment_id=payment.id, amount=amount, reason="fraud", **fields)
    for verb in DISPUTE_PATHS[wanted]:
        reply = getattr(api, f"{verb}Dispute")(dispute_id=reply.dispute.id)
    return reply.dispute
