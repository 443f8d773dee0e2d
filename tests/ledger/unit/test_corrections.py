"""What a replacement is recorded with when its caller gives it no description."""

import pytest

from counterfoil_service.domain.posting.posting import Correct, Draft, Line, PostTransaction

RENT = Line("cash", "90"), Line("alice", "-90")


def post(ledger, *lines, **fields):
    return ledger.write(PostTransaction, Draft(lines, **fields))


def correct(ledger, original, *lines, **fields):
    return ledger.write(Correct, original.id("txn"), "typo", replacement=Draft(lines, **fields))


def shown(record):
    """Returns what a statement shows for each entry."""
    return [entry.description or record.event.description for entry in record.event.entries]


@pytest.fixture
def rent(ledger):
    return ledger.post("cash", "alice", "100", description="Rent")


def test_it_takes_the_words_of_the_original_and_stores_them_once(ledger, rent):
    replacement = correct(ledger, rent, *RENT).event
    assert replacement.description == "Correction of Rent"
    assert [entry.description for entry in replacement.entries] == ["", ""]


def test_an_original_with_no_words_is_named_by_its_id(ledger):
    original = ledger.post("cash", "alice", "100")
    assert shown(correct(ledger, original, *RENT)) == [f"Correction of {original.id('txn')}"] * 2


def test_the_callers_own_descriptions_are_kept(ledger, rent):
    second = correct(ledger, rent, Line("cash", "9"), Line("bob", "-9"), description="Fee")
    assert shown(second) == ["Fee", "Fee"]
    third = correct(ledger, second, Line("cash", "8"), Line("bob", "-8", description="Agreed"))
    assert shown(third) == ["Correction of Fee", "Agreed"]


def test_an_account_is_never_told_what_was_written_for_another(ledger, rent):
    expected = ["Correction of Rent", f"Correction of {rent.id('txn')}"]
    second = correct(ledger, rent, Line("cash", "100"), Line("bob", "-100"))
    assert shown(second) == expected
    assert shown(correct(ledger, second, Line("cash", "90"), Line("bob", "-90"))) == expected


def test_an_account_is_not_told_a_description_that_its_own_line_hid(ledger):
    lines = Line("cash", "5"), Line("alice", "-5", description="Goodwill")
    original = post(ledger, *lines, description="She complains a lot")
    assert shown(correct(ledger, original, *RENT))[1] == "Correction of Goodwill"


def test_each_line_prefers_the_words_of_the_entry_with_its_amount(ledger):
    wages, tips = Line("alice", "-20", description="Wages"), Line("alice", "-9", description="Tips")
    original = post(ledger, Line("cash", "29"), wages, tips)
    lines = Line("cash", "34"), Line("alice", "-9"), Line("alice", "-25")
    assert shown(correct(ledger, original, *lines)) == [
        f"Correction of {original.id('txn')}",
        "Correction of Tips",
        "Correction of Wages, Tips",
    ]


def test_a_correction_of_a_correction_has_one_prefix(ledger, rent):
    assert shown(correct(ledger, correct(ledger, rent, *RENT), *RENT)) == ["Correction of Rent"] * 2


def test_long_words_are_cut_to_the_limit(ledger):
    lines = Line("cash", "1"), Line("alice", "-1", description="語" * 1024)
    original = post(ledger, *lines, description="é" * 1024)
    expected = ["Correction of " + letter * 1010 for letter in "é語"]
    assert shown(correct(ledger, original, *RENT)) == expected


@pytest.mark.parametrize(("before", "after"), [(1, 999), (600, 600)])
def test_the_id_stands_in_for_words_that_would_not_fit_a_record_or_reply(ledger, before, after):
    def lines(count, description=""):
        return Line("cash", str(count)), *[Line("income", "-1", description=description)] * count

    original = post(ledger, *lines(before, "語" * 1024), description="Sales")
    replacement = correct(ledger, original, *lines(after))
    assert set(shown(replacement)) == {f"Correction of {original.id('txn')}"}
