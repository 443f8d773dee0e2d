"""Tokens, roles and ledger scopes, on servers that ask for credentials."""

import asyncio
import json
import shutil
import subprocess
from contextlib import AsyncExitStack, contextmanager
from datetime import timedelta

import grpc
import pytest
from grpc_health.v1 import health_pb2, health_pb2_grpc
from grpc_reflection.v1alpha.proto_reflection_descriptor_database import (
    ProtoReflectionDescriptorDatabase,
)

from counterfoil_service.access.credentials import Credentials
from counterfoil_service.access.denials import EVENTS_PER_PERIOD
from counterfoil_service.access.model import new_token, token_digest
from counterfoil_service.access.queries import credential_records
from counterfoil_service.assembly import open_backend
from counterfoil_service.commands.tokens import revoke_credentials
from counterfoil_service.domain.chain.audit import AuditEvent
from counterfoil_service.rpc.authentication import Authenticator, Unauthenticated
from counterfoil_service.rpc.permissions import PUBLIC
from counterfoil_service.runtime.settings import Storage
from tests.support.api import (
    METHODS,
    REQUIREMENTS,
    Api,
    Refused,
    race,
    refused,
    table_locked,
    tamper,
)
from tests.support.credentials import bearing, make_token
from tests.support.harness import BIN, Server, environment, execute, query, run, wait_until
from tests.support.hurried import HURRIED

AUDIT = "ledger_id = (SELECT ledger_id FROM ledger.ledgers WHERE name = '_audit')"


@pytest.fixture(scope="module")
def guarded(postgres, tmp_path_factory):
    data_dir = tmp_path_factory.mktemp("guarded") / "data"
    with Server(data_dir, postgres.create_database(), "--require-auth") as server:
        server.admin_token = make_token(server, "root", "admin")
        yield server


@pytest.fixture
def admin(guarded, ledger_name):
    return bearing(guarded.admin_token, guarded, ledger_name).set_up()


@contextmanager
def beside(server):
    """A backend that has written to the audit chain, and so need not look at every table again."""
    stack = AsyncExitStack()
    storage = Storage(data_dir=server.data_dir, database_url=server.database_url)
    try:
        backend = run(stack.enter_async_context(open_backend(storage)))
        run(backend.audit.record(AuditEvent("access", "tested")))
        yield backend
    finally:
        run(stack.aclose())


def refusal_of(api, method, **fields):
    try:
        reply = api.call(METHODS[method], **fields)
        if METHODS[method].server_streaming:
            next(reply)
    except Refused as refusal:
        return refusal
    return None


def test_every_rpc_needs_credentials_but_health_and_reflection(guarded):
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


def test_permission_comes_before_parsing(guarded, admin):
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


def test_the_database_cannot_grant_or_widen_a_share(guarded, admin):
    first, second = (admin.CreatePacket(accounts=[name]).packet for name in ("alice", "bob"))
    token = admin.SharePacket(packet_id=first.id).token
    forged, stranger = token[:-64] + "0" * 64, Api(guarded.address, "")
    assert refusal_of(stranger, "OpenSharedPacket", token=token) is None
    edit = "UPDATE ledger.packet_shares SET {}".format
    tamper(guarded.database, edit(f"packet_id = '{second.id}'"))
    assert refusal_of(stranger, "OpenSharedPacket", token=token).reason == "INVALID_SHARE_TOKEN"
    tamper(guarded.database, edit(f"packet_id = '{first.id}', token_hash = sha256('{'0' * 64}')"))
    assert refusal_of(stranger, "OpenSharedPacket", token=forged).reason == "INVALID_SHARE_TOKEN"


def test_the_database_cannot_grant_widen_or_restore_a_token(start_server):
    server = start_server("--require-auth")
    root, viewer, leaver, widened = (
        make_token(server, name, role)
        for name, role in [("root", "admin"), ("a", "reader"), ("b", "admin"), ("c", "reader")]
    )
    assert server.administer("tokens", "revoke", "b").returncode == 0
    server.stop()
    forged, url = new_token(), server.database.admin_url
    swap = "decode(replace(encode(content, 'escape'), '{}', '{}'), 'escape')"
    forgery = swap.format(token_digest(root), token_digest(forged))
    ((revocation,),) = query(url, "SELECT position FROM ledger.credentials WHERE revoked")

    def grant_of(token):
        return (
            f"{AUDIT} AND position IN (SELECT position FROM ledger.credentials "
            f"WHERE digest = '{token_digest(token)}')"
        )

    tamper(
        server.database,
        f"""
        UPDATE ledger.records SET content = {swap.format("reader", "admin")}
            WHERE {grant_of(widened)};
        INSERT INTO ledger.records SELECT 1000, time, ledger_id, previous_hash, sha256({forgery}),
            hash, signature, key_id, NULL, {forgery} FROM ledger.records WHERE {grant_of(root)};
        INSERT INTO ledger.credentials SELECT 1000, ledger_id, false, '{token_digest(forged)}', 'x'
            FROM ledger.credentials LIMIT 1;
        DELETE FROM ledger.credentials WHERE revoked;
        DELETE FROM ledger.records WHERE {AUDIT} AND position = {revocation}
        """,
    )
    server.start()
    for token in (forged, widened, leaver):
        with refused("UNAUTHENTICATED"):
            bearing(token, server, "books").CreateLedger()

    # The audit chain now takes no writes. An admin still gets in, and can still revoke.
    assert (revocation, "RECORD_MISSING") in bearing(root, server, "_audit").findings()
    shown = bearing(viewer, server, "").Verify().findings
    assert {(each.ledger, each.message) for each in shown} == {
        ("_audit", "the details are for an auditor")
    }
    done = server.administer("tokens", "revoke", "a")
    assert (done.returncode, "only for servers that share" in done.stderr) == (1, True)
    wait_until(lambda: refusal_of(bearing(viewer, server, ""), "ListLedgers"))
    execute(url, "DROP TABLE ledger.credentials")
    with refused("UNAUTHENTICATED"):
        bearing(new_token(), server, "").ListLedgers()
    assert refusal_of(bearing(root, server, ""), "ListLedgers") is None


@pytest.mark.parametrize(
    "line",
    [
        "tokens list",
        "tokens revoke ops",
        "keys rotate record",
        "accept-rollback --ledger a --reason b",
    ],
)
def test_a_command_in_the_wrong_directory_starts_no_new_installation(line, tmp_path):
    done = administer_in(tmp_path, line)
    assert (done.returncode, list(tmp_path.iterdir())) == (1, [])
    assert f"no keys in {tmp_path / '.counterfoil'}" in done.stderr


def test_a_token_that_starts_a_new_installation_says_so(tmp_path):
    done = administer_in(tmp_path, "tokens create ops --role admin")
    assert done.stdout.startswith("cft_")
    assert f"new installation in {tmp_path / '.counterfoil'}" in done.stderr


def administer_in(directory, line):
    command = [BIN / "counterfoil-server", *line.split()]
    return subprocess.run(command, cwd=directory, capture_output=True, text=True, env=environment())


def test_tokens_work_beside_an_embedded_server_and_a_flood_is_summed_up(start_server):
    server = start_server("--require-auth", embedded=True)
    made = server.administer("tokens", "create", "ops", "--role", "auditor", "--expires-in", "90d")
    (token,) = made.stdout.splitlines()
    assert bearing(token, server, "").Verify().valid
    listed = json.loads(server.administer("tokens", "list", "--json").stdout)
    assert (listed["name"], listed["roles"], listed["state"]) == ("ops", ["auditor"], "active")

    channel, names = Api(server.address, "").channel, ["GetLedger", *METHODS] * 5
    names = [name for name in names if REQUIREMENTS[name] is not PUBLIC]

    def guess(name):
        guesser = Api(None, "books", [("authorization", f"Bearer {new_token()}")], channel)
        return lambda: refusal_of(guesser, name).code

    assert set(race([guess(name) for name in names])) == {"UNAUTHENTICATED"}
    assert server.output().count("UNAUTHENTICATED") < 2 * EVENTS_PER_PERIOD
    server.restart()
    events = bearing(token, server, "").ListAuditEvents(category="access", page_size=1000).events
    created, *denials = events
    assert (created.event_type, created.metadata["name"]) == ("token_created", "ops")
    assert len(denials) <= EVENTS_PER_PERIOD
    assert sum(int(event.metadata["calls"]) for event in denials) == len(names)
    assert denials[0].peer.startswith("127.0.0.1:")


def test_an_open_server_honours_its_own_tokens_and_ignores_others(server, api):
    named = bearing(make_token(server, "named", "poster"), server, api.ledger)
    assert named.post("cash", "income", "1").principal == "named"
    meshed = bearing("a.mesh.jwt", server, api.ledger)
    assert meshed.post("cash", "income", "1").principal == "anonymous"
    with refused("UNAUTHENTICATED"):
        bearing(new_token(), server, api.ledger).head()


async def test_unknown_tokens_share_their_readings_of_the_database(guarded, monkeypatch):
    readings = []

    async def counted(*arguments):
        readings.append(await credential_records(*arguments))
        return readings[-1]

    monkeypatch.setattr("counterfoil_service.access.credentials.credential_records", counted)
    storage = Storage(data_dir=guarded.data_dir, database_url=guarded.database_url)
    async with open_backend(storage) as backend:
        authenticator = Authenticator(Credentials(backend), required=True)
        guesses = [authenticator.find([token_digest(new_token())]) for _ in range(1_000)]
        results = await asyncio.gather(*guesses, return_exceptions=True)
    assert {type(result) for result in results} == {Unauthenticated}
    assert len(readings) == 1
