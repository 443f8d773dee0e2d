"""Which roles may make which calls."""

from types import SimpleNamespace as Request

import pytest

from counterfoil_service.access.model import CredentialGranted, Role
from counterfoil_service.rpc.permissions import (
    GUARDED_FIELDS,
    Caller,
    PermissionDenied,
    check_call,
)
from tests.support.api import METHODS, REQUIREMENTS

EVERY_ROLE = "reader poster approver overrider auditor private_reader eraser admin"


def allowed(role, method, ledgers=None, trusted=False, **fields):
    caller = Caller.of(CredentialGranted("someone", "", (Role(role),), ledgers, trusted))
    try:
        check_call(caller, method, REQUIREMENTS[method], Request(**{"ledger": "books"} | fields))
    except PermissionDenied:
        return False
    return True


def roles_for(method, **options):
    return {role.value for role in Role if allowed(role, method, **options)}


@pytest.mark.parametrize(
    ("method", "options", "roles"),
    [
        ("GetBalance", {}, EVERY_ROLE),
        ("GetBalances", {}, EVERY_ROLE),
        ("GetBalanceTotals", {"ledgers": ("other",)}, ""),
        ("CreateAccounts", {}, "poster admin"),
        ("PostTransaction", {"actor": "ann"}, "poster admin"),
        ("Reverse", {}, "poster admin"),
        ("Reverse", {"override_min_balance": True}, "admin"),
        ("FreezeAccount", {}, "admin"),
        ("UpdateAccount", {}, "admin"),
        (
            "PostTransactions",
            {"transactions": [Request(override_min_balance=False)]},
            "poster admin",
        ),
        ("PostTransactions", {"transactions": [Request(override_min_balance=True)]}, "admin"),
        ("AnnotateTransaction", {}, "poster admin"),
        ("ListPrivateData", {}, "private_reader admin"),
        ("Export", {}, "auditor admin"),
        ("Export", {"include_private_data": True}, "admin"),
        ("EraseSubject", {}, "eraser admin"),
        ("EraseSubject", {"ledgers": ("other",)}, ""),
        ("ListAuditEvents", {"ledger": ""}, "auditor admin"),
        ("Verify", {"ledger": "_audit"}, "auditor admin"),
        ("Verify", {"ledger": "_audit", "ledgers": ("books",)}, ""),
        ("GetBalance", {"ledgers": ("other",)}, ""),
        ("RecordAuditEvent", {"ledger": "", "ledgers": ("books",)}, ""),
        ("RequestRefund", {}, "poster admin"),
        ("ApproveRefund", {}, "approver admin"),
        ("RequestRefund", {"actor": "ann"}, ""),
        ("ApproveRefund", {"actor": "ann"}, ""),
        ("ApproveRefund", {"actor": "ann", "trusted": True}, "approver admin"),
    ],
)
def test_who_may_call(method, options, roles):
    assert roles_for(method, **options) == set(roles.split())


def test_no_guarded_field_is_nested_where_the_check_would_miss_it():
    nested, waiting = set(), [method.input_type for method in METHODS.values()]
    batch_items = METHODS["PostTransactions"].input_type.fields_by_name["transactions"]
    while waiting:
        fields = [field for field in waiting.pop().fields if field != batch_items]
        found = {field.message_type for field in fields} - {None} - nested
        nested |= found
        waiting += found
    assert {field.name for message in nested for field in message.fields}.isdisjoint(GUARDED_FIELDS)
