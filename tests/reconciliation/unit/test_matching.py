"""Matching the lines of a statement to the entries in the books."""

from collections import Counter
from datetime import date, timedelta

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from counterfoil_service.features.reconciliation.matching import (
    BookEntry,
    MatchScope,
    StatementLine,
    match,
)

START = date(2026, 1, 1)
SCOPE = MatchScope(START, START + timedelta(30), window_days=3)


def parse(text):
    """Parses a list of `day amount [reference] [description]`, where `-` is no reference."""
    for movement in filter(None, text.split(",")):
        day, amount, reference, description, *_ = *movement.split(), "", ""
        yield START + timedelta(int(day)), amount, reference.strip("-"), description


def run(statement, books, reverses=None, earlier=0):
    """Returns the outcomes as text, in which the lines are A, B, C and the entries a, b, c."""
    lines = [StatementLine(*fields, line=place) for place, fields in enumerate(parse(statement))]
    entries = [
        BookEntry(*fields, transaction_id=id, index=0, reverses=(reverses or {}).get(id, ""))
        for id, fields in zip("abcdefgh", parse(books), strict=False)
    ]
    found = {}
    for item in match(lines, entries, SCOPE, Counter(one.digest() for one in lines[:earlier])):
        line = "ABCDEFGH"[item.line.line] if item.line else ""
        entry = item.entry.transaction_id if item.entry else ""
        found.setdefault(item.outcome.split("_")[-1], []).append(line + entry)
    return "; ".join(f"{outcome} {' '.join(sorted(names))}" for outcome, names in found.items())


CASES = {
    "a reference beats a nearer amount": ("5 10 R1", "5 10, 20 10 r1", "books a; reference Ab"),
    "leading zeros do not count": ("5 10 0042", "5 10 42", "reference Aa"),
    "the edge of the window": ("5 10, 20 7", "8 10, 24 7", "statement B; books b; amount Aa"),
    "money out is not money in": ("5 -10", "5 10", "statement A; books a"),
    "one reference, two amounts": ("5 10 R1", "5 11 R1, 5 10", "differs Aa; books b"),
    "the nearer entry wins": ("5 10", "4 10, 7 10", "books b; amount Aa"),
    "equally near": ("5 10", "4 10, 6 10, 8 10", "books c; ambiguous A a b"),
    "two entries on the day": ("5 10", "5 10, 5 10", "ambiguous A a b"),
    "two lines for one entry": ("5 10 - x, 5 10 - y", "5 10", "ambiguous A B a"),
    "a tie includes what its loser could match": (
        "5 10, 6 10",
        "5 10, 5 10, 5 10",
        "ambiguous A B a b c",
    ),
    "no tie when either choice matches all": ("5 10, 5 10", "5 10, 5 10", "amount Aa Bb"),
    "a steady lag": ("3 1, 6 1, 9 1, 12 1", "0 1, 3 1, 6 1, 9 1", "amount Aa Bb Cc Dd"),
    "a line twice": ("5 10, 5 10", "5 10", "duplicate B; amount Aa"),
    "a copy takes no other entry": (
        "5 10 R, 6 10 R",
        "5 10 R, 6 10",
        "books b; duplicate B; reference Aa",
    ),
    "an entry twice": ("5 10 R", "5 10 R, 5 10 R", "duplicate b; reference Aa"),
    "a line twice and no entry": ("5 10 R, 5 10 R", "", "statement A; duplicate B"),
    "a recurring reference": ("1 9 RENT, 29 9 RENT", "29 9 RENT", "statement A; reference Ba"),
    "just outside the period": ("0 10", "-2 10, -1 7, 32 7", "amount Aa"),
    "an old cheque": ("5 10 R", "-90 10 R", "reference Aa"),
    "old entries that share a reference": ("5 9 R", "-30 9 R, -60 9 R", "statement A"),
}


@pytest.mark.parametrize(("statement", "books", "result"), CASES.values(), ids=CASES)
def test_each_case_has_its_expected_outcomes(statement, books, result):
    assert run(statement, books) == result


def test_a_reversed_entry_counts_only_if_the_statement_has_it():
    corrected = "5 95 R, 5 -95 R, 5 59 R"
    assert run("5 59 R", corrected, {"b": "a"}) == "reference Ac"
    assert run("5 95, 7 -95", "5 95, 7 -95", {"b": "a"}) == "amount Aa Bb"
    assert run("5 95", "5 95, 7 -95", {"b": "a"}) == "books b; amount Aa"


def test_a_line_that_was_matched_before_takes_no_second_entry():
    assert run("5 10", "6 10", earlier=1) == "books a; earlier A"
    assert run("5 10, 5 10", "", earlier=1) == "duplicate B; earlier A"


MOVEMENTS = st.lists(
    st.tuples(
        st.integers(0, 12).map(lambda days: START + timedelta(days)),
        st.sampled_from(["1", "2"]),
        st.sampled_from(["", "", "", "R", "S"]),
    ),
    max_size=9,
)


@settings(derandomize=True, deadline=None, max_examples=400)
@given(MOVEMENTS, MOVEMENTS)
def test_each_line_and_entry_has_one_outcome_whatever_the_order(statement, books):
    lines = [StatementLine(*one, line=place) for place, one in enumerate(statement)]
    entries = [BookEntry(*one, transaction_id="t", index=place) for place, one in enumerate(books)]
    items = match(lines, entries, SCOPE, {})
    assert Counter(item.line for item in items if item.line) == Counter(lines)
    assert Counter(item.entry for item in items if item.entry) == Counter(entries)
    for item in items:
        if item.outcome.startswith("matched"):
            assert item.line.amount == item.entry.amount
        if item.outcome == "matched_by_amount":
            assert abs(item.line.date - item.entry.date).days <= SCOPE.window_days

    def outcomes(items):
        sides = ((i.outcome, side) for i in items for side in (i.line, i.entry) if side)
        return Counter((outcome, type(side), side.duplicate_key()) for outcome, side in sides)

    assert outcomes(match(lines[::-1], entries[::-1], SCOPE, {})) == outcomes(items)
