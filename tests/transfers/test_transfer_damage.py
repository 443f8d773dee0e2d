"""Transfers while a ledger has an incident, a forged record, or has been rolled back."""

from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path

import pytest
from msgspec.structs import replace

from counterfoil.proof.records import NO_ENTRIES_DIGEST, content_hash, record_hash
from counterfoil.v1.integrity_pb2 import INTEGRITY_STATE_DEGRADED
from counterfoil_service.domain.chain.records import canonical_json
from counterfoil_service.features.transfers.commands import answer_to
from counterfoil_service.features.transfers.model import TransferReceived, TransferRefused
from counterfoil_service.store.postgres.database import connect
from counterfoil_service.store.queries.ledgers import find_ledger
from counterfoil_service.store.queries.records import read_record, read_row
from tests.support.api import Api, Refused, entries, ledger_id, refused, tamper
from tests.support.audited_site import Site
from tests.support.harness import Server, is_traceback, run, wait_until
from tests.support.incidents import incident_on, open_incidents
from tests.support.receiver import Receiver
from tests.transfers.pairs import COMPLETED, FAILED, PENDING, Pair

HURRIED = {"PYTHONPATH": str(Path(__file__).parent / "hurried")}
SET_UP = 6
"""The number of records in the destination before any transfer."""
MISMATCH = "the clearing accounts"


@contextmanager
def hurried_server(postgres, directory, *arguments, env=None):
    database = postgres.create_database()
    with Server(directory / "data", database, *arguments, env=HURRIED | (env or {})) as server:
        yield server
        assert not [line for line in server.output().splitlines() if is_traceback(line)]


@pytest.fixture(scope="module")
def receiver():
    with Receiver() as receiver:
        yield receiver


@pytest.fixture(scope="module")
def strict_server(postgres, tmp_path_factory, receiver):
    with hurried_server(postgres, tmp_path_factory.mktemp("strict"), env=receiver.env) as server:
        yield server


@pytest.fixture(scope="module")
def lenient_server(postgres, tmp_path_factory):
    """Its incidents stop no writes, so only a transfer's own checks can stop a forgery."""
    directory = tmp_path_factory.mktemp("lenient")
    with hurried_server(postgres, directory, "--on-incident", "alert") as server:
        yield server


@pytest.fixture
def pair(strict_server):
    return Pair(strict_server)


def problem(api, words):
    """Returns the ledger's problem that has these words, if any."""
    status = api.GetIntegrityStatus()
    found = next((each for each in status.problems if words in each and api.ledger in each), "")
    assert not found or status.state == INTEGRITY_STATE_DEGRADED
    return found


def wait_for_problem(api, words):
    return wait_until(lambda: problem(api, words), f"the status to say {words!r}")


def wait_for_no_problem(api, words):
    wait_until(lambda: not problem(api, words), f"the status to stop saying {words!r}")


def abandon(pair):
    """Sends a transfer, and stops waiting after a second. Only the server's job can then end it."""
    try:
        pair.send(timeout=1)
    except Refused as refusal:
        assert refusal.code == "DEADLINE_EXCEEDED"


def states(api):
    return [transfer.state for transfer in api.ListTransfers().transfers]


def change(pair, api, sql):
    """Runs SQL as a superuser, with `{}` standing for a condition that selects the ledger."""
    database = pair.server.database
    tamper(database, sql.format(f"ledger_id = {ledger_id(database, api.ledger)}"))


@contextmanager
def incident(pair, api):
    rename = "UPDATE ledger.accounts SET owner = '{}' WHERE position = 3 AND {{}}"
    change(pair, api, rename.format("x"))
    assert api.findings() == [(3, "ROW_CHANGED")]
    opened = incident_on(api, api.ledger)
    yield
    change(pair, api, rename.format(""))
    api.ResolveIncident(incident_id=opened.id, note="put back")


def roll_back(pair, api, keep):
    """Gives up a ledger's records after a position, as the runbook says."""
    api.GetCheckpoint()
    Site(pair.server, None).cut(api.ledger, keep)
    assert api.findings()
    api.AcceptRollback(reason="a lost disk")
    for each in open_incidents(api, api.ledger):
        api.ResolveIncident(incident_id=each.id, note="the loss was accepted")


def stored(pair, api, position):
    """Returns a ledger, and the row and the record at one of its positions."""

    async def read():
        async with connect(pair.server.database.admin_url) as connection:
            ledger = await find_ledger(connection, api.ledger)
            row = await read_row(connection, ledger, position)
            return ledger, row, await read_record(connection, ledger, position)

    return run(read())


@contextmanager
def forged(pair, api, position, content, key):
    """Replaces a record with one that has the right hashes, so only its signature is wrong."""
    ledger, row, _ = stored(pair, api, position)
    encoded = canonical_json(content)
    digest = content_hash(encoded)
    hash = record_hash(ledger.uid, position, row.time, row.previous_hash, digest, NO_ENTRIES_DIGEST)

    def put(new):
        columns = "content", "content_hash", "hash"
        values = (f"{name} = '\\x{getattr(new, name).hex()}'" for name in columns)
        key = f"'{new.idempotency_key}'" if new.idempotency_key else "NULL"
        where = f"WHERE position = {position} AND {{}}"
        sql = f"UPDATE ledger.records SET {', '.join(values)}, idempotency_key = {key} {where}"
        change(pair, api, sql)

    put(replace(row, content=encoded, content_hash=digest, hash=hash, idempotency_key=key))
    yield
    put(row)


def test_a_destination_with_an_incident_delays_a_held_transfer_and_takes_no_new_one(pair):
    source, destination = pair
    other = Api(pair.server.address, f"{destination.ledger}-2").set_up()
    with ThreadPoolExecutor() as pool, pair.locked(source) as lock:
        pool.submit(abandon, pair)
        pair.wait_for_a_writer(source)
        with incident(pair, destination):
            lock.close()
            assert "incident" in wait_for_problem(source, "cannot end")
            assert states(source) == [PENDING]
            assert pair.money() == ("100.00", "70.00", "0.00")
            with refused("INCIDENT_OPEN"):
                pair.send()
            elsewhere = pair.request(account="income", destination_ledger=other.ledger)
            assert source.CreateTransfer(**elsewhere).transfer.state == COMPLETED
    pair.wait_until_ended()
    wait_for_no_problem(source, "cannot end")
    pair.assert_moved(30)


@pytest.mark.slow
def test_a_source_with_an_incident_settles_once_that_is_resolved(pair):
    source, destination = pair
    with ThreadPoolExecutor() as pool, pair.locked(destination) as lock:
        pool.submit(abandon, pair)
        pair.wait_for_a_writer(destination)
        with incident(pair, source):
            lock.close()
            wait_until(lambda: destination.ListTransfers().transfers, "the answer")
            wait_for_problem(source, "cannot end")
            assert states(source) == [PENDING]
            assert pair.money() == ("100.00", "70.00", "30.00")
    pair.wait_until_ended()
    pair.assert_moved(30)


@pytest.mark.slow
def test_a_destination_that_stays_locked_does_not_hold_up_the_recovery_of_others(pair):
    others = Pair(pair.server)
    with pair.locked(pair.destination):
        abandon(pair)
        with others.locked(others.destination):
            abandon(others)
        assert others.wait_until_ended().state == COMPLETED
        assert pair.destination.ledger in wait_for_problem(pair.source, "cannot end")
    pair.wait_until_ended()
    pair.assert_moved(30)


def test_a_forged_hold_moves_no_money_in_the_destination(lenient_server):
    source, destination = pair = Pair(lenient_server)
    sent = pair.send(idempotency_key="once")
    position = destination.GetTransfer(transfer_id=sent.id).transfer.cites.position
    content = stored(pair, source, position)[2].content
    event = replace(content.event, terms=replace(content.event.terms, amount="999.00"))
    heads = pair.heads()
    with forged(pair, source, position, replace(content, event=event, idempotency_key="2"), "once"):
        # Without its last row, the transfer looks pending to the job that finishes transfers.
        change(pair, source, "DELETE FROM ledger.transfers WHERE action = 'settle' AND {}")
        wait_until(lambda: problem(source, "not a sound step") or pair.heads() != heads)
        assert (destination.balance("bob"), pair.heads()) == ("30.00", heads)
        with refused("BROKEN_RECORD", "not a sound step"):
            pair.send(idempotency_key="once")
    assert pair.heads() == heads


@pytest.mark.parametrize("is_accepted", [True, False])
def test_a_forged_answer_neither_settles_nor_releases_the_hold(lenient_server, is_accepted):
    source, destination = pair = Pair(lenient_server)
    with ThreadPoolExecutor() as pool, pair.locked(destination) as lock:
        pool.submit(abandon, pair)
        pair.wait_for_a_writer(destination)
        ledger, _, hold = stored(pair, source, source.head().position)
        step = answer_to(ledger, hold)
        about, key = (step.transfer_id, step.terms, step.hold), step.idempotency_key
        event = (
            TransferReceived(*about, "txn_3_00000000", "00" * 32)
            if is_accepted
            else TransferRefused(*about, "ACCOUNT_FROZEN", "")
        )
        content = replace(
            hold.content, event=event, idempotency_key=key, fingerprint=step.fingerprint()
        )
        # The forgery is not the newest record, whose signature the writer checks anyway.
        with forged(pair, destination, SET_UP - 2, content, key):
            lock.close()
            wait_until(lambda: problem(source, "not a sound step") or states(source) != [PENDING])
            assert states(source) == [PENDING]
            assert pair.money() == ("100.00", "70.00", "0.00")
    assert pair.wait_until_ended().state == COMPLETED
    pair.assert_moved(30)


def override(pair, amount):
    """Adds a signed amount to the destination's clearing account, and nothing to the source's."""
    accounts = pair.clearing_account(pair.destination), "cash"
    lines = entries(*(reversed(accounts) if amount[0] == "-" else accounts), amount.lstrip("-"))
    pair.destination.PostTransaction(entries=lines, override_min_balance=True, reason="a test")


def test_a_mismatch_degrades_both_ledgers_and_alerts_once_and_clears_by_itself(pair, receiver):
    source, destination = pair
    pair.send()
    override(pair, "0.01")
    message = wait_for_problem(source, MISMATCH)
    assert message.endswith(f"{source.ledger} and {destination.ledger} differ by 0.01 USD")
    assert problem(destination, MISMATCH) == message

    def alerts():
        return [each for each in receiver.alerts("clearing.mismatch") if each["message"] == message]

    (alert,) = wait_until(alerts, "the alert")
    assert (alert["ledger"], alert["other_ledger"]) == (source.ledger, destination.ledger)
    assert (alert["difference"], alert["currency"]) == ("0.01", "USD")
    assert pair.send().state == COMPLETED

    override(pair, "-0.01")
    for api in pair:
        wait_for_no_problem(api, MISMATCH)
        assert not api.ListIncidents().incidents
    (event,) = source.ListAuditEvents(event_type="clearing_mismatch").events
    assert (event.category, event.message, event.amount) == ("integrity", message, "0.01")
    pair.assert_moved(60)


@pytest.mark.parametrize("is_accepted", [True, pytest.param(False, marks=pytest.mark.slow)])
def test_a_transfer_in_flight_is_no_mismatch(pair, is_accepted):
    source, destination = pair
    canary = Pair(pair.server)
    canary.send()
    if not is_accepted:
        destination.FreezeAccount(account="bob", reason="inquiry")

    def wait_for_a_whole_check():
        override(canary, "1")
        wait_for_problem(canary.source, MISMATCH)
        override(canary, "-1")
        wait_for_no_problem(canary.source, MISMATCH)

    with ThreadPoolExecutor() as pool, pair.locked(destination) as lock:
        pool.submit(pair.send)
        pair.wait_for_a_writer(destination)
        wait_for_a_whole_check()
        with pair.locked(source):
            lock.close()
            wait_until(lambda: destination.ListTransfers().transfers, "the answer")
            wait_for_a_whole_check()
            assert pair.clearing_balances() == [0, 30 if is_accepted else 0]
            assert not problem(source, MISMATCH)
    assert pair.wait_until_ended().state == (COMPLETED if is_accepted else FAILED)
    assert not source.ListAuditEvents(event_type="clearing_mismatch").events


@pytest.mark.parametrize("side", ["source", "destination"])
def test_sending_a_transfer_again_heals_the_ledger_that_lost_it(pair, side):
    api = getattr(pair, side)
    before = api.head().position
    lost = pair.send(idempotency_key="once")
    roll_back(pair, api, keep=before)
    message = wait_for_problem(api, MISMATCH)
    assert message.endswith(f"differ by 30.00 USD; only one of them has posted {lost.id}")

    for _ in range(2):
        again = pair.send(idempotency_key="once")
        assert (again.state, again.id == lost.id) == (COMPLETED, side == "destination")
        pair.assert_moved(30)
    wait_for_no_problem(api, MISMATCH)
    # A later mismatch does not blame this transfer, although its two ids may now differ.
    override(pair, "1")
    assert wait_for_problem(api, MISMATCH).endswith("differ by 1.00 USD")
    override(pair, "-1")


@pytest.mark.slow
def test_a_source_that_lost_only_its_settlement_settles_again_by_itself(pair):
    sent = pair.send()
    roll_back(pair, pair.source, keep=sent.position - 2)
    assert pair.wait_until_ended().id == sent.id
    pair.assert_moved(30)


@pytest.mark.slow
def test_a_destination_that_cannot_yet_take_a_lost_transfer_takes_it_later(pair):
    pair.send(idempotency_key="once")
    roll_back(pair, pair.destination, keep=SET_UP)
    pair.destination.FreezeAccount(account="bob", reason="inquiry")
    assert pair.send(idempotency_key="once").state == COMPLETED
    assert pair.money() == ("70.00", "70.00", "0.00")
    pair.destination.UnfreezeAccount(account="bob", reason="cleared")
    pair.send(idempotency_key="once")
    pair.assert_moved(30)


@pytest.mark.slow
def test_a_destination_that_lost_its_refusal_is_not_asked_again(pair):
    destination = pair.destination
    for name in "first", "second":  # With these, both refusals below get the same position.
        destination.open(name)
    destination.FreezeAccount(account="bob", reason="inquiry")
    failed = pair.send(idempotency_key="once")
    roll_back(pair, destination, keep=SET_UP + 1)
    destination.FreezeAccount(account="alice", reason="inquiry")
    assert pair.send(destination_account="alice").cites.position == failed.cites.position

    again = pair.send(idempotency_key="once")
    assert (again.state, again.failure_reason) == (FAILED, "ACCOUNT_FROZEN")
    assert again.failure_message == ""
    pair.assert_moved(0)
