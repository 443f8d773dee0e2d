"""Gives private data to each kind of thing that can carry it, and reads it back."""

from counterfoil.v1 import ledger_pb2 as pb
from tests.support import invoicing
from tests.support.api import entries, transfer

MARA = {"subject": "customer-mara", "fields": {"name": "Mara Quillfeather", "e-mail": "mq@x.test"}}
OTTO = {"subject": "customer-otto", "fields": {"name": "Otto Brambleworth"}}


def state(message):
    name = pb.PrivateDataState.Name(message.private_data_state)
    return name.removeprefix("PRIVATE_DATA_STATE_")


def shown(message):
    """Returns the state of a message's private data, and the data if the message has it."""
    data = {"subject": message.private_data.subject, "fields": dict(message.private_data.fields)}
    return state(message), data if message.HasField("private_data") else None


def write_each_kind(api, data):
    """Makes one request of each kind with the data, under fixed keys, and returns the replies."""

    def given(key):
        return {"private_data": data, "idempotency_key": key}

    invoicing.open_accounts(api)
    sale = entries("cash", "income", "1")
    wrong = api.PostTransaction(entries=sale, idempotency_key="wrong").transaction
    batch = api.PostTransactions(transactions=[transfer("cash", "income", "1", **given("batch"))])
    sides = {"sources": [{"account": "cash"}], "destinations": [{"account": "income"}]}
    paying = {"debit_account": "cash", "credit_account": "bob", "amount": "1"}
    return [
        batch.results[0].transaction,
        api.PostTransaction(entries=sale, **given("posting")).transaction,
        api.PostAllocation(amount="1", **sides, **given("allocation")).transaction,
        api.Correct(transaction_id=wrong.id, reason="r", entries=sale, **given("fix")).transaction,
        api.open("wallet", private_data=data).account,
        api.UpdateAccount(account="alice", reason="moved", **given("update")).account,
        api.CreatePayment(**paying, **given("held")).payment,
        api.CreatePayment(**paying, settle=True, **given("settled")).payment,
        invoicing.issue(api, **given("invoice")),
    ]


def read_each_kind(api):
    """Returns everything that carries private data, from each list and from each Get."""

    def carriers(messages):
        return [each for each in messages if each.private_data_state]

    transactions = carriers(api.ListTransactions().transactions)
    accounts = carriers(api.ListAccounts().accounts)
    payments = carriers(api.ListPayments().payments)
    invoices = carriers(api.ListInvoices().invoices)
    return [
        *transactions,
        *accounts,
        *payments,
        *invoices,
        *(api.GetTransaction(transaction_id=each.id).transaction for each in transactions),
        *(api.GetAccount(account=each.name).account for each in accounts),
        *(api.GetPayment(payment_id=each.id).payment for each in payments),
        *(api.GetInvoice(invoice_id=each.id).invoice for each in invoices),
    ]


def counts(api):
    """Verifies the ledger, and returns how much private data is present, erased and dropped."""
    reply = api.Verify()
    assert reply.valid, reply.findings
    return reply.private_data_present, reply.private_data_erased, reply.private_data_dropped
