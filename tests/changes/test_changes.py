"""The Subscribe RPC: where a stream starts, that it misses nothing, and what ends it."""

import secrets
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from itertools import islice

import grpc
import pytest

from counterfoil_service.commands.tokens import revoke_credentials
from tests.support.api import Api, race, refused, tamper, transfer
from tests.support.audited_site import Site
from tests.support.credentials import bearing, make_token
from tests.support.harness import query, run, wait_until
from tests.support.second_backend import beside
from tests.support.subscribing import events, records, so_far


@pytest.fixture(scope="module")
def unchanged(server):
    """A ledger of six records, shared by the tests that write nothing to it."""
    return Api(server.address, f"test-{secrets.token_hex(6)}").set_up()


def stalled(api):
    """Returns a stream that has read one reply, and has far more waiting than its buffers hold."""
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
def test_a_bad_starting_point_is_refused(unchanged, fields, reason):
    with refused(reason):
        next(unchanged.Subscribe(**fields))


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


def test_from_head_gives_only_what_comes_later(api):
    with closing(api.Subscribe(from_head=True)) as stream:
        first = next(stream)
        assert (list(first.events), first.position, first.hash) == ([], 6, api.head().hash)
        posted = api.post("cash", "alice", "5")
        assert next(event for reply in stream for event in reply.events).transaction == posted
