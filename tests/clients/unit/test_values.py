"""The client's value classes have the same fields and members as the API's messages."""

import pickle
from dataclasses import asdict, fields, is_dataclass
from decimal import Decimal

import pytest

from counterfoil import (
    changes,
    invoice_values,
    payment_values,
    postings,
    transfer_values,
    values,
    wire,
)
from counterfoil.v1 import change_pb2, invoice_pb2, ledger_pb2, payment_pb2, transfer_pb2


def names(model):
    return {field.name for field in fields(model)}


@pytest.mark.parametrize(
    ("module", "stubs", "some_names"),
    [
        (values, ledger_pb2, {"Account", "Ledger", "Transaction", "Source", "Destination"}),
        (payment_values, payment_pb2, {"Payment", "PaymentSource", "Refund", "RefundPolicy"}),
        (transfer_values, transfer_pb2, {"Transfer", "CitedRecord"}),
        (changes, change_pb2, {"Event", "ChangedAccount"}),
    ],
)
def test_each_value_class_and_enum_matches_its_protobuf_definition(module, stubs, some_names):
    messages = stubs.DESCRIPTOR.message_types_by_name
    models = {name: kind for name, kind in vars(module).items() if is_dataclass(kind)}
    assert some_names <= models.keys() & messages.keys()
    for name in models.keys() & messages.keys():
        assert names(models[name]) == set(messages[name].fields_by_name)
    for name, enum in stubs.DESCRIPTOR.enum_types_by_name.items():
        prefix = enum.values[0].name.removesuffix("UNSPECIFIED")
        words = [value.name.removeprefix(prefix).lower() for value in enum.values]
        assert list(getattr(module, name)) == words[1:]


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (values.Posted, ledger_pb2.PostTransactionResponse),
        (values.Allocation, ledger_pb2.PostAllocationResponse),
        (values.AnnotationResult, ledger_pb2.AnnotateTransactionResponse),
        (values.Erasure, ledger_pb2.EraseSubjectResponse),
        (values.Verification, ledger_pb2.VerifyResponse),
        (values.TransactionVerification, ledger_pb2.VerifyTransactionResponse),
        (invoice_values.Invoice, invoice_pb2.Invoice),
        (payment_values.Split, payment_pb2.PaymentSplit),
        (payment_values.Step, payment_pb2.PaymentChange),
    ],
)
def test_a_value_class_with_a_name_of_its_own_has_the_fields_of_its_message(model, message):
    assert names(model) == set(message.DESCRIPTOR.fields_by_name)


def test_a_balance_from_a_server_that_knows_nothing_of_scheduled_money_is_read():
    sent = ledger_pb2.Balance(posted="5", available="4", debits="5", credits="0", currency="USD")
    balance = wire.decoder(values.Balance, sent.DESCRIPTOR)(sent)
    assert balance == values.Balance(Decimal(5), Decimal(4), Decimal(5), Decimal(0), "USD", 0)


def test_the_result_of_a_plain_posting_can_be_hashed_pickled_and_made_a_dict():
    posted = postings._without_balances(ledger_pb2.PostResult(transaction={"id": "txn_1"}))
    assert {pickle.loads(pickle.dumps(posted))} == {posted}
    assert asdict(posted)["transaction"]["id"] == "txn_1"


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (values.Account, ledger_pb2.Account),
        (values.AccountChange, ledger_pb2.AccountChange),
        (values.Transaction, ledger_pb2.Transaction),
        (payment_values.Refund, payment_pb2.Refund),
        (changes.ChangedAccount, change_pb2.ChangedAccount),
    ],
)
def test_a_value_with_metadata_can_be_hashed_pickled_and_made_a_dict(model, message):
    value = wire.decoder(model, message.DESCRIPTOR)(message(metadata={"tier": "gold"}))
    assert {pickle.loads(pickle.dumps(value))} == {value}
    assert asdict(value)["metadata"] == {"tier": "gold"}
    with pytest.raises(TypeError, match="cannot be changed"):
        value.metadata["tier"] = "lead"
