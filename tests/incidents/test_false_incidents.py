"""Valid postings, and a data directory that is out of reach, open no incident."""

import shutil
from datetime import UTC, datetime, timedelta

from counterfoil_service.domain.chain.records import canonical_json
from counterfoil_service.features.packets.month_end.tie_queries import tie_totals
from counterfoil_service.integrity.monitor.incident_model import Evidence, Incident
from counterfoil_service.store.postgres.database import connect
from counterfoil_service.store.queries.ledgers import find_ledger
from tests.support.api import refused
from tests.support.harness import run, wait_until
from tests.support.incidents import wait_for_sweeps
from tests.support.month_ends import month_end, this_month
from tests.support.paying import dispute_in, processing, refund_in, settled
from tests.support.probes import wait_for_problem, wait_until_healthy


def test_a_step_taken_while_today_is_closed_ties_out_in_the_month_of_its_posting(books):
    held, paid = processing(books, "100"), settled(books, "50")
    refund, dispute = refund_in(books, "PROCESSING", paid), dispute_in(books, "OPENED", paid)
    books.ClosePeriod(period=this_month())
    payment = books.SettlePayment(payment_id=held.id).payment
    books.CompleteRefund(refund_id=refund.id)
    books.LoseDispute(dispute_id=dispute.id)
    wait_for_sweeps(books, 3)
    wait_until_healthy(books)
    totals = month_end(books)["body"]["tie_totals"]
    assert [(each["kind"], each["amount"], each["differences"]) for each in totals] == [
        ("payment", "50.00", 0)
    ]
    posted = books.GetTransaction(transaction_id=payment.transaction_id).transaction
    posting_time = posted.effective_time.ToDatetime(UTC)
    assert posting_time > datetime.now(UTC)

    async def ties_of_next_month():
        """Queries directly, because the server reports on no month that has not begun."""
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
    wait_for_sweeps(books, 3)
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
