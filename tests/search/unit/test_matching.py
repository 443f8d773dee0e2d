"""Which transactions a search matches, and how annotations and accounts' metadata change."""

from decimal import Decimal

import pytest

from counterfoil_service.domain.accounts.accounts import AccountRow, find_account
from counterfoil_service.domain.accounts.changes import UpdateAccount
from counterfoil_service.domain.chain.metadata import decode_metadata
from counterfoil_service.domain.posting.annotations import AnnotateTransaction, AnnotationRow
from counterfoil_service.domain.posting.posting import Draft, Line, PostTransaction
from counterfoil_service.domain.posting.search import Search, words_of
from counterfoil_service.store.queries.searching import Span
from tests.support.memory_ledger import refused


def between(low, high, **fields):
    return Search(min_amount=Decimal(low), max_amount=Decimal(high), **fields)


@pytest.mark.parametrize(
    ("description", "text", "expected"),
    [
        ("Rent for March", "march RENT", True),
        ("Rent for March", "rent april", False),
        ("Order A-1042", "1042", True),
        ("Straße", "STRASSE", True),
        ("Cafe\u0301", "CAFÉ", True),
        ("İstanbul", "istanbul", True),
        ("東京の家賃", "家賃", True),
        ("50% off", "50%", True),
        ("500 off", "50%", False),
        ("a_b", "a_b", True),
        ("axb", "a_b", False),
        ("axb", "a.b", False),
        ("C:\\new 'x' \"y\"", "\\n 'x' \"y\"", True),
        ("C:new", "\\n", False),
    ],
)
def test_words_are_only_text(ledger, description, text, expected):
    record = ledger.post("cash", "income", "1", description=description)
    assert Search(words=words_of(text)).matches(record, {}) is expected


def test_words_are_also_found_in_the_entries(ledger):
    lines = (Line("cash", "1", description="till"), Line("income", "-1"))
    record = ledger.write(PostTransaction, Draft(lines, description="Sale"))
    assert Search(words=words_of("till sale")).matches(record, {})
    assert not Search(words=words_of("saletill")).matches(record, {})


def test_the_amount_is_the_total_in_one_currency_or_one_accounts_part(ledger):
    ledger.open("euros", currency="EUR")
    ledger.open("sales", "revenue", "EUR")
    lines = [("cash", "40"), ("income", "-38.8"), ("bob", "-1.2"), ("euros", "7"), ("sales", "-7")]
    record = ledger.write(PostTransaction, Draft(tuple(Line(*line) for line in lines)))
    bob = ledger.read(find_account, "bob")
    matching = [
        between("40", "40"),
        between("7", "7", currency="EUR"),
        between("1", "2", account=bob),
    ]
    others = [
        between("40.001", "47"),
        between("38", "39"),
        between("40", "40", currency="EUR"),
        between("40", "40", account=bob),
        Search(currency="JPY"),
        Search(max_amount=Decimal(0)),
    ]
    assert [search.matches(record, {}) for search in matching] == [True] * 3
    assert [search.matches(record, {}) for search in others] == [False] * 6


def test_the_longest_amounts_are_compared_exactly(ledger):
    amount = "1" * 30 + ".01"
    record = ledger.post("cash", "income", amount)
    assert between(amount, amount).matches(record, {})
    assert not between("1", "1" * 30).matches(record, {})


def test_a_range_that_is_upside_down_is_refused():
    with refused("INVALID_ARGUMENT", "min_amount is above max_amount"):
        between("2", "1")


def test_an_annotation_never_hides_the_transactions_own_metadata(ledger):
    record = ledger.post("cash", "income", "1", metadata={"order": "1"})
    annotations = {"order": "2", "ticket": "9"}
    for wanted in ({"order": "1"}, {"order": "2"}, {"order": "1", "ticket": "9"}):
        assert Search(metadata=wanted).matches(record, annotations)
    assert not Search(metadata={"order": "1", "ticket": ""}).matches(record, annotations)


def test_annotations_are_merged_up_to_the_limit_of_metadata(ledger):
    id = ledger.post("cash", "income", "1").id("txn")
    ledger.write(AnnotateTransaction, id, {str(key): "x" for key in range(64)})
    with refused("LIMIT_EXCEEDED", "together with the keys that are set already"):
        ledger.write(AnnotateTransaction, id, {"more": "x"})
    ledger.write(AnnotateTransaction, id, {"more": "x", "0": "", "1": "y"})
    merged = decode_metadata(ledger.rows(AnnotationRow)[-1].metadata)
    assert (len(merged), merged["1"], "0" in merged) == (64, "y", False)


def test_only_a_transaction_can_be_annotated(ledger):
    with refused("TRANSACTION_NOT_FOUND"):
        ledger.write(AnnotateTransaction, ledger.open("other").id("txn"), {"a": "b"})


def test_changing_an_accounts_metadata_keeps_its_minimum_and_the_reverse(ledger):
    ledger.write(UpdateAccount, "alice", None, "joined", {"tier": "gold"})
    assert ledger.rows(AccountRow)[-1].min_balance == 0
    ledger.write(UpdateAccount, "alice", "", "trusted")
    account = ledger.rows(AccountRow)[-1]
    assert (account.min_balance, account.metadata) == (None, '{"tier":"gold"}')


def test_opening_an_account_again_must_not_seem_to_change_its_metadata(ledger):
    ledger.open("shop", metadata={"tier": "silver"})
    ledger.write(UpdateAccount, "shop", None, "promoted", {"tier": "gold"})
    for metadata in (None, {"tier": "silver"}, {"tier": "gold"}):
        assert ledger.open("shop", metadata=metadata) is None
    with refused("ACCOUNT_EXISTS", "other metadata"):
        ledger.open("shop", metadata={"tier": "lead"})


@pytest.mark.parametrize("after", [-5, 0, 1, 4, 9, 2**62])
@pytest.mark.parametrize("newest_first", [False, True])
def test_a_page_never_reaches_outside_the_chain(after, newest_first):
    span = Span.of_page(after, 9, newest_first=newest_first)
    assert set(span.in_order(range(-9, 20))) <= set(range(1, 10)) - {after}
