"""The permission table, the rule for leaving loopback, and the summing of denied calls."""

import random
from pathlib import Path
from types import SimpleNamespace as Request

import pytest

from counterfoil_service.access.denials import EVENTS_PER_PERIOD, Denial, Denials
from counterfoil_service.access.model import CredentialGranted, GrantCredential, Role
from counterfoil_service.domain.chain.audit import RecordAuditEvent
from counterfoil_service.domain.chain.errors import InvalidArgument
from counterfoil_service.rpc.permissions import (
    GUARDED_FIELDS,
    Caller,
    PermissionDenied,
    check_call,
)
from counterfoil_service.runtime.errors import OperatorError
from counterfoil_service.runtime.listening import check_exposure
from counterfoil_service.runtime.settings import Settings
from tests.support.api import METHODS, REQUIREMENTS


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
        ("GetBalance", {}, "reader poster approver auditor admin"),
        ("PostTransaction", {"actor": "ann"}, "poster admin"),
        ("Reverse", {}, "poster admin"),
        ("Reverse", {"override_min_balance": True}, "admin"),
        ("FreezeAccount", {}, "admin"),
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
    while waiting:
        found = {field.message_type for field in waiting.pop().fields} - {None} - nested
        nested |= found
        waiting += found
    assert {field.name for message in nested for field in message.fields}.isdisjoint(GUARDED_FIELDS)


@pytest.mark.parametrize("name", ["anonymous", "Counterfoil", "", "a b", "\x1b[2J", "a" * 129])
def test_a_principal_cannot_take_a_reserved_or_odd_name(name):
    with pytest.raises(InvalidArgument, match="name"):
        GrantCredential(CredentialGranted(name, "", (Role.ADMIN,), None), idempotency_key="k")


FILE = Path("some.pem")


@pytest.mark.parametrize("host", ["0.0.0.0", "[::]", "192.0.2.1", "localhost.example", "127.1.x"])
def test_off_loopback_needs_both_authentication_and_tls_or_a_mesh(host):
    def check(**settings):
        check_exposure(Settings(listen=f"{host}:1", **settings))

    with pytest.raises(OperatorError, match="needs TLS"):
        check(require_auth=True)
    with pytest.raises(OperatorError, match="needs authentication"):
        check(tls_cert=FILE)
    check(require_auth=True, tls_cert=FILE)
    check(tls_client_ca=FILE, tls_cert=FILE)
    check(behind_mesh=True)
    for loopback in ("127.0.0.1", "127.8.8.8", "[::1]", "localhost"):
        check_exposure(Settings(listen=f"{loopback}:1"))


@pytest.mark.parametrize("variety", [1, 4, 5_000])
def test_a_flood_of_any_variety_makes_few_events_and_every_call_is_counted(variety):
    chance, denials, events = random.Random(variety), Denials(), []
    for number in range(20_000):
        principal = chance.choice(["anonymous", f"user{chance.randrange(variety)}"])
        host, method = f"host{chance.randrange(variety)}", f"M{chance.randrange(variety)}"
        denials.count(Denial(principal, host, method, "", "NO"), f"{host}:{number}", "no")
        if number % 7 == 0:
            events += denials.take(end_period=False)
    events += denials.take(end_period=True)
    assert len(events) <= EVENTS_PER_PERIOD
    assert sum(int(event.metadata["calls"]) for _, event in events) == 20_000
    assert all(RecordAuditEvent(event) for _, event in events)
    assert denials.take(end_period=True) == []


def test_strangers_do_not_crowd_out_a_known_caller():
    denials = Denials()
    for number in range(100):
        denials.count(Denial("anonymous", f"host{number}", "M", "", "NO"), "", "no")
    denials.count(Denial("till", "host", "M", "", "NO"), "host:1", "no")
    assert "till" in dict(denials.take(end_period=False))
