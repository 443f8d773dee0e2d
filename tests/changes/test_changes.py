"""The change stream, through the stubs, both clients and the command."""

import asyncio
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from decimal import Decimal
from itertools import islice

import grpc
import pytest

from counterfoil import AsyncClient, Client, errors
from counterfoil.v1 import ledger_pb2
from counterfoil_service.commands.tokens import revoke_credentials
from counterfoil_service.domain.chain.registry import content_decoder
from tests.access.test_access import beside
from tests.integrity.test_rollbacks import Site
from tests.support import samples
from tests.support.api import Api, race, refused, tamper, transfer
from tests.support.command import Command
from tests.support.credentials import bearing, make_token
from tests.support.harness import query, run, wait_until
from tests.support.invoicing import issue, open_accounts
from tests.support.paying import dispute_in, refund_in, settled, state
from tests.support.relay import Relay
from tests.support.ruling import activate


def events(api, **fields):
    return (event for reply in api.Subscribe(**fields) for event in reply.events)


def so_far(api, **fields):
    found = []
    for reply in api.Subscribe(**fields):
        found += reply.events
        if reply.position == reply.head_position:
            return found
    raise AssertionError("the stream ended")


def records(api):
    return api.ListRecords(page_size=1000).records


def stalled(api):
    """A stream with far more waiting than its connection holds, of which one reply was read."""
    bulky = {"metadata": {"note": "x" * 15_000}}
    for _ in range(2):
        api.PostTransactions(
            transactions=[transfer("cash", "income", "1", **bulky) for _ in range(300)]
        )
    narrow = [("grpc.http2.bdp_probe", 0), ("grpc.use_local_subchannel_pool", 1)]
    channel = grpc.insecure_channel(api.address, narrow)
    stream = events(Api(api.address, api.ledger, channel=channel))
    next(stream)
    return stream


def test_subscribers_miss_nothing_while_two_replicas_write(both):
    def read(api):
        return [(event.position, event.hash) for event in islice(events(api), 206)]

    with ThreadPoolExecutor(6) as pool:
        readings = [pool.submit(read, api) for api in both * 3]
        race([lambda api=api: api.post("cash", "income", "1") for api in both * 100])
        chain = [(record.position, record.hash) for record in records(both[0])]
        assert [reading.result() for reading in readings] == [chain] * 6


def test_every_kind_arrives_and_no_secret_with_it(server, ledger_name):
    api = Api(server.address, ledger_name)
    samples.write_all(api, server)
    found = so_far(api)
    stored = [content_decoder()(record.content.encode()).event for record in records(api)]
    assert [event.kind for event in found] == [event.__struct_config__.tag for event in stored]
    (secret, *_) = [event.token_hash for event in stored if hasattr(event, "token_hash")]
    assert secret not in str(found)


def test_an_event_shows_what_its_record_changed_as_it_was_then(api):
    api.post("cash", "alice", "100")
    start = api.head().position
    payment = settled(api, "100", metadata={"order": "7"})
    refund, dispute = refund_in(api, "REFUNDED", payment), dispute_in(api, "LOST", payment)
    api.FreezeAccount(account="bob", reason="fraud", actor="cy")
    found = so_far(api, after_position=start)

    refunds = [event for event in found if event.HasField("refund")]
    assert [event.action for event in refunds] == ["request", "approve", "process", "complete"]
    assert [event.refund.approvals for event in refunds] == [0, 1, 1, 1]
    assert (refunds[-1].refund, refunds[-1].payment.refunded) == (refund, "10.00")
    assert next(event.payment for event in found if event.kind == "payment_settled") == payment
    assert state(found[0].payment) == "INITIATED"
    assert [event.dispute for event in found if event.HasField("dispute")][-1] == dispute
    posted = [event.transaction for event in found if event.HasField("transaction")]
    assert posted == api.ListTransactions().transactions[1:]
    frozen = found[-1]
    assert (frozen.action, frozen.reason, frozen.actor) == ("freeze", "fraud", "cy")
    assert (frozen.account.name, frozen.account.state) == ("bob", ledger_pb2.ACCOUNT_STATE_FROZEN)


def test_invoices_rules_and_decisions_have_events_too(api):
    invoices = [issue(open_accounts(api)), issue(api)]
    payment = settled(api, "200", "cash", "debtors")
    for invoice in invoices:
        api.PayInvoice(invoice_id=invoice.id, payment_id=payment.id)
    refund_in(api, "REFUNDED", payment, "130")
    for amount in ("9", "5"):
        activate(
            api, "r", "max_amount", "exclude", accounts=["cash"], amount=amount, currency="USD"
        )
    allowed = api.post("cash", "income", "5")
    with refused("DENIED_BY_RULE") as caught:
        api.post("cash", "income", "6")
    head, denial = api.head().position, caught.value.metadata["decision_id"]
    with Client(api.address) as client, closing(client.changes.subscribe(api.ledger)) as stream:
        found = list(islice(stream, head))

    assert [(e.action, i.number, i.state, i.change) for e in found for i in e.invoices] == [
        ("issue", 1, "open", 100),
        ("issue", 2, "open", 100),
        ("pay", 1, "paid", -100),
        ("pay", 2, "paid", -100),
        ("complete", 1, "part_paid", 30),
        ("complete", 2, "open", 100),
    ]
    assert [(e.action, e.rule.version, e.rule.state) for e in found if e.rule] == [
        ("create", 1, "draft"),
        ("activate", 1, "active"),
        ("create", 2, "draft"),
        ("activate", 2, "active"),
    ]
    assert [(e.kind, e.action, e.decision_id) for e in found if e.decision_id] == [
        ("transaction", "", allowed.decision_id),
        ("movement_denied", "", denial),
        ("account_excluded", "exclude", denial),
    ]
    text = Command(api.address, api.ledger)("subscribe", "--count", head).stdout
    for summary in (f"{invoices[0].id} is paid, with 0.00 USD owed", "2 of r is active", denial):
        assert summary in text


@pytest.mark.parametrize(
    ("fields", "reason"),
    [
        ({"ledger": "nobody"}, "LEDGER_NOT_FOUND"),
        ({"after_position": -1}, "INVALID_ARGUMENT"),
        ({"after_position": 2, "from_head": True}, "INVALID_ARGUMENT"),
        ({"after_position": 2, "after_hash": "xyz"}, "INVALID_ARGUMENT"),
        ({"after_hash": "ab" * 32}, "INVALID_ARGUMENT"),
        ({"after_position": 2, "after_hash": "ab" * 32}, "HISTORY_DIVERGED"),
        ({"after_position": 2**63 - 1}, "HISTORY_DIVERGED"),
    ],
)
def test_a_start_that_makes_no_sense_is_refused(api, fields, reason):
    with refused(reason):
        next(api.Subscribe(**fields))


def test_a_rolled_back_or_damaged_ledger_is_not_followed(start_server, tmp_path):
    site = Site(start_server("--on-incident", "alert"), tmp_path)
    api = site.ledger("books", transactions=4)
    seen, idle = so_far(api), api.Subscribe(from_head=True)
    assert next(idle).position == 10
    site.cut("books", keep=8)
    with refused("HISTORY_DIVERGED"):
        list(idle)
    api.AcceptRollback(reason="old backup")
    api.post("cash", "income", "1")
    for start in ({"after_hash": seen[9].hash}, {}):
        with refused("HISTORY_DIVERGED"):
            next(api.Subscribe(after_position=10, **start))
    epoch, _ = so_far(api, after_position=8, after_hash=seen[7].hash)
    assert (epoch.kind, epoch.epoch.number, epoch.epoch.reason) == (
        "epoch_started",
        2,
        "old backup",
    )

    forged = "decode(replace(encode(content, 'escape'), '10.00', '99.00'), 'escape')"
    for damage, sound in [
        (f"UPDATE ledger.records SET content = {forged} WHERE position = 8", 7),
        ("DELETE FROM ledger.records WHERE position = 5", 4),
    ]:
        tamper(site.server.database, damage)
        stream = events(api)
        assert list(islice(stream, sound)) == seen[:sound]
        with refused("BROKEN_RECORD", f"record {sound + 1}"):
            next(stream)


def test_a_revoked_token_ends_an_idle_stream(server, api):
    stream = bearing(make_token(server, api.ledger, "reader"), server, api.ledger).Subscribe()
    next(stream)
    with beside(server) as backend:
        run(revoke_credentials(backend, api.ledger))
    with refused("UNAUTHENTICATED", "revoked"):
        list(stream)


def test_a_stalled_subscriber_holds_no_connection_and_loses_nothing(start_server):
    server = start_server("--pool-size", 1)
    api = Api(server.address, "books").set_up()
    stream = stalled(api)
    api.post("cash", "alice", "5")
    assert api.balance("alice") == "5.00"
    waiting = "SELECT FROM pg_stat_activity WHERE datname = $1 AND state = 'idle in transaction'"
    wait_until(lambda: not query(server.database.admin_url, waiting, server.database.name))
    assert [event.position for event in islice(stream, 606)] == list(range(2, 608))
    stream.close()


def test_a_stopping_server_ends_its_streams(start_server):
    server = start_server()
    stream = Api(server.address, "books").set_up().Subscribe()
    next(stream)
    assert server.stop() == 0
    with refused("SHUTTING_DOWN"):
        list(stream)


def test_the_client_outlasts_a_server_that_is_away(start_server):
    server = start_server()
    api = Api(server.address, "books").set_up()
    with Client(server.address, attempts=1) as client, ThreadPoolExecutor(1) as pool:
        stream = client.changes.subscribe("books", after_position=5)
        assert next(stream).account.min_balance == Decimal(0)
        waiting = pool.submit(next, stream)
        server.restart()
        posted = Api(server.address, api.ledger).post("cash", "alice", "5")
        event = waiting.result(30)
    assert (event.position, event.transaction.id, event.payment) == (7, posted.id, None)
    assert event.transaction.entries[0].debit == Decimal(5)


async def test_the_async_client_neither_repeats_nor_skips_across_lost_connections(api):
    with Relay(api.address) as relay:
        async with AsyncClient(relay.address) as client:
            stream = client.changes.subscribe(api.ledger)
            positions = [(await anext(stream)).position for _ in range(6)]
            for _ in range(3):
                relay.hold_replies()
                waiting = asyncio.ensure_future(anext(stream))
                api.PostTransactions(transactions=[transfer("cash", "bob", "1") for _ in range(2)])
                await asyncio.sleep(0.1)
                relay.cut()
                positions += [(await waiting).position, (await anext(stream)).position]
            await stream.aclose()
    assert positions == list(range(1, 13))


def test_the_client_does_not_retry_what_cannot_mend(api):
    with Client(api.address) as client, pytest.raises(errors.FailedPreconditionError):
        next(client.changes.subscribe(api.ledger, after_position=7))


def test_from_head_gives_only_what_comes_later(api):
    with closing(api.Subscribe(from_head=True)) as stream:
        first = next(stream)
        assert (list(first.events), first.position, first.hash) == ([], 6, api.head().hash)
        posted = api.post("cash", "alice", "5")
        assert next(event for reply in stream for event in reply.events).transaction == posted


def test_the_command_prints_events(api):
    posted = api.post("cash", "alice", "5", description="tea\x1b[2J")
    command = Command(api.address, api.ledger)
    text = command("subscribe", "--after-position", 5, "--count", 2).stdout
    assert "bob is open" in text
    assert f"{posted.id} tea\\x1b[2J" in text
    event = command.json("subscribe", "--after-position", 6, "--count", 1)
    assert (event["kind"], event["transaction"]["id"]) == ("transaction", posted.id)
    assert "HISTORY_DIVERGED" in command("subscribe", "--after-position", 9, code=4).stderr
