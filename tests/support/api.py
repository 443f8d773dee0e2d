"""A concise way for tests to call any RPC of a real server."""

import re
import secrets
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from datetime import UTC, datetime
from functools import partial

import asyncpg
import grpc
import pytest
from google.protobuf.message_factory import GetMessageClass
from google.rpc.error_details_pb2 import ErrorInfo
from grpc_status import rpc_status

from counterfoil_service.feature_list import ROUTES
from counterfoil_service.store.postgres.ledger_locks import LOCK_CLASS
from tests.support.citus import ALLOW_DDL
from tests.support.harness import TIMEOUT_SECONDS, execute, query, run

METHODS = {route.method.name: route.method for route in ROUTES}
REQUIREMENTS = {route.method.name: route.requirement for route in ROUTES}


class Refused(Exception):
    """A call that failed, with its status code, reason, message and metadata."""

    def __init__(self, error):
        status, info = rpc_status.from_call(error), ErrorInfo()
        if status:
            status.details[0].Unpack(info)
        self.code, self.message = error.code().name, error.details()
        self.reason, self.metadata = info.reason, dict(info.metadata)
        super().__init__(f"{self.code} {self.reason}: {self.message}")


@contextmanager
def refused(reason, match=None):
    """Expects a refusal with this reason. `as caught` gives pytest's record of it."""
    with pytest.raises(Refused, match=match or None) as caught:
        yield caught
    assert caught.value.reason == reason, caught.value


class Api:
    """Calls any RPC by name, as in `api.GetBalance(account="cash")`.

    It fills in `ledger` and a fresh `idempotency_key` if the request has those fields.
    """

    def __init__(self, address, ledger, metadata=(), channel=None):
        self.address = address
        self.ledger = ledger
        self.metadata = metadata
        self.channel = channel or grpc.insecure_channel(
            address, [("grpc.use_local_subchannel_pool", 1), ("grpc.max_reconnect_backoff_ms", 100)]
        )

    def __getattr__(self, name):
        return partial(self.call, METHODS[name])

    def call(self, method, timeout=TIMEOUT_SECONDS, **fields):
        known = method.input_type.fields_by_name
        if "ledger" in known:
            fields.setdefault("ledger", self.ledger)
        if "idempotency_key" in known and not method.name.startswith("Get"):
            fields.setdefault("idempotency_key", secrets.token_hex(8))
        kind = self.channel.unary_stream if method.server_streaming else self.channel.unary_unary
        stub = kind(
            f"/{method.containing_service.full_name}/{method.name}",
            lambda request: request.SerializeToString(),
            GetMessageClass(method.output_type).FromString,
        )
        request = GetMessageClass(method.input_type)(**fields)
        with _as_refused():
            reply = stub(request, timeout=timeout, metadata=self.metadata)
        return _stream(reply) if method.server_streaming else reply

    def open(self, account, type="asset", currency="USD", **fields):
        type = f"ACCOUNT_TYPE_{type.upper()}"
        return self.CreateAccount(account=account, type=type, currency=currency, **fields)

    def set_up(self):
        """Creates the ledger, with `cash`, `income`, and two wallets that cannot be overdrawn."""
        self.CreateLedger()
        self.open("cash")
        self.open("income", "revenue")
        self.open("alice", "liability", min_balance="0")
        self.open("bob", "liability", min_balance="0")
        return self

    def post(self, debit, credit, amount, **fields):
        return self.PostTransaction(entries=entries(debit, credit, amount), **fields).transaction

    def balance(self, account, **fields):
        return self.GetBalance(account=account, **fields).balance.posted

    def head(self):
        return self.GetLedger().ledger.head

    def findings(self, **fields):
        """Runs Verify, and returns its findings as (position, reason) pairs."""
        reply = self.Verify(**fields)
        assert reply.valid == (not reply.findings)
        return [(finding.position, finding.reason) for finding in reply.findings]


def entries(debit, credit, amount):
    return [{"account": debit, "debit": amount}, {"account": credit, "credit": amount}]


def transfer(debit, credit, amount, **fields):
    """Returns one item of a `PostTransactions` batch, with a fresh idempotency key."""
    return {
        "idempotency_key": secrets.token_hex(8),
        "entries": entries(debit, credit, amount),
    } | fields


def day(text):
    return datetime.fromisoformat(text).replace(tzinfo=UTC)


def race(calls):
    """Runs functions concurrently, and returns each one's result or its `Refused`."""

    def outcome(call):
        try:
            return call()
        except Refused as refusal:
            return refusal

    with ThreadPoolExecutor(min(len(calls), 64)) as pool:
        return list(pool.map(outcome, calls))


def tamper(database, sql):
    """Runs SQL as an administrator who disables the guard triggers, and then enables them."""
    switch = """
        DO $$ DECLARE guard record; BEGIN
            FOR guard IN SELECT tgrelid::regclass AS target, tgname FROM pg_trigger
                JOIN pg_class ON pg_class.oid = tgrelid
                WHERE relnamespace = 'ledger'::regnamespace AND NOT tgisinternal
                    AND relname = ANY('{{{tables}}}')
            LOOP EXECUTE format('ALTER TABLE %s {state} TRIGGER %I', guard.target, guard.tgname);
            END LOOP;
        END $$;
    """
    tables = ",".join(re.findall(r"ledger\.(\w+)", sql))
    off, on = (switch.format(tables=tables, state=state) for state in ("DISABLE", "ENABLE ALWAYS"))
    script = f"{ALLOW_DDL} {off} {sql}; {on}"
    for _ in range(3):  # Locking one table after another can deadlock with the server's writes.
        with suppress(asyncpg.DeadlockDetectedError):
            return execute(database.admin_url, script)
    return execute(database.admin_url, script)


def ledger_id(database, name):
    ((id,),) = query(
        database.admin_url, "SELECT ledger_id FROM ledger.ledgers WHERE name = $1", name
    )
    return id


@contextmanager
def holding(url, sql):
    """Keeps a session open, and with it the locks that `sql` takes."""
    connection = run(asyncpg.connect(url))
    try:
        run(connection.execute(sql))
        yield
    finally:
        run(connection.close())


def table_locked(url, table):
    return holding(url, f"BEGIN; LOCK TABLE {table}")


def ledger_locked(server, name):
    """Holds a ledger's lock, so that its writes wait."""
    lock = f"SELECT pg_advisory_lock({LOCK_CLASS}, {ledger_id(server.database, name)})"
    return holding(server.database.admin_url, lock)


@contextmanager
def _as_refused():
    try:
        yield
    except grpc.RpcError as error:
        raise Refused(error) from None


def _stream(replies):
    try:
        with _as_refused():
            yield from replies
    finally:
        replies.cancel()
