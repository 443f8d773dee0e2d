"""The rules that every posting obeys."""

import pytest

from counterfoil_service.domain.posting.posting import Draft, Line, PostTransaction
from tests.support.memory_ledger import refused


def lines(debit, credit, amount, **fields):
    return Line(debit, amount, **fields), Line(credit, f"-{amount}", **fields)


SALE = lines("cash", "income", "1")


def post(ledger, lines=SALE, *, key="k", versions=None, **fields):
    return ledger.write(PostTransaction, Draft(lines, **fields), versions, idempotency_key=key)


@pytest.mark.parametrize(
    ("fields", "reason", "message"),
    [
        ({"lines": lines("cash", "income", "12.345")}, "INVALID_AMOUNT", "decimals"),
        ({"lines": lines("cash", "income", "1" + "0" * 36)}, "INVALID_AMOUNT", "digits"),
        ({"lines": SALE[:1]}, "INVALID_ARGUMENT", "two entries"),
        ({"lines": (Line("cash", "2"), Line("bob", "-1"))}, "UNBALANCED", "by 1.00 USD"),
        ({"lines": lines("cash", "bob", "1", currency="EUR")}, "CURRENCY_MISMATCH", "EUR"),
        ({"lines": lines("Cash", "income", "1")}, "ACCOUNT_NOT_FOUND", "'Cash'"),
        ({"lines": lines("alice", "bob", "1")}, "INSUFFICIENT_FUNDS", "has 0.00 USD"),
        ({"key": ""}, "INVALID_ARGUMENT", "idempotency_key is required"),
        ({"key": "k" * 256}, "LIMIT_EXCEEDED", "idempotency_key"),
        ({"description": "x" * 1025}, "LIMIT_EXCEEDED", "description"),
        ({"metadata": {str(n): "" for n in range(65)}}, "LIMIT_EXCEEDED", "64"),
        ({"metadata": {"k": "é" * 8192}}, "LIMIT_EXCEEDED", "bytes"),
        ({"metadata": {"k": "\0"}}, "INVALID_ARGUMENT", "NUL"),
        ({"reference_id": "\0"}, "INVALID_ARGUMENT", "NUL"),
        ({"versions": {"cash": 1}}, "VERSION_MISMATCH", "version 0"),
    ],
)
def test_an_invalid_posting_is_refused_and_writes_nothing(ledger, fields, reason, message):
    head = ledger.book.head
    with refused(reason, message):
        post(ledger, **fields)
    assert ledger.book.head == head


def test_an_amount_with_too_many_decimals_is_refused_with_the_name_of_its_account(ledger):
    ledger.open("yen", currency="JPY")
    with refused("INVALID_AMOUNT", "account 'yen': 1.5 has more than the 0 decimals"):
        ledger.post("cash", "yen", "1.5")


def test_each_currency_must_balance_by_itself(ledger):
    ledger.open("yen", currency="JPY")
    ledger.open("yen sales", "revenue", "JPY")
    with refused("UNBALANCED", "the accounts are in JPY, USD"):
        ledger.post("yen", "income", "100")
    post(ledger, lines("yen", "yen sales", "100") + SALE)
    assert (ledger.balance("yen"), ledger.balance("cash")) == ("100", "1.00")


def test_a_balance_cannot_exceed_38_digits(ledger):
    largest = "9" * 36 + ".99"
    ledger.post("cash", "income", largest)
    with refused("BALANCE_TOO_LARGE"):
        ledger.post("cash", "bob", "0.01")
    assert ledger.balance("cash") == largest


def test_a_minimum_balance_is_checked_on_the_net_effect_and_never_blocks_an_increase(ledger):
    post(ledger, lines("alice", "cash", "7") + lines("cash", "alice", "7"))
    ledger.open("reserve", min_balance="100")
    ledger.post("reserve", "income", "40")
    with refused("INSUFFICIENT_FUNDS"):
        ledger.post("income", "reserve", "1")


def test_a_posting_is_refused_unless_each_account_is_at_its_expected_version(ledger):
    post(ledger, key="a", versions={"cash": 0})
    post(ledger, key="b", versions={"cash": 1, "bob": 0})
    with refused("VERSION_MISMATCH", "version 2, not 1"):
        post(ledger, key="c", versions={"cash": 1})
