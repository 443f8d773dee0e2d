"""Tokens, roles and ledger scopes, on servers that require credentials."""

import asyncio
import shutil
from datetime import timedelta

import grpc
import pytest
from grpc_health.v1 import health_pb2, health_pb2_grpc
from grpc_reflection.v1alpha.proto_reflection_descriptor_database import (
    ProtoReflectionDescriptorDatabase,
)

from counterfoil_service.access.credentials import Credentials
from counterfoil_service.access.model import new_token, token_digest
from counterfoil_service.access.queries import credential_records
from counterfoil_service.assembly import open_backend
from counterfoil_service.commands.tokens import revoke_credentials
from counterfoil_service.rpc.authentication import Authenticator, Unauthenticated
from counterfoil_service.rpc.permissions import PUBLIC
from counterfoil_service.runtime.settings import Storage
from tests.support.api import (
    METHODS,
    REQUIREMENTS,
    Api,
    refused,
    table_locked,
)
from tests.support.credentials import bearing, make_token, refusal_of
from tests.support.harness import query, run, wait_until
from tests.support.hurried import HURRIED
from tests.support.second_backend import beside


def test_every_rpc_except_health_and_reflection_needs_credentials(guarded):
    stranger = Api(guarded.address, "books")
    closed = [name for name in METHODS if REQUIREMENTS[name] is not PUBLIC]
    assert {refusal_of(stranger, name).code for name in closed} == {"UNAUTHENTICATED"}
    health = health_pb2_grpc.HealthStub(stranger.channel).Check(health_pb2.HealthCheckRequest())
    assert health.status == health.SERVING
    listed = ProtoReflectionDescriptorDatabase(stranger.channel).get_services()
    assert "counterfoil.v1.AuditService" in listed
    for header in (f"Bearer {new_token()}", "Bearer", f"Basic {guarded.admin_token}"):
        with refused("UNAUTHENTICATED"):
            Api(guarded.address, "books", [("authorization", header)]).ListLedgers()


def test_a_role_is_enforced_and_records_carry_the_principal(guarded, admin):
    token = make_token(guarded, "till", "poster", ledger=[admin.ledger])
    till = bearing(token, guarded, admin.ledger)
    posted = till.post("cash", "alice", "5", actor="ann")
    assert (posted.principal, posted.actor) == ("till", "ann")
    till.post("alice", "bob", "5")
    undo = {"transaction_id": posted.id, "reason": "fraud", "override_min_balance": True}
    with refused("PERMISSION_DENIED", "override_min_balance needs the role admin"):
        till.Reverse(**undo)
    with refused("PERMISSION_DENIED", "not trusted to act for people"):
        till.RequestRefund(actor="ann")
    admin.Reverse(**undo)
    stored = query(guarded.database.admin_url, "SELECT content FROM ledger.records")
    assert token not in guarded.output() + str(stored)


def test_a_limited_caller_learns_nothing_of_other_ledgers(guarded, admin):
    own = [f"{admin.ledger}-{suffix}" for suffix in "abc"]
    tenant = bearing(make_token(guarded, "tenant", "admin", ledger=own), guarded, own[0]).set_up()
    tenant.CreateLedger(ledger=own[2])
    for name, method in METHODS.items():
        if "ledger" in method.input_type.fields_by_name and REQUIREMENTS[name] is not PUBLIC:
            others = (admin.ledger, "no-such", "_audit", "not a name")
            answers = {other: refusal_of(tenant, name, ledger=other) for other in others}
            assert {answer.code for answer in answers.values()} == {"PERMISSION_DENIED"}, name
            assert len({no.message.replace(other, "") for other, no in answers.items()}) == 1
    first = tenant.ListLedgers(page_size=1)
    second = tenant.ListLedgers(page_token=first.next_page_token)
    assert [each.name for each in [*first.ledgers, *second.ledgers]] == [own[0], own[2]]
    assert tenant.Verify(ledger="").records_checked == tenant.head().position + 1
    admin.Verify()
    tenant.Verify()
    assert {event.ledger for event in tenant.ListAuditEvents(ledger="").events} == {own[0]}


def test_permission_is_checked_before_the_request_is_parsed(guarded, admin):
    def code_for(*metadata):
        post = admin.channel.unary_unary("/counterfoil.v1.LedgerService/PostTransaction")
        with pytest.raises(grpc.RpcError) as caught:
            post(b"\xff\xff", metadata=[("authorization", f"Bearer {each}") for each in metadata])
        return caught.value.code().name

    assert code_for() == "UNAUTHENTICATED"
    assert code_for(make_token(guarded, "viewer", "reader")) == "PERMISSION_DENIED"
    assert code_for(guarded.admin_token) == "INVALID_ARGUMENT"


def test_a_token_expires(guarded):
    token = make_token(guarded, "brief", "reader", expires_in=timedelta(milliseconds=1))
    with refused("UNAUTHENTICATED", "expired"):
        bearing(token, guarded, "").ListLedgers()


def test_revocation_reaches_a_replica_with_its_own_directory_and_ends_an_idle_stream(
    guarded, admin, start_server, tmp_path
):
    shutil.copytree(guarded.data_dir / "keys", tmp_path / "data" / "keys")
    replica = start_server("--require-auth", database=guarded.database, data_dir=tmp_path / "data")
    leaver = bearing(make_token(guarded, "leaver", "reader"), replica, admin.ledger)
    assert leaver.balance("cash") == "0.00"
    with beside(guarded) as backend, table_locked(guarded.database.admin_url, "ledger.accounts"):
        stream = leaver.StreamVerify()  # It waits for the lock.
        run(revoke_credentials(backend, "leaver"))
        with refused("UNAUTHENTICATED", "revoked"):
            list(stream)
    with refused("UNAUTHENTICATED", "revoked"):
        leaver.balance("cash")


def test_a_server_that_cannot_read_revocations_trusts_no_token(start_server):
    server = start_server("--require-auth", env=HURRIED)
    admin = bearing(make_token(server, "root", "admin"), server, "")
    wait_until(lambda: refusal_of(admin, "ListLedgers") is None)
    with table_locked(server.database.admin_url, "ledger.credentials"):
        assert wait_until(lambda: refusal_of(admin, "ListLedgers")).code == "UNAVAILABLE"
    wait_until(lambda: refusal_of(admin, "ListLedgers") is None)


def test_an_open_server_honours_its_own_tokens_and_ignores_others(server, api):
    named = bearing(make_token(server, "named", "poster"), server, api.ledger)
    assert named.post("cash", "income", "1").principal == "named"
    meshed = bearing("a.mesh.jwt", server, api.ledger)
    assert meshed.post("cash", "income", "1").principal == "anonymous"
    with refused("UNAUTHENTICATED"):
        bearing(new_token(), server, api.ledger).head()


async def test_concurrent_unknown_tokens_share_one_read_of_the_database(guarded, monkeypatch):
    reads = []

    async def counted(*arguments):
        reads.append(await credential_records(*arguments))
        return reads[-1]

    monkeypatch.setattr("counterfoil_service.access.credentials.credential_records", counted)
    storage = Storage(data_dir=guarded.data_dir, database_url=guarded.database_url)
    async with open_backend(storage) as backend:
        authenticator = Authenticator(Credentials(backend), required=True)
        guesses = [authenticator.find([token_digest(new_token())]) for _ in range(1_000)]
        results = await asyncio.gather(*guesses, return_exceptions=True)
    assert {type(result) for result in results} == {Unauthenticated}
    assert len(reads) == 1
