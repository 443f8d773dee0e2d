"""Each operation copies its arguments into its request, and no type check notices a missing one."""

import inspect
import re
from collections.abc import Mapping, Sequence
from dataclasses import fields, is_dataclass
from datetime import UTC, date, datetime, timedelta
from decimal import Decimal
from enum import Enum
from functools import partial
from itertools import count
from types import UnionType
from typing import get_args, get_origin, get_type_hints

import pytest

from counterfoil import Client, Destination, Entry, Source, wire
from counterfoil.errors import InvalidArgumentError
from counterfoil.operations import Feature
from counterfoil.payment_values import Split

# The fields that an operation sets by itself.
FIXED_FIELDS = {
    "post_batch": {"brief": True},
    "remove_min_balance": {"min_balance": ""},
    "integrity.get_status": {"page_size": 1},
    "reconciliation.preview": {"dry_run": True},
    "reports.get_account_statement_pdf": {"pdf": True},
    "reports.get_report_pdf": {"pdf": True},
}
# `update_account` needs at least one of these.
ACCOUNT_CHANGES = {"min_balance", "metadata", "private_data"}


class EchoTransport:
    """Returns each request to the caller instead of sending it."""

    def call(self, plan):
        return plan.request

    def pages(self, plan):
        return plan.page.request

    stream = call


def operations_of(feature, prefix=""):
    for name, member in inspect.getmembers(feature):
        if isinstance(member, Feature):
            yield from operations_of(member, f"{name}.")
        elif hasattr(member, "__wrapped__") and not name.startswith("_"):
            yield prefix + name, member


CLIENT = Client()
CLIENT._attach(EchoTransport())
OPERATIONS = dict(operations_of(CLIENT))


def sample(hint, numbers):
    """Returns a value of this type that is no field's default. Each takes the next of `numbers`."""
    origin, arguments = get_origin(hint), get_args(hint)
    if origin is UnionType:
        return sample(arguments[0], numbers)
    if origin is Sequence:
        return [sample(arguments[0], numbers)]
    if origin is Mapping:
        return {"key": sample(arguments[1], numbers)}
    if is_dataclass(hint):
        hints = get_type_hints(hint)
        return hint(**{field.name: sample(hints[field.name], numbers) for field in fields(hint)})
    if issubclass(hint, Enum):
        return list(hint)[-1]
    number = next(numbers)
    return {
        bool: True,
        int: number,
        str: f"text {number}",
        Decimal: Decimal(number) / 100,
        date: date.fromordinal(number),
        datetime: datetime.fromtimestamp(number, UTC),
        timedelta: timedelta(seconds=number),
    }[hint]


@pytest.mark.parametrize("name", OPERATIONS)
def test_each_argument_reaches_the_field_of_its_name_and_no_other(name):
    operation, numbers = OPERATIONS[name], count(1)
    required, optional = {}, {}
    for parameter in inspect.signature(operation).parameters.values():
        group = required if parameter.default is parameter.empty else optional
        group[parameter.name] = sample(parameter.annotation, numbers)
    # Optional arguments are added one at a time, so that two flags cannot be swapped unnoticed.
    for extra in [{}, *({key: value} for key, value in optional.items())]:
        if name == "update_account" and not extra.keys() & ACCOUNT_CHANGES:
            extra["min_balance"] = Decimal(5)
        request = operation(**required, **extra)
        expected = required | extra | FIXED_FIELDS.get(name, {})
        assert {field.name for field, _ in request.ListFields()} == set(expected)
        assert request == wire.build(type(request), **expected)


def test_the_operations_of_the_client_and_of_its_features_are_found():
    assert {"post", "payments.open_dispute", "changes.subscribe", *FIXED_FIELDS} <= set(OPERATIONS)


def test_every_field_of_a_request_that_moves_or_exports_money_can_be_set():
    unused = {}
    for name, operation in OPERATIONS.items():
        parameters = inspect.signature(operation).parameters
        numbers = count(1)
        request = operation(
            **{k: sample(each.annotation, numbers) for k, each in parameters.items()}
        )
        if re.search(
            r"/(archive|invoice|ledger|payment|transfer)\.proto", request.DESCRIPTOR.file.name
        ):
            left = unused.setdefault(type(request), set(request.DESCRIPTOR.fields_by_name))
            left -= {"page_token", *parameters, *FIXED_FIELDS.get(name, ())}
    assert len(unused) > 40
    assert {kind.__name__: left for kind, left in unused.items() if left} == {}


def test_none_never_removes_a_minimum():
    update = partial(CLIENT.update_account, "books", "cash", idempotency_key="k", reason="why")
    with pytest.raises(InvalidArgumentError, match="call remove_min_balance"):
        update(min_balance=None)
    assert not update(min_balance=None, metadata={"tier": "gold"}).HasField("min_balance")


def test_a_number_is_sent_as_text_where_the_field_is_text():
    request = CLIENT.post("books", [], idempotency_key=1042, reference_id=0)
    assert (request.idempotency_key, request.reference_id) == ("1042", "0")


@pytest.mark.parametrize(
    ("name", "argument", "value", "message"),
    [
        ("create_account", "min_balance", 0.1, "min_balance is the float 0.1"),
        ("create_account", "type", "income", "type cannot be 'income'. Choose from: asset"),
        ("create_account", "owner", b"ann", "owner cannot be of type bytes"),
        ("get_balance", "as_of", datetime.fromisoformat("2025-01-01"), "as_of must .* time zone"),
        ("get_balance", "at_position", "7", "at_position is invalid"),
        ("get_balance", "at_position", 2**63, "at_position is invalid: .*out of range"),
        ("packets.create", "accounts", "cash", "accounts takes a list, not one string"),
        ("payments.create", "ttl", "1h", "ttl is invalid"),
        ("post", "entries", Entry("cash"), "entries takes a list, but was given the type Entry"),
        ("post", "entries", [{"account": "cash"}], "entries takes the client's own values"),
        ("post", "entries", [Entry("cash", debit=0.1)], "debit is the float 0.1"),
        ("post", "metadata", ["a"], "metadata takes a mapping"),
        ("post", "metadata", {"rate": 0.5}, "a value in metadata is the float 0.5"),
        ("post", "expected_available", {"cash": 0.5}, "in expected_available is the float 0.5"),
        ("post_allocation", "sources", [Source("promo", up_to=0.5)], "up_to is the float 0.5"),
        ("post_allocation", "sources", ["promo"], "sources takes the client's own values"),
        ("post_allocation", "sources", [Destination("a", fixed=1)], "sources takes Source values"),
        ("post_allocation", "destinations", [Destination("a", percent=2.9)], "the float 2.9"),
        ("payments.settle", "splits", [Split("fees", percent=2.9)], "percent is the float 2.9"),
        ("post", "private_data", {"subject": "ada"}, "own values, such as PrivateData"),
        ("update_account", "min_balance", "", "call remove_min_balance"),
    ],
)
def test_a_bad_argument_is_refused_by_name(name, argument, value, message):
    operation, numbers = OPERATIONS[name], count(1)
    parameters = inspect.signature(operation).parameters
    arguments = {key: sample(each.annotation, numbers) for key, each in parameters.items()}
    with pytest.raises(InvalidArgumentError, match=message):
        operation(**arguments | {argument: value})
