"""What the chain keeps of private data, and how retries and erasures are decided."""

import json
from hashlib import sha256

import pytest

from counterfoil_service.domain.chain.ledgers import ChangeFreeze
from counterfoil_service.domain.chain.private_data import (
    DroppedRow,
    ErasureRow,
    PrivateData,
    PrivateRow,
    Remains,
)
from counterfoil_service.domain.chain.records import RecordKey, RecordRow
from counterfoil_service.domain.posting.posting import Draft, Line, PostTransaction
from counterfoil_service.features.erasure import model
from counterfoil_service.features.erasure.model import EraseSubject, PrivateDataErased
from counterfoil_service.features.payments.commands import CreatePayment
from tests.support.memory_ledger import KEY, refused

MARA = PrivateData("customer-mara", {"email": "mara@example.com"})
MOVED = PrivateData("customer-mara", {"email": "mara@example.org"})
OTTO = PrivateData("customer-otto", {"email": "otto@example.com"})


def posting(private_data, key="sale"):
    draft = Draft((Line("cash", "1"), Line("income", "-1")))
    return PostTransaction(draft, idempotency_key=key, private_data=private_data)


def payment(private_data, key="sale"):
    return CreatePayment(
        "cash", "bob", "1", settle=True, idempotency_key=key, private_data=private_data
    )


def erasure(subject=MARA.subject, key="erasure", reason="asked", **fields):
    return EraseSubject(subject, reason, idempotency_key=key, **fields)


def test_the_chain_holds_nothing_that_depends_on_the_values_but_a_hash_with_its_own_salt(ledger):
    assert len({posting(data).fingerprint() for data in (MARA, OTTO, None)}) == 1
    assert erasure().fingerprint() == erasure(OTTO.subject).fingerprint()
    records = [ledger.run(posting(MARA, key)).record for key in "ab"]
    ledger.run(erasure())
    assert records[0].content.private_data_hash != records[1].content.private_data_hash
    row = ledger.rows(PrivateRow)[0]
    documented = sha256(b"counterfoil/private-data/1\0" + row.content.encode()).hexdigest()
    assert records[0].content.private_data_hash == documented
    chain = b"".join(each.content for each in ledger.rows(RecordRow)).decode()
    assert "mara" not in chain
    assert json.loads(row.content)["salt"] not in chain


def test_values_are_not_in_the_text_of_any_object(ledger):
    ledger.run(posting(MARA))
    assert "mara" not in repr([posting(MARA), erasure(), ledger.book.rows])


@pytest.mark.parametrize("request_with", [posting, payment])
def test_a_retry_must_carry_the_same_data_until_that_is_erased(ledger, request_with):
    ledger.run(request_with(MARA))
    assert ledger.run(request_with(MARA)).replayed
    for other in (MOVED, OTTO, None):
        with refused("IDEMPOTENCY_KEY_REUSED"):
            ledger.run(request_with(other))
    ledger.run(erasure())
    assert all(ledger.run(request_with(data)).replayed for data in (MARA, OTTO, None))
    assert len(ledger.rows(PrivateRow)) == 1


def test_another_principal_cannot_test_a_guess_with_a_retry(ledger):
    ledger.run(posting(MARA))
    ledger.open("wallet", private_data=MARA)
    for guess in (MARA, MOVED):
        assert ledger.run(posting(guess), principal="other").replayed
        assert ledger.open("wallet", private_data=guess, principal="other") is None
    assert len(ledger.rows(PrivateRow)) == 2


def test_a_retry_cannot_add_private_data(ledger):
    ledger.run(posting(None))
    with refused("IDEMPOTENCY_KEY_REUSED"):
        ledger.run(posting(MARA))


def test_opening_an_account_again_stores_nothing(ledger):
    ledger.open("wallet", private_data=MARA)
    assert ledger.open("wallet", private_data=MARA) is ledger.open("wallet") is None
    for account in ("wallet", "cash"):
        with refused("ACCOUNT_EXISTS", "private data"):
            ledger.open(account, private_data=MOVED)
    ledger.run(erasure())
    assert ledger.open("wallet", private_data=MARA) is None
    assert len(ledger.rows(PrivateRow)) == 1


def test_the_record_that_opens_an_account_carries_its_data_even_after_a_new_currency(ledger):
    opened = ledger.open("wallet", currency="JPY", private_data=MARA)
    assert [row.position for row in ledger.rows(PrivateRow)] == [opened.position]


def test_a_long_erasure_takes_several_records_and_works_on_a_frozen_ledger(ledger, monkeypatch):
    monkeypatch.setattr(model, "POSITIONS_PER_RECORD", 2)
    data = [MARA, MARA, OTTO, MOVED, MARA, MARA]
    positions = [
        ledger.run(posting(each, str(key))).record.position for key, each in enumerate(data)
    ]
    ledger.write(ChangeFreeze, True, "audit")
    last = ledger.run(erasure()).record.event
    assert (last.earlier_count, len(last.positions)) == (4, 1)
    assert [row.erased for row in ledger.rows(ErasureRow)] == positions[:2] + positions[3:]
    assert ledger.run(erasure(key="again")).record.event.positions == ()


def test_the_key_of_one_erasure_does_not_pass_for_that_of_another_subject(ledger):
    ledger.run(posting(MARA, "a"))
    ledger.run(posting(OTTO, "b"))
    ledger.run(erasure())
    assert ledger.run(erasure()).replayed
    with refused("IDEMPOTENCY_KEY_REUSED"):
        ledger.run(erasure(OTTO.subject))


@pytest.mark.parametrize(
    "fields",
    [{"key": "erase_customer-mara"}, {"reason": "Customer-Mara asked"}, {"actor": MARA.subject}],
)
def test_an_erasure_must_not_itself_record_the_subject(fields):
    with refused("INVALID_ARGUMENT", "names the subject") as caught:
        erasure(**fields)
    assert "mara" not in str(caught.value).lower()
    assert erasure("7", key="ticket-7")


@pytest.mark.parametrize("positions", [(0,), (3, 3), (4, 3), (7,)])
def test_an_erasure_lists_only_earlier_records(ledger, positions):
    with refused("BROKEN_RECORD"):
        ledger.forge(PrivateDataErased(positions, "forged"))


def test_only_a_record_key_can_excuse_missing_data_and_only_for_one_record(ledger):
    record, other = (ledger.run(posting(MARA, key)).record for key in "ab")
    notes = [
        DroppedRow.signed(record, KEY),
        DroppedRow.signed(other, KEY),
        DroppedRow.signed(record, RecordKey(KEY.id, b"guessed")),
    ]
    states = [Remains(dropped=note).state(record, {KEY.id: KEY}) for note in notes]
    assert states == ["dropped", "missing", "missing"]


@pytest.mark.parametrize(
    ("subject", "fields", "reason"),
    [
        (" ", {"a": "secret"}, "INVALID_ARGUMENT"),
        ("secret", {}, "INVALID_ARGUMENT"),
        ("secret", {"a": "secret\0"}, "INVALID_ARGUMENT"),
        ("secret" * 50, {"a": "b"}, "LIMIT_EXCEEDED"),
        ("s", {"a": "secret" * 3_000}, "LIMIT_EXCEEDED"),
    ],
)
def test_bad_private_data_is_refused_without_being_quoted(subject, fields, reason):
    with refused(reason, r"private_data\.") as caught:
        PrivateData(subject, fields)
    assert "secret" not in repr([caught.value, caught.value.metadata])
