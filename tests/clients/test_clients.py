"""The Python clients against a real server. Tests that take `client` run with each of the two."""

import asyncio
import inspect
import subprocess
import sys
import tomllib
from collections import Counter
from dataclasses import fields, is_dataclass
from datetime import datetime, timedelta, timezone
from decimal import Decimal
from itertools import cycle
from types import SimpleNamespace

import grpc
import pytest
from google.protobuf.message_factory import GetMessageClass

from counterfoil import AccountType, AsyncClient, Client, Entry, Head, Posting, Tls, errors, values
from counterfoil.batching import MAX_BATCH_COUNT, MAX_IN_FLIGHT
from counterfoil.settings import Attempts, RetryPolicy, may_write
from counterfoil.v1 import ledger_pb2
from counterfoil_service.store.postgres.ledger_locks import STALL_SECONDS, WAIT_SECONDS
from tests.support.api import METHODS, REQUIREMENTS
from tests.support.harness import REPOSITORY, wait_until
from tests.support.relay import Relay


class Either:
    """Either client behind one face: each call is awaited, and each iteration gives a list."""

    def __init__(self, client):
        self._client = client

    def with_timeout(self, seconds):
        return Either(self._client.with_timeout(seconds))

    def __getattr__(self, name):
        method = getattr(self._client, name)

        def blocking(*arguments, **keywords):
            result = method(*arguments, **keywords)
            return list(result) if inspect.isgenerator(result) else result

        async def call(*arguments, **keywords):
            if isinstance(self._client, Client):
                return await asyncio.to_thread(blocking, *arguments, **keywords)
            result = method(*arguments, **keywords)
            return [item async for item in result] if inspect.isasyncgen(result) else await result

        return call


@pytest.fixture
def relay(server):
    with Relay(server.address) as relay:
        yield relay


@pytest.fixture(params=[Client, AsyncClient])
async def client(request, relay, api):
    client = Either(request.param(relay.address))
    await client.get_ledger(api.ledger)
    yield client
    await client.close()


@pytest.fixture
async def async_client(relay, api):
    async with AsyncClient(relay.address) as client:
        await client.get_ledger(api.ledger)
        yield client


def move(debit, credit, amount):
    return [Entry(debit, debit=amount), Entry(credit, credit=amount)]


def start_sale(client, api, key, amount=1):
    call = client.post(api.ledger, move("cash", "income", amount), idempotency_key=key)
    return asyncio.create_task(call)


async def until_cash_is(api, amount):
    await asyncio.to_thread(wait_until, lambda: api.balance("cash") == amount)


async def test_a_posting_comes_back_as_it_was_sent(client, api):
    amount = Decimal("123456789012345678901234567890123456.78")
    time = datetime(1969, 7, 20, 22, 17, 40, 123456, timezone(timedelta(hours=2)))
    posted = await client.post(
        api.ledger,
        move("cash", "income", amount),
        idempotency_key="k",
        effective_time=time,
        metadata={"é": '"'},
    )
    stored = await client.get_transaction_by_key(api.ledger, "k")
    assert (stored.id, stored.effective_time) == (posted.transaction.id, time)
    assert stored.entries[0] == Entry("cash", debit=amount, currency="USD")
    assert (stored.metadata, stored.reverses) == ({"é": '"'}, None)
    assert (await client.get_balance(api.ledger, "cash")).posted == amount
    before = time - timedelta(microseconds=1)
    assert str((await client.get_balance(api.ledger, "cash", as_of=before)).posted) == "0.00"


async def test_every_exact_form_of_an_amount_is_taken(client, api):
    for key, amount in enumerate([Decimal("1E+3"), Decimal("0.010"), 20, "0.30"]):
        await start_sale(client, api, str(key), amount)
    assert api.balance("cash") == "1020.31"


async def test_what_is_not_exact_is_refused_before_it_is_sent(client, api, relay):
    relay.hold_replies()
    for amount, message in [
        (0.1, "float"),
        (1.0, "float"),
        (True, "bool"),
        (Decimal("NaN"), "not a usable amount"),
        (Decimal("1E+999999999"), "not a usable amount"),
    ]:
        with pytest.raises(errors.InvalidArgumentError, match=message):
            await start_sale(client, api, "k", amount)
    with pytest.raises(errors.InvalidArgumentError, match="time zone"):
        await client.get_balance(api.ledger, "cash", as_of=datetime.fromisoformat("2025-01-01"))


async def test_an_argument_of_the_wrong_kind_is_explained(client, api):
    with pytest.raises(errors.InvalidArgumentError, match="metadata takes a mapping"):
        await client.post(api.ledger, [], idempotency_key="k", metadata=["a"])
    with pytest.raises(errors.InvalidArgumentError, match="such as Entry"):
        await client.post(api.ledger, [{"account": "cash"}], idempotency_key="k")
    with pytest.raises(errors.InvalidArgumentError, match="Choose from: asset, liability"):
        await client.create_account(api.ledger, "sales", "income", "USD")


@pytest.mark.parametrize("seconds", [float("inf"), sys.maxsize])
async def test_an_endless_timeout_sets_no_deadline(client, api, seconds):
    assert not (await start_sale(client.with_timeout(seconds), api, "k")).replayed


async def test_accounts_and_corrections(client, api):
    ledger = api.ledger
    assert (await client.create_ledger(ledger)).replayed
    assert (await client.declare_currency(ledger, "pts", 0)).scale == 0
    opened = await client.create_account(ledger, "p", AccountType.ASSET, "PTS", min_balance=0)
    assert (opened.account.type, opened.account.min_balance) == (AccountType.ASSET, 0)
    await client.close_account(ledger, "p", idempotency_key="close")
    await client.reopen_account(ledger, "p", idempotency_key="reopen")
    history = (await client.get_account(ledger, "p")).history
    assert [change.state for change in history] == ["open", "closed", "open"]

    wrong = (await start_sale(client, api, "sale", 100)).transaction
    fixed = await client.correct(
        ledger, wrong.id, move("cash", "income", 10), idempotency_key="fix", reason="typo"
    )
    assert (fixed.reversal.reverses, fixed.transaction.replaces) == (wrong.id, wrong.id)
    await client.reverse(ledger, fixed.transaction.id, idempotency_key="undo", reason="void")
    entries = await client.list_entries(ledger, "cash", page_size=3)
    assert [entry.balance for entry in entries] == [100, 0, 10, 0]
    assert len(await client.list_transactions(ledger, page_size=1)) == 4
    assert len(await client.list_accounts(ledger, page_size=2)) == 5


async def test_verify_in_each_form(client, api):
    posted = (await start_sale(client, api, "k")).transaction
    assert (await client.verify_transaction(api.ledger, posted.id)).valid
    assert (await client.verify(api.ledger, expected=Head(posted.position, posted.hash))).valid
    *before, last = await client.stream_verify(api.ledger, expected=Head(99, posted.hash))
    assert {progress.result for progress in before} == {None}
    assert (last.result.valid, last.records_checked) == (False, posted.position)


async def test_errors_have_types_and_reasons(client, api):
    await start_sale(client, api, "taken")
    for entries, key, kind, reason in [
        (move("alice", "bob", 1), "k", errors.InsufficientFundsError, "INSUFFICIENT_FUNDS"),
        (move("Cash", "bob", 1), "k", errors.AccountNotFoundError, "ACCOUNT_NOT_FOUND"),
        (move("cash", "bob", 2), "taken", errors.AlreadyExistsError, "IDEMPOTENCY_KEY_REUSED"),
        ([Entry("cash", 1), Entry("bob", None, 2)], "k", errors.InvalidArgumentError, "UNBALANCED"),
    ]:
        with pytest.raises(kind) as caught:
            await client.post(api.ledger, entries, idempotency_key=key)
        assert caught.value.reason == reason
    with pytest.raises(errors.LedgerNotFoundError, match="nowhere"):
        await client.stream_verify("nowhere")


async def test_a_batch_gives_each_result_or_fails_whole(client, api):
    batch = [Posting(move("cash", "alice", 5), "in"), Posting(move("alice", "bob", 6), "out")]
    with pytest.raises(errors.InsufficientFundsError) as caught:
        await client.post_batch(api.ledger, batch, atomic=True)
    assert (caught.value.metadata["index"], api.balance("alice")) == ("1", "0.00")
    results = await client.post_batch(api.ledger, batch)
    assert list(map(type, results)) == [values.Posted, errors.InsufficientFundsError]


async def test_a_lost_reply_is_retried_under_the_same_key(client, api, relay):
    relay.hold_replies()
    sale = start_sale(client, api, "k")
    await until_cash_is(api, "1.00")
    relay.cut()
    assert (await sale).replayed
    assert api.balance("cash") == "1.00"


async def test_a_deadline_ends_a_call_that_can_then_be_repeated(client, api, relay):
    relay.hold_replies()
    hasty = client.with_timeout(0.2)
    with pytest.raises(errors.DeadlineExceededError):
        await start_sale(hasty, api, "k")
    with pytest.raises(errors.DeadlineExceededError):
        await hasty.stream_verify(api.ledger)
    relay.release()
    await start_sale(client, api, "k")
    assert api.balance("cash") == "1.00"


async def test_closing_fails_the_calls_under_way_and_those_after(client, api, relay):
    relay.hold_replies()
    calls = [client.get_ledger(api.ledger), client.stream_verify(api.ledger)]
    waiting = [*map(asyncio.create_task, calls), start_sale(client, api, "k")]
    await until_cash_is(api, "1.00")
    await client.close()
    outcomes = await asyncio.gather(*waiting, start_sale(client, api, "l"), return_exceptions=True)
    assert list(map(type, outcomes)) == [errors.CancelledError] * 4


async def test_concurrent_posts_share_calls_but_not_outcomes(async_client, api, server):
    def calls():
        return Counter(line.get("method") for line in server.logs())

    before = calls()
    amounts = ["0.001" if number % 7 == 0 else number for number in range(MAX_BATCH_COUNT + 50)]
    sales = [start_sale(async_client, api, str(n), amount) for n, amount in enumerate(amounts)]
    outcomes = await asyncio.gather(*sales, return_exceptions=True)
    assert calls() - before == {"PostTransactions": 2}
    stored = {one.id: one async for one in async_client.list_transactions(api.ledger)}
    for amount, outcome in zip(amounts, outcomes, strict=True):
        if amount == "0.001":
            assert isinstance(outcome, errors.InvalidArgumentError)
        else:
            assert stored.pop(outcome.transaction.id).entries[0].debit == amount
    assert not stored


async def test_a_batch_whose_reply_is_lost_is_posted_once(async_client, api, relay):
    relay.hold_replies()
    sales = [start_sale(async_client, api, str(number)) for number in range(20)]
    await until_cash_is(api, "20.00")
    relay.cut()
    assert [posted.replayed for posted in await asyncio.gather(*sales)] == [True] * 20
    assert api.balance("cash") == "20.00"


async def test_a_cancelled_post_harms_no_other_and_is_not_sent_if_it_still_waits(
    async_client, api, relay
):
    relay.hold_replies()
    sent = []
    for call in range(MAX_IN_FLIGHT):
        sent += [start_sale(async_client, api, f"{call}{letter}") for letter in "ab"]
        await until_cash_is(api, f"{len(sent)}.00")
    waiting = [start_sale(async_client, api, str(amount), amount) for amount in (100, 1000)]
    await asyncio.sleep(0)
    sent[0].cancel()
    waiting[0].cancel()
    relay.release()
    await asyncio.gather(*sent[1:], waiting[1])
    assert sent[0].cancelled() and waiting[0].cancelled()
    assert api.balance("cash") == f"{1000 + len(sent)}.00"


def test_by_default_the_retries_outlast_a_takeover(api, monkeypatch):
    pauses = []
    monkeypatch.setattr("counterfoil.transport.time", SimpleNamespace(sleep=pauses.append))
    with Relay(api.address) as relay:
        address = relay.address
    with Client(address) as client, pytest.raises(errors.UnavailableError):
        client.get_balance(api.ledger, "cash")
    assert sum(pauses) > STALL_SECONDS + WAIT_SECONDS


def test_retries_end_when_the_server_stays_away(server):
    with Relay(server.address) as relay:
        pass
    with Client(relay.address, attempts=2) as client, pytest.raises(errors.UnavailableError):
        client.get_ledger("any")


@pytest.mark.parametrize(
    ("refusal", "raised"),
    [
        (errors.OverloadedError("", "OVERLOADED"), errors.UnavailableError),
        (errors.FailedPreconditionError("", "INCIDENT_OPEN"), errors.UnavailableError),
        (errors.FailedPreconditionError("", "CHAIN_DAMAGED"), errors.UnavailableError),
        (errors.UnauthenticatedError(""), errors.UnavailableError),
        (errors.PermissionDeniedError(""), errors.UnavailableError),
        (errors.ResourceExhaustedError(""), errors.UnavailableError),
        (errors.UnimplementedError(""), errors.UnavailableError),
        (errors.InsufficientFundsError("", "INSUFFICIENT_FUNDS"), errors.InsufficientFundsError),
    ],
)
def test_a_lost_reply_stays_in_doubt_until_its_key_is_looked_up(refusal, raised):
    policy = RetryPolicy(None, None, attempts=2)
    attempts = Attempts(policy, ledger_pb2.PostTransactionRequest(), long=False)
    attempts.pause_seconds(errors.UnavailableError("lost"))
    with pytest.raises(raised):
        attempts.pause_seconds(refusal)


def test_the_client_knows_which_calls_may_write():
    for method in METHODS.values():
        request = GetMessageClass(method.input_type)()
        assert may_write(request) == REQUIREMENTS[method.name].writes, method.name


@pytest.mark.parametrize("kind", [Client, AsyncClient])
async def test_a_call_that_the_server_cancels_is_retried_and_only_a_write_stays_in_doubt(kind):
    codes = cycle([grpc.StatusCode.CANCELLED, grpc.StatusCode.UNAUTHENTICATED])

    async def refuse(_, context):
        await context.abort(next(codes), "refused")

    methods = dict.fromkeys(
        ["PostTransaction", "GetLedger"], grpc.unary_unary_rpc_method_handler(refuse)
    )
    service = grpc.method_handlers_generic_handler("counterfoil.v1.LedgerService", methods)
    server = grpc.aio.server(handlers=[service])
    client = Either(kind(f"127.0.0.1:{server.add_insecure_port('127.0.0.1:0')}"))
    await server.start()
    try:
        with pytest.raises(errors.UnavailableError, match="may have been written") as caught:
            await client.post("books", move("cash", "income", 1), idempotency_key="k")
        assert caught.value.reason == "UNAUTHENTICATED"
        with pytest.raises(errors.UnauthenticatedError):
            await client.get_ledger("books")
    finally:
        await client.close()
        await server.stop(None)


@pytest.mark.parametrize(
    ("server", "options", "message"),
    [
        ("ledger.invalid:50051", {"token": "secret"}, "in the clear"),
        ("127.0.0.1:1", {"token": "two\nlines"}, "characters"),
        ("127.0.0.1:1", {"tls": Tls(ca=__file__ + ".absent")}, "Cannot read"),
        ("127.0.0.1:1", {"tls": Tls(ca=REPOSITORY / "Makefile")}, "not a PEM"),
        ("127.0.0.1:1", {"tls": Tls(key="key.pem")}, "give both"),
        ("127.0.0.1:1", {"tls": True}, r"Tls\(\)"),
        ("", {}, "HOST:PORT"),
        ("http://127.0.0.1:1", {}, "HOST:PORT"),
        ("grpcs://127.0.0.1:1", {}, "HOST:PORT"),
    ],
)
def test_bad_settings_are_refused_before_any_connection(server, options, message):
    with pytest.raises(errors.InvalidArgumentError, match=message):
        Client(server, **options)


def test_the_values_keep_up_with_the_messages():
    messages = ledger_pb2.DESCRIPTOR.message_types_by_name
    models = {name: kind for name, kind in vars(values).items() if is_dataclass(kind)}
    assert {"Account", "Ledger", "Transaction"} <= models.keys() & messages.keys()
    for name in models.keys() & messages.keys():
        assert {field.name for field in fields(models[name])} == set(messages[name].fields_by_name)
    for name in ("AccountType", "AccountState"):
        words = [word.split("_", 2)[2].lower() for word in getattr(ledger_pb2, name).keys()]  # noqa: SIM118
        assert list(getattr(values, name)) == words[1:]


def test_the_client_and_the_command_need_only_what_their_own_package_asks_for(api, server):
    """Runs the command with the server's own dependencies made impossible to import."""

    def needs(directory):
        project = tomllib.loads((directory / "pyproject.toml").read_text())["project"]
        return set(project["dependencies"])

    client_needs = needs(REPOSITORY / "clients/python")
    assert client_needs < needs(REPOSITORY)
    script = """if True:
        import sys
        for name in "asyncpg counterfoil_service psutil structlog typst uvloop".split():
            sys.modules[name] = None
        from counterfoil.cli import main
        main()
    """
    arguments = ["--server", server.address, "balance", "--ledger", api.ledger, "cash"]
    done = subprocess.run([sys.executable, "-c", script, *arguments], capture_output=True)
    assert (done.returncode, done.stderr) == (0, b"")
