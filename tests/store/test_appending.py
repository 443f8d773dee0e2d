"""Groups so large that their first rows reach Postgres before the last command is decided."""

from functools import partial

from counterfoil_service.store.writer.appending import SEND_AHEAD_ROWS
from tests.support.api import Api, Refused, race, refused, transfer
from tests.support.harness import execute

MANY = SEND_AHEAD_ROWS  # This many transactions make three times as many rows.


def ones(count=MANY):
    return [transfer("cash", "income", "1") for _ in range(count)]


def test_a_refusal_in_a_large_batch_undoes_only_itself(api):
    batch = ones()
    batch[MANY // 2] = transfer("alice", "bob", "1")
    results = api.PostTransactions(transactions=batch).results
    assert [index for index, each in enumerate(results) if each.HasField("error")] == [MANY // 2]
    assert api.balance("cash") == f"{MANY - 1}.00"
    assert api.findings() == []


def test_a_large_atomic_batch_that_fails_at_its_end_writes_nothing_and_spares_the_others(api):
    doomed = partial(api.PostTransactions, atomic=True)
    calls = [
        partial(api.PostTransactions, transactions=ones()),
        partial(doomed, transactions=[*ones(), transfer("alice", "bob", "1")]),
        partial(api.PostTransactions, transactions=ones(MANY // 2)),
    ]
    assert [isinstance(outcome, Refused) for outcome in race(calls)] == [False, True, False]
    assert api.balance("cash") == f"{MANY + MANY // 2}.00"
    assert api.findings() == []


def test_a_command_may_load_rows_after_others_were_sent_ahead(both):
    one, other = both
    other.open("latecomer")
    one.post("cash", "income", "1")  # This server now knows every account but the last.
    reply = one.PostTransactions(transactions=[*ones(), transfer("latecomer", "income", "1")])
    assert not any(result.HasField("error") for result in reply.results)
    assert other.balance("income") == f"{MANY + 2}.00"
    assert other.findings() == []


def test_a_row_that_postgres_refuses_fails_its_whole_request(start_server):
    server = start_server()
    api = Api(server.address, "books").set_up()
    execute(server.database.admin_url, "ALTER TABLE ledger.entries ADD CHECK (amount <> 1300)")
    for index in (0, MANY // 2, MANY):
        batch = ones()
        batch.insert(index, transfer("cash", "income", "13"))
        with refused("INTERNAL_ERROR"):
            api.PostTransactions(transactions=batch)
    assert api.post("cash", "income", "1").position == 7
    assert api.findings() == []
