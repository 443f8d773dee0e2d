"""The client's value classes have the same fields and members as the API's messages."""

from dataclasses import fields, is_dataclass

from counterfoil import values
from counterfoil.v1 import ledger_pb2


def test_each_value_class_and_enum_matches_its_protobuf_definition():
    messages = ledger_pb2.DESCRIPTOR.message_types_by_name
    models = {name: kind for name, kind in vars(values).items() if is_dataclass(kind)}
    assert {"Account", "Ledger", "Transaction"} <= models.keys() & messages.keys()
    for name in models.keys() & messages.keys():
        assert {field.name for field in fields(models[name])} == set(messages[name].fields_by_name)
    for name in ("AccountType", "AccountState"):
        words = [word.split("_", 2)[2].lower() for word in getattr(ledger_pb2, name).keys()]  # noqa: SIM118
        assert list(getattr(values, name)) == words[1:]
