"""Kills a real server at every step of a transfer, and expects the transfer to end all the same.

A relay between the server and Postgres stops the server just before or just after a chosen commit.
"""

from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from urllib.parse import parse_qs, urlsplit

import pytest

from tests.support.api import Api, Refused, ledger_id
from tests.support.harness import Server, is_traceback, query, wait_until
from tests.support.probes import wait_until_healthy
from tests.support.relay import Relay
from tests.transfers.pairs import COMPLETED, FAILED, Pair

pytestmark = pytest.mark.slow

STEPS = {
    "accepted": ["transfer_held", "transfer_received", "transfer_settled"],
    "refused": ["transfer_held", "transfer_refused", "transfer_released"],
}
MOMENTS = {"before the hold": 0, "after the hold": 1, "after the answer": 2, "before the reply": 3}
"""How many of the three steps have been committed at each moment."""


def address_of(url):
    """Returns the host and port of a database URL, or the path of its Unix socket."""
    parts = urlsplit(url)
    options = {name: value for name, (value,) in parse_qs(parts.query).items()}
    host, port = parts.hostname or options["host"], parts.port or options.get("port", 5432)
    return f"{host}/.s.PGSQL.{port}" if host.startswith("/") else f"{host}:{port}"


@pytest.fixture(scope="module", params=["restarted", "another replica"])
def servers(request, postgres, tmp_path_factory):
    """The server to kill, its relay, and the server that must finish what it leaves."""
    database, data_dir = postgres.create_database(), tmp_path_factory.mktemp("crashes") / "data"
    with ExitStack() as stack:
        relay = stack.enter_context(Relay(address_of(database.service_url)))
        login = urlsplit(database.service_url).netloc.rpartition("@")[0]
        url = f"postgresql://{login}@{relay.address}/{database.name}?sslmode=disable"
        victim = survivor = Server(data_dir, database, database_url=url).start()
        stack.callback(victim.kill)
        if request.param == "another replica":
            survivor = stack.enter_context(Server(data_dir, database))
        yield victim, relay, survivor
        if survivor.process.poll() is None:
            wait_until_healthy(Api(survivor.address, ""))


def stored_steps(pair):
    database = pair.server.database
    ids = [ledger_id(database, api.ledger) for api in pair]
    sql = "SELECT count(*) FROM ledger.transfers WHERE ledger_id = ANY($1)"
    return query(database.admin_url, sql, ids)[0][0]


@pytest.mark.parametrize("moment", MOMENTS)
@pytest.mark.parametrize("outcome", STEPS)
def test_a_transfer_ends_although_its_server_is_killed(servers, outcome, moment):
    (victim, relay, survivor), steps = servers, MOMENTS[moment]
    pair = Pair(victim if victim.process.poll() is None else victim.start())
    if outcome == "refused":
        pair.destination.FreezeAccount(account="bob", reason="inquiry")

    kind = STEPS[outcome][max(steps - 1, 0)]
    trap = relay.set_trap([kind.encode()], "after" if steps else "before")
    with ThreadPoolExecutor() as pool:
        sending = pool.submit(pair.send, idempotency_key="once")
        wait_until(trap.sprung.is_set, f"the commit of {kind}")
        victim.kill()
        relay.cut()
        with pytest.raises(Refused, match="UNAVAILABLE"):
            sending.result()
    if survivor is victim:  # Another replica may have taken the next step already.
        assert stored_steps(pair) == steps
        victim.start()
    pair.use(survivor)

    state, moved = (COMPLETED, 30) if outcome == "accepted" else (FAILED, 0)
    if steps:
        assert pair.wait_until_ended().state == state
    assert stored_steps(pair) == (3 if steps else 0)
    pair.assert_moved(moved if steps else 0)

    reply = pair.source.CreateTransfer(**pair.request(idempotency_key="once"))
    assert (reply.replayed, reply.transfer.state, stored_steps(pair)) == (steps > 0, state, 3)
    pair.assert_moved(moved)
    assert not pair.source.ListAuditEvents(event_type="clearing_mismatch").events
    assert not [line for line in survivor.output().splitlines() if is_traceback(line)]
