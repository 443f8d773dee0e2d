"""Where a long document is cut, and what each part is told."""

import json

from counterfoil_service.pdf.parts import PART_KILOBYTES, Place, rows_that_fill_pages, rows_that_fit
from counterfoil_service.pdf.tables import encode, find_rows


def statement(*accounts):
    """The data and the rows of a statement whose accounts have these descriptions."""
    data = {
        "body": {
            "accounts": [
                {"lines": [{"description": text} for text in texts], "outside_period": []}
                for texts in accounts
            ]
        }
    }
    return data, find_rows("statement", data)


def fitting(text):
    _, rows = statement([text] * 1_000)
    return len(rows_that_fit(rows, PART_KILOBYTES))


def test_a_part_holds_fewer_rows_of_text_that_takes_more_memory():
    assert 1_000 > fitting("Rent") > fitting("ab" * 500) > fitting("a\n" * 500)
    assert fitting("\N{GREEK SMALL LETTER PI}" * 500) > fitting("\N{GREEK SMALL LETTER PI}a" * 250)
    assert fitting("a" * 1_000_000) == 1


def test_the_text_around_each_table_belongs_to_one_part_wherever_the_cut_is():
    data, rows = statement(["a", "the longest", "c"], [], ["d"])
    for cut in range(1, len(rows)):
        parts = [json.loads(encode(data, each)) for each in (rows[:cut], rows[cut:])]
        shares = zip(*(part["body"]["accounts"] for part in parts), strict=True)
        for account, (first, second) in zip(data["body"]["accounts"], shares, strict=True):
            first, second = first["lines"], second["lines"]
            assert first["rows"] + second["rows"] == account["lines"].rows
            assert first["starts"] + second["starts"] == first["ends"] + second["ends"] == 1
            assert first["longest"] == second["longest"]


def kept(rows, *places):
    return len(rows_that_fill_pages(rows, [Place(*place) for place in places]))


def test_a_part_ends_on_its_last_page_that_is_full():
    _, rows = statement(["a"] * 6)
    assert kept(rows, (1, 90), (1, 760), (2, 90), (2, 720), (3, 90), (3, 110)) == 3
    assert kept(rows, (1, 90), (1, 760), (2, 90), (2, 400), (3, 90), (3, 110)) == 1


def test_a_part_that_has_no_good_end_keeps_all_its_rows():
    _, rows = statement(["a"], [], ["b", "c"])
    assert kept(rows, (1, 90), (1, 200), (1, 220)) == 4
    assert kept(rows, (1, 90), (1, 760), (2, 90)) == 4
