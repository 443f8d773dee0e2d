"""Who sees private data, and what is left of it after an erasure."""

import gzip
import json
import subprocess
from functools import partial

import pytest

from counterfoil.proof.checking import check_text
from counterfoil_service.store.embedded.server import binary
from tests.support.api import entries, race, refused, transfer
from tests.support.credentials import bearing, make_token
from tests.support.exporting import keys_of, save, span
from tests.support.harness import Server, execute, query
from tests.support.packing import statement
from tests.support.private_data import MARA, OTTO, counts, read_each_kind, shown, write_each_kind
from tests.support.subscribing import so_far

KINDS = 9
SECRETS = ["customer-mara", "Quillfeather", "e-mail", "mq@x.test"]


def leaks(text):
    return [secret for secret in SECRETS if secret in text]


def erase(api, **fields):
    return api.EraseSubject(subject=MARA["subject"], reason="ticket 81", **fields)


@pytest.fixture(scope="module")
def guarded(postgres, tmp_path_factory):
    data_dir = tmp_path_factory.mktemp("private") / "data"
    with Server(
        data_dir, postgres.create_database(), "--require-auth", "--log-level", "debug"
    ) as server:
        server.admin_token = make_token(server, "root", "admin")
        yield server


def test_an_erasure_reaches_every_replica_and_no_retry_undoes_it(both):
    api, replica = both
    assert [shown(each) for each in write_each_kind(api, MARA)] == [("PRESENT", MARA)] * KINDS
    kept = api.post("cash", "income", "1", private_data=OTTO)
    assert [shown(each) for each in write_each_kind(replica, MARA)] == [("PRESENT", MARA)] * KINDS
    assert [shown(each) for each in read_each_kind(replica)].count(("PRESENT", MARA)) == 2 * KINDS
    items = api.ListPrivateData(subject=MARA["subject"]).items
    kinds = ["transaction"] * 4 + ["account"] * 2 + ["payment"] * 2 + ["invoice"]
    assert [(each.kind, shown(each)) for each in items] == [(k, ("PRESENT", MARA)) for k in kinds]
    assert items[-2].id == api.ListPayments().payments[-1].id

    erased = erase(api, idempotency_key="erasure", actor="ana")
    assert (erased.erased_count, erased.remaining_count) == (KINDS, 0)
    for each in both:
        assert [shown(one) for one in write_each_kind(each, MARA)] == [("ERASED", None)] * KINDS
        assert [shown(one) for one in read_each_kind(each)].count(("ERASED", None)) == 2 * KINDS
        assert not each.ListPrivateData(subject=MARA["subject"]).items
    assert shown(api.GetTransaction(transaction_id=kept.id).transaction) == ("PRESENT", OTTO)
    assert counts(replica) == (1, KINDS, 0)
    event = so_far(api)[-1]
    assert (event.actor, event.reason) == ("ana", "ticket 81")
    assert list(event.erased_positions) == [each.position for each in items]

    api.post("cash", "income", "1", private_data=MARA)
    again = erase(replica, idempotency_key="erasure", actor="ana")
    assert (again.replayed, again.erased_count, again.remaining_count) == (True, KINDS, 1)


def test_nothing_that_is_stored_or_was_handed_out_gives_the_subject_away(guarded, tmp_path):
    api = bearing(guarded.admin_token, guarded, "forgetful").set_up()
    posted, *_, invoice = write_each_kind(api, MARA)
    with refused("INSUFFICIENT_FUNDS"):
        api.post("alice", "cash", "5", private_data=MARA)
    receipt = api.GetReceipt(transaction_id=posted.id).receipt
    export = save(api, tmp_path / "export.gz")
    handed_out = [
        receipt,
        gzip.decompress(export.read_bytes()).decode(),
        json.dumps(statement(api, "cash", "wallet")),
        str([so_far(api), api.ListRecords(), api.ListAuditEvents(ledger="")]),
    ]
    url = guarded.database.admin_url
    execute(url, "ANALYZE")
    stored = query(url, "SELECT content FROM private.data")
    salts = [json.loads(content)["salt"] for (content,) in stored]
    dump = partial(subprocess.check_output, [binary("pg_dump"), url], text=True)
    assert leaks(dump()) == SECRETS

    erase(api)
    records = query(url, "SELECT convert_from(content, 'UTF8') FROM ledger.records")
    left = dump() + str(records) + str(query(url, "SELECT pg_stats::text FROM pg_stats"))
    assert leaks(left + guarded.output() + str(handed_out)) == []
    assert [salt for salt in salts if salt in left + str(handed_out)] == []
    check_text(receipt, keys_of(api))
    assert span(export, api)[0] == 1
    assert api.RenderInvoice(invoice_id=invoice.id).pdf
    (logged,) = api.ListAuditEvents(event_type="subject_erased").events
    assert (logged.principal, logged.message) == ("root", "ticket 81")


def test_only_the_right_roles_see_and_erase(guarded):
    bearing(guarded.admin_token, guarded, "roles").set_up()

    def holder_of(*roles):
        return bearing(make_token(guarded, roles[0], *roles), guarded, "roles")

    others = holder_of("poster", "approver", "auditor", "overrider")
    reader, eraser = holder_of("private_reader"), holder_of("eraser")
    write_each_kind(bearing(guarded.admin_token, guarded, "roles"), OTTO)
    sale = {"entries": entries("cash", "income", "1"), "private_data": OTTO}
    for fields in ({"idempotency_key": "posting"}, {"validate_only": True}, {}):
        assert shown(others.PostTransaction(**sale, **fields).transaction) == ("PRESENT", None)
    for api, expected in [(others, None), (eraser, None), (reader, OTTO)]:
        assert [shown(each) for each in read_each_kind(api)] == [("PRESENT", expected)] * (
            2 * KINDS + 2
        )
    for api in (others, eraser):
        with refused("PERMISSION_DENIED", "private_reader"):
            api.ListPrivateData(subject=OTTO["subject"])
    with refused("PERMISSION_DENIED", "include_private_data needs the role"):
        next(others.Export(include_private_data=True))
    for api in (others, reader):
        with refused("PERMISSION_DENIED", "eraser"):
            api.EraseSubject(subject=OTTO["subject"], reason="asked")
    assert eraser.EraseSubject(subject=OTTO["subject"], reason="asked").erased_count == KINDS + 1


def test_a_validation_or_a_refused_batch_stores_nothing(api):
    api.post("cash", "income", "1", private_data=MARA, validate_only=True)
    items = [transfer(debit, "income", "1", private_data=MARA) for debit in ("cash", "alice")]
    with refused("INSUFFICIENT_FUNDS"):
        api.PostTransactions(transactions=items, atomic=True)
    assert not api.ListPrivateData(subject=MARA["subject"]).items
    assert (erase(api).erased_count, counts(api)) == (0, (0, 0, 0))


def test_erasures_that_race_postings_erase_exactly_what_came_before_them(both):
    batch = [transfer("cash", "income", "1", private_data=MARA) for _ in range(400)]
    calls = [partial(both[0].PostTransactions, transactions=batch)]
    for number in range(40):
        api = both[number % 2]
        post = partial(api.post, "cash", "income", "1", private_data=MARA)
        calls += [partial(erase, api), api.Verify] if number % 10 == 5 else [post]
    replies = race(calls)
    erasures = [each for each in replies if hasattr(each, "erased_count")]
    assert [each.valid for each in replies if hasattr(each, "valid")] == [True] * 4
    left = both[0].ListPrivateData(subject=MARA["subject"], page_size=1000).items
    assert all(item.position > each.position for item in left for each in erasures)
    erased = sum(each.erased_count for each in erasures)
    assert (erased + len(left), counts(both[1])) == (436, (len(left), erased, 0))
