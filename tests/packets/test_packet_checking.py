"""What the offline checker makes of a real statement, and of altered and forged ones."""

import json
import random
import secrets
from decimal import Decimal

import pytest

from counterfoil.proof.checking import check_text
from counterfoil.proof.errors import DoesNotHold
from counterfoil.proof.notes import Signer
from tests.support.api import Api, day, transfer
from tests.support.packing import (
    LIES,
    MARCH,
    alterations,
    check,
    forged,
    keep_books,
    statement,
)


@pytest.fixture(scope="module")
def books(server):
    api = Api(server.address, f"test-{secrets.token_hex(6)}").set_up()
    keep_books(api)
    return api


@pytest.fixture(scope="module")
def march(books):
    return statement(books, "alice", **MARCH)


def test_entries_between_the_first_and_last_are_disclosed_whatever_their_dates(server, march):
    verdict = check(server, march)
    (alice,) = verdict.facts["accounts"]
    assert [(line["number"], line["balance"]) for line in alice["lines"]] == [
        (5, "97.50"),
        (2, "117.50"),
    ]
    assert [line["number"] for line in alice["outside_period"]] == [3, 4]
    assert "Period: 2026-03-01 to 2026-03-31 (UTC)" in verdict.shown
    assert "Entries 2 to 5 have the dates, amounts and descriptions shown" in verdict.proved[0]
    assert "no entry between them is left out" in verdict.proved[0]
    balances = "alice: The balances are as shown: opening 103.00 and closing 117.50 USD."
    assert balances in verdict.only_signed
    assert not any("balance" in claim for claim in verdict.proved)


def test_balances_are_proved_only_by_entries_that_go_back_to_the_first(server, books):
    def proved(**period):
        verdict = check(server, statement(books, "alice", **period))
        return any("The balances" in claim for claim in verdict.proved)

    assert proved()
    assert proved(end_time=day("2026-03-01"))
    assert not proved(start_time=day("2026-02-11"))
    assert not proved(start_time=day("2030-01-01"))


def test_an_opening_balance_that_the_entries_refute_does_not_hold(server, books):
    def lie(body):
        body["accounts"][0].update(opening_balance="1.00", closing_balance="126.50")

    whole = statement(books, "alice", start_time=day("2026-01-01"))
    with pytest.raises(DoesNotHold, match="opening balance of alice"):
        check(server, forged(server, whole, lie))


@pytest.mark.parametrize("name", LIES)
def test_a_lie_does_not_hold_even_when_it_is_signed(server, march, name):
    lie, answer = LIES[name]
    with pytest.raises(DoesNotHold, match=answer):
        check(server, forged(server, march, lie))


def test_no_value_in_the_file_can_be_changed(server, march):
    for altered in alterations(march):
        with pytest.raises(DoesNotHold):
            check(server, altered)


def test_a_statement_fails_under_another_key(march):
    with pytest.raises(DoesNotHold, match="not signed by the key that you gave"):
        check_text(json.dumps(march), [Signer("counterfoil", bytes(32)).key])


def test_statements_of_shuffled_books_agree_with_a_plain_sum(api, server):
    chance = random.Random(3)
    days = [day(f"2026-03-{number:02}") for number in range(1, 29)]
    posted = [(chance.choice(days), chance.randint(-99, 99) or 1) for _ in range(60)]
    api.PostTransactions(
        transactions=[
            transfer(*("cash", "income")[:: 1 if n > 0 else -1], str(abs(n)), effective_time=date)
            for date, n in posted
        ]
    )
    for _ in range(12):
        start, end = sorted(chance.sample(days, 2))
        document = statement(api, "income", "cash", start_time=start, end_time=end)
        numbers = {n for n, (date, _) in enumerate(posted, 1) if start <= date < end}
        for account in check(server, document).facts["accounts"]:
            assert {line["number"] for line in account["lines"]} == numbers
            for name, bound in [("opening_balance", start), ("closing_balance", end)]:
                assert Decimal(account[name]) == sum(n for date, n in posted if date < bound)
