"""Legal work, and a server's own troubles, open no incident. The status says what is wrong."""

import asyncio
import json
import shutil
import ssl
from datetime import UTC, datetime, timedelta
from hashlib import sha256
from types import SimpleNamespace
from unittest import mock

import asyncpg
import pytest

from counterfoil.proof.exports import kind_and_entries_digest
from counterfoil.proof.records import record_hash
from counterfoil_service.domain.chain.records import canonical_json
from counterfoil_service.features.packets.month_end.tie_queries import tie_totals
from counterfoil_service.integrity.keys.keyring import Keyring
from counterfoil_service.integrity.monitor.incident_model import Evidence, Incident
from counterfoil_service.integrity.monitor.monitor import Monitor
from counterfoil_service.integrity.verify.findings import Damage, Finding
from counterfoil_service.integrity.verify.verifier import (
    FULL_VERIFICATIONS,
    UNREADABLE,
    WAITING_VERIFICATIONS,
    CheckInconclusive,
    Verifier,
)
from counterfoil_service.store.postgres.database import Database, connect, open_database
from counterfoil_service.store.postgres.primary import connect_to_primary
from counterfoil_service.store.writer.ledgers import find_ledger
from counterfoil_service.store.writer.writer import Overloaded
from tests.support.api import Api, ledger_id, refused, tamper
from tests.support.harness import execute, query, run, wait_until
from tests.support.hurried import HURRIED, RESTLESS
from tests.support.month_ends import month_end, this_month
from tests.support.paying import dispute_in, processing, refund_in, settled
from tests.support.probes import health_of, problems_of, wait_for_problem, wait_until_healthy


@pytest.fixture
def books(start_server):
    server = start_server(*RESTLESS, env=HURRIED)
    api = Api(server.address, "books").set_up()
    api.server, api.posted = server, api.post("cash", "alice", "500")
    api.GetCheckpoint()
    return api


def sweep_again(api):
    for _ in range(3):
        last = api.GetIntegrityStatus().ledgers[0].sweep_time
        wait_until(lambda: api.GetIntegrityStatus().ledgers[0].sweep_time != last)  # noqa: B023


def administer(server, *arguments):
    done = server.administer(*arguments)
    assert done.returncode == 0, done.stderr
    return done.stdout.strip()


def test_what_is_paid_out_while_today_is_closed_ties_in_the_month_of_its_posting(books):
    held, paid = processing(books, "100"), settled(books, "50")
    refund, dispute = refund_in(books, "PROCESSING", paid), dispute_in(books, "OPENED", paid)
    books.ClosePeriod(period=this_month())
    payment = books.SettlePayment(payment_id=held.id).payment
    books.CompleteRefund(refund_id=refund.id)
    books.LoseDispute(dispute_id=dispute.id)
    sweep_again(books)
    wait_until_healthy(books)
    totals = month_end(books)["body"]["tie_totals"]
    assert [(each["kind"], each["amount"], each["differences"]) for each in totals] == [
        ("payment", "50.00", 0)
    ]
    posted = books.GetTransaction(transaction_id=payment.transaction_id).transaction
    posting_time = posted.effective_time.ToDatetime(UTC)
    assert posting_time > datetime.now(UTC)

    async def ties_of_next_month():
        """The server makes no report of a month that has not begun."""
        async with connect(books.server.database_url) as connection:
            ledger = await find_ledger(connection, "books")
            span = posting_time, posting_time + timedelta(days=28)
            return await tie_totals(connection, ledger, books.head().position, span)

    assert [(each.kind, each.count, each.differences) for each in run(ties_of_next_month())] == [
        (kind, 1, 0) for kind in ("payment", "refund", "dispute")
    ]


def test_an_incident_that_an_older_release_opened_on_such_a_step_stays_resolved(books):
    held = processing(books, "100")
    books.ClosePeriod(period=f"{datetime.now(UTC):%Y-%m-%d}")
    books.SettlePayment(payment_id=held.id)
    evidence = Evidence(books.head().position, "TIE_BROKEN", "it does not match")
    incident = Incident("inc_0000000000000001", "books", datetime.now(UTC), (evidence,), 1)
    (books.server.data_dir / "incidents").mkdir()
    (draft := books.server.data_dir / "draft").write_bytes(canonical_json(incident))
    draft.rename(books.server.data_dir / f"incidents/{incident.id}.opened.json")
    reply = books.ResolveIncident(incident_id=incident.id, note="it was legal")
    assert not reply.HasField("successor")
    sweep_again(books)
    assert not books.GetIntegrityStatus().open_incident_ids
    books.open("open again")


def test_a_data_directory_that_goes_away_delays_checks_and_opens_no_incident(books):
    data_dir = books.server.data_dir
    away = data_dir.rename(data_dir.with_name("away"))
    posted = books.post("cash", "income", "1")
    for call in (books.Verify, lambda: books.GetReceipt(transaction_id=posted.id)):
        with refused("CHECKPOINT_STORAGE_FAILED"):
            call()
    wait_for_problem(books, "keys/ cannot be read")
    wait_for_problem(books, "the sweep failed")
    wait_for_problem(books, "the sweep of ledger books failed")
    assert not data_dir.exists()
    away.rename(data_dir)
    wait_until_healthy(books)
    books.GetReceipt(transaction_id=posted.id)
    assert books.findings(ledger="") == []


def test_checkpoints_resume_when_their_directory_is_put_back_without_its_locks(books, tmp_path):
    directory = books.server.data_dir / "checkpoints"
    away = directory.rename(tmp_path / "away")
    position = books.post("cash", "income", "1").position
    wait_for_problem(books, "the checkpoint of ledger books failed")
    shutil.rmtree(away / "locks")
    away.rename(directory)
    wait_until(lambda: books.GetIntegrityStatus().ledgers[0].verified_position == position)
    wait_until_healthy(books)


@pytest.mark.parametrize(
    ("kind", "is_listed"), [("record", True), ("checkpoint", True), ("record", False)]
)
def test_a_replica_that_lacks_a_key_stays_out_of_service_and_names_it(
    books, start_server, tmp_path, kind, is_listed
):
    server, own = books.server, tmp_path / "stale"
    shutil.copytree(server.data_dir / "keys", own / "keys")
    key = administer(server, "keys", "rotate", kind)
    books.post("cash", "income", "1")
    books.GetCheckpoint()
    server.stop()
    if not is_listed:  # As release 0.1.0 leaves it.
        execute(server.database.admin_url, "DELETE FROM bookkeeping.notices WHERE topic = 'keys'")

    stale = start_server(*RESTLESS, database=server.database, data_dir=own, env=HURRIED)
    api = Api(stale.address, "books")
    assert health_of(stale.address) == "NOT_SERVING"
    assert key in problems_of(api)
    for call in (api.Verify, api.GetCheckpoint, lambda: api.post("cash", "income", "1")):
        with refused("KEY_MISSING"):
            call()
    assert key in stale.administer("keys", "rotate", kind).stderr

    shutil.copy(server.data_dir / f"keys/{kind}-0002.key", own / "keys")
    wait_until_healthy(api)
    api.post("cash", "income", "1")
    assert api.findings(ledger="") == []


def test_an_edited_rotation_is_damage_and_not_a_key_that_is_lacking(books):
    server = books.server
    key = administer(server, "keys", "rotate", "record")
    server.stop()
    edit = f"replace(convert_from(content, 'UTF8'), '{key}', 'deadbeef')"
    tamper(
        server.database,
        f"UPDATE ledger.records SET content = convert_to({edit}, 'UTF8'); "
        "DELETE FROM bookkeeping.notices WHERE topic = 'keys'",
    )
    api = Api(server.start().address, "")
    (incident,) = wait_until(lambda: api.ListIncidents().incidents)
    assert incident.summary.startswith("CONTENT_HASH_MISMATCH")


@pytest.mark.parametrize(
    "failure",
    [
        ssl.SSLCertVerificationError("certificate verify failed"),
        asyncpg.ClientConfigurationError("root certificate file does not exist"),
        asyncpg.InsufficientPrivilegeError("permission denied for database"),
    ],
)
async def test_a_failure_to_connect_is_never_taken_for_an_unreadable_table(failure):
    with mock.patch("asyncpg.connect", side_effect=failure), pytest.raises(OSError) as caught:
        await connect_to_primary("postgresql://127.0.0.1/books")
    assert not isinstance(caught.value, UNREADABLE) and str(caught.value) == str(failure)


def test_a_running_replica_that_meets_a_new_key_opens_no_incident(books, start_server, tmp_path):
    server, own = books.server, tmp_path / "stale"
    shutil.copytree(server.data_dir / "keys", own / "keys")
    stale = Api(start_server(database=server.database, data_dir=own).address, "books")
    administer(server, "keys", "rotate", "record")
    books.post("cash", "income", "1")
    with refused("KEY_MISSING", "record-0002.key"):
        stale.Verify()
    sweep_again(books)
    wait_until_healthy(books)


def test_a_key_that_is_lost_for_good_is_given_up_and_its_records_are_then_damage(books):
    server = books.server
    key = administer(server, "keys", "rotate", "record")
    position = books.post("cash", "income", "1").position
    assert "not lost" in server.administer("keys", "forget", key).stderr
    (server.data_dir / "keys/record-0002.key").unlink()
    wait_for_problem(books, "record-0002.key is gone")
    assert books.findings() == []
    server.restart()
    with refused("KEY_MISSING", key):
        books.Verify()
    administer(server, "keys", "forget", key)
    wait_until(lambda: health_of(server.address) == "SERVING")
    assert books.findings() == [(position, "UNKNOWN_KEY")]


def append_sealed(api, event, key=None):
    """Appends a record as a newer release might, which gives rows that this one cannot know of."""
    server, head, ledger = api.server, api.head(), api.GetLedger().ledger
    key = key or Keyring(server.data_dir / "keys").signing_key()
    content = json.dumps(
        {"version": 1, "salt": "0" * 32, "principal": "p", "event": event}
    ).encode()
    time, content_hash = datetime.now(UTC), sha256(content).digest()
    place = head.position + 1, time, bytes.fromhex(head.hash), content_hash
    hash = record_hash(bytes.fromhex(ledger.uid), *place, kind_and_entries_digest(content, time)[1])
    query(
        server.database.admin_url,
        "INSERT INTO ledger.records (ledger_id, position, time, previous_hash, content_hash, hash, "
        "signature, key_id, content) VALUES ($1, $2, $3, $4, $5, $6, $7, $8, $9)",
        *(ledger_id(server.database, api.ledger), *place, hash, key.sign(hash), key.id, content),
    )


@pytest.mark.parametrize(
    "event",
    [{"kind": "of_the_future"}, {"kind": "time_zone_set", "time_zone": "UTC", "dry_run": True}],
    ids=["kind", "field"],
)
def test_a_record_of_a_newer_release_cannot_be_checked_and_is_no_damage(books, event):
    append_sealed(books, event)
    with refused("NEWER_RECORD"):
        books.Verify()
    wait_for_problem(books, "a newer release wrote it")
    assert not books.ListIncidents().incidents


def test_a_forger_cannot_pass_damage_off_as_a_newer_record(books):
    content = """'{"version":1,"salt":"","principal":"","event":{"kind":"of_the_future"}}'::bytea"""
    tamper(
        books.server.database,
        f"UPDATE ledger.records SET content = {content}, content_hash = sha256({content}) "
        f"WHERE hash = '\\x{books.posted.hash}'",
    )
    assert books.findings() == [(books.posted.position, "RECORD_UNREADABLE")]
    assert books.ListIncidents().incidents


@pytest.fixture
def verifier(server):
    database = Database(server.database.service_url, *[None] * 4)
    return Verifier(database, Keyring(server.data_dir / "keys"), None)


@pytest.mark.parametrize(("sightings", "is_damage"), [(1, False), (2, True)])
async def test_only_what_a_second_read_sees_again_is_announced(verifier, sightings, is_damage):
    finding, announced = Finding("books", 1, Damage.ROW_EXTRA, "seen"), []
    looks = iter([[finding]] * sightings + [[]])

    async def check(connection, ledger):
        return next(looks)

    async def observe(findings):
        announced.extend(findings)

    verifier.checks, verifier.observers = [check], [observe]
    async with verifier.snapshot() as connection:
        if is_damage:
            await verifier.run_checks(connection, None)
        else:
            with pytest.raises(CheckInconclusive):
                await verifier.run_checks(connection, None)
    assert announced == [finding] * is_damage


async def test_the_callers_that_wait_for_verify_are_bounded(verifier):
    verifier.checks = [lambda connection, ledger: asyncio.Event().wait()]
    room = FULL_VERIFICATIONS + WAITING_VERIFICATIONS
    calls = [asyncio.ensure_future(anext(verifier.verify(None))) for _ in range(room + 3)]
    await asyncio.wait(calls[room:])
    assert [type(call.exception()) for call in calls if call.done()] == [Overloaded] * 3
    for call in calls:
        call.cancel()
    await asyncio.wait(calls)


async def test_a_guard_that_is_mended_between_two_reads_is_no_problem(database):
    changed = Finding("", 0, Damage.GUARD_CHANGED, "trigger refuse_change is disabled")
    guards = SimpleNamespace(findings=mock.AsyncMock(side_effect=[[changed], []]))
    async with open_database(database.service_url, 1) as pools:
        verifier = Verifier(pools, None, None)
        verifier.observers.append(observer := mock.AsyncMock())
        core = SimpleNamespace(database=pools, verifier=verifier)
        await Monitor.check_guards(SimpleNamespace(_core=core, guards=guards))
    assert (guards.findings.await_count, observer.await_count) == (2, 0)
