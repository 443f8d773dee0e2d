"""Races between requests, within one server and across two servers on one database."""

from collections import Counter
from functools import partial

from counterfoil_service.store.postgres.ledger_locks import LOCK_CLASS
from tests.support.api import Api, Refused, entries, race
from tests.support.harness import execute, query, wait_until


def reasons(outcomes):
    return Counter(outcome.reason if isinstance(outcome, Refused) else "OK" for outcome in outcomes)


def test_racing_postings_cannot_overdraw_an_account(both):
    both[0].post("cash", "alice", "25")
    outcomes = race([partial(api.post, "alice", "bob", "1") for api in both * 30])
    assert reasons(outcomes) == {"OK": 25, "INSUFFICIENT_FUNDS": 35}
    assert both[1].balance("alice") == "0.00"
    assert both[1].findings() == []


def test_one_key_posts_once(both):
    post = {"idempotency_key": "k", "entries": entries("cash", "bob", "1")}
    replies = race([partial(api.PostTransaction, **post) for api in both * 10])
    assert len({reply.transaction.id for reply in replies}) == 1
    assert sum(not reply.replayed for reply in replies) == 1


def test_one_transaction_is_reversed_once(both):
    id = both[0].post("cash", "income", "1").id
    outcomes = race([partial(api.Reverse, transaction_id=id, reason="x") for api in both * 10])
    assert reasons(outcomes) == {"OK": 1, "ALREADY_REVERSED": 19}


def test_opposite_transfers_on_new_accounts_do_not_deadlock(both):
    one, other = both
    calls = [partial(one.post, "cash", "income", "1"), partial(other.post, "income", "cash", "1")]
    assert reasons(race(calls * 20)) == {"OK": 40}
    assert one.balance("cash") == "0.00"


def test_a_request_with_a_nul_does_not_fail_concurrent_requests(api):
    calls = [partial(api.post, "cash", "bob", "1", reference_id=id) for id in ["a", "\0", "b"] * 10]
    assert reasons(race(calls)) == {"OK": 20, "INVALID_ARGUMENT": 10}


def test_racing_requests_for_one_name_create_one_ledger(server, replica, ledger_name):
    apis = [Api(each.address, ledger_name) for each in (server, replica)]
    replies = race([api.CreateLedger for api in apis * 4])
    assert len({reply.ledger.uid for reply in replies}) == 1
    assert sum(not reply.replayed for reply in replies) == 1


def test_the_chain_cannot_fork_even_with_no_lock_at_all(start_server):
    first = start_server()
    second = start_server(database=first.database, data_dir=first.data_dir)
    execute(
        first.database.admin_url,
        "CREATE OR REPLACE FUNCTION pg_catalog.pg_advisory_lock(integer, integer) RETURNS void "
        "LANGUAGE sql AS 'SELECT pg_catalog.pg_advisory_lock_shared($1, $2)'",
    )
    apis = [Api(first.address, "books").set_up(), Api(second.address, "books")]
    apis[0].post("cash", "alice", "30")
    outcomes = reasons(race([partial(api.post, "alice", "bob", "1") for api in apis * 30]))
    assert outcomes.keys() <= {"OK", "INSUFFICIENT_FUNDS", "CONTENDED"}
    assert apis[0].balance("bob") == f"{outcomes['OK']}.00"
    assert apis[0].findings() == []


def test_a_request_that_postgres_refuses_does_not_fail_concurrent_requests(start_server):
    server = start_server()
    api = Api(server.address, "books").set_up()
    execute(server.database.admin_url, "ALTER TABLE ledger.entries ADD CHECK (amount <> 1300)")
    outcomes = race([partial(api.post, "cash", "bob", str(amount)) for amount in range(1, 31)])
    assert reasons(outcomes) == {"OK": 29, "INTERNAL_ERROR": 1}
    assert "entries" not in outcomes[12].message
    assert api.findings() == []
    locks = (
        "SELECT 1 FROM pg_locks JOIN pg_database ON database = oid "
        f"WHERE classid = {LOCK_CLASS} AND datname = current_database()"
    )
    wait_until(lambda: not query(server.database.admin_url, locks), "the locks to be freed")
