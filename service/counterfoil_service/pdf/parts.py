"""Chooses where to cut a long document, so that each part takes little memory and fills pages."""

from itertools import groupby, pairwise

import msgspec

from counterfoil_service.pdf.tables import Row

WHOLE_KILOBYTES = 100_000
"""A document whose rows take no more memory than this is typeset in one piece."""
PART_KILOBYTES = 45_000

# The memory that Typst was measured to take for each of these.
_ROW_KILOBYTES = 110
_TABLE_KILOBYTES = 600
_TEXT_BYTE_KILOBYTES = 0.36
_LINE_BREAK_KILOBYTES = 3
_SCRIPT_CHANGE_KILOBYTES = 4

_FULL_PAGE_POINTS = 700
"""A page that is filled to this far from its top looks full. Its text ends at 780."""
_PAGES_TO_CHOOSE_FROM = 4


class Place(msgspec.Struct, frozen=True):
    """Where a row starts."""

    page: int
    points_from_top: float


def rows_that_fit(rows: list[Row], most_kilobytes: int) -> list[Row]:
    """Returns as many of the first rows as fit in this much memory, and at least one."""
    kilobytes = 0.0
    for count, row in enumerate(rows):
        kilobytes += _kilobytes(row)
        if count and kilobytes > most_kilobytes:
            return rows[:count]
    return rows


def rows_that_fill_pages(rows: list[Row], places: list[Place]) -> list[Row]:
    """Leaves out the last rows, which would end the part on a page that is partly empty.

    The cut comes before a row that is the last to start on its page, because that row may run on
    to the next. A table's first row is passed over, as its heading would go with it.
    """
    printed = [count for count, row in enumerate(rows) if row.values is not None]
    cuts = [
        (min(place.points_from_top, _FULL_PAGE_POINTS), count)
        for (count, place), (_, following) in pairwise(zip(printed, places, strict=True))
        if following.page > place.page and count and rows[count].index
    ]
    _, count = max(cuts[-_PAGES_TO_CHOOSE_FROM:], default=(0, len(rows)))
    return rows[:count]


def _kilobytes(row: Row) -> float:
    text = "".join(value for value in (row.values or {}).values() if isinstance(value, str))
    return (
        _ROW_KILOBYTES
        + _TABLE_KILOBYTES * (row.index == 0)
        + _TEXT_BYTE_KILOBYTES * len(text.encode())
        + _LINE_BREAK_KILOBYTES * text.count("\n")
        + _SCRIPT_CHANGE_KILOBYTES * _script_changes(text)
    )


def _script_changes(text: str) -> int:
    """Estimates how often the script changes.

    Most scripts lie in one block of 128 characters, and CJK starts at U+3000.
    """
    if text.isascii():
        return 0
    blocks = (min(ord(character), 0x3000) // 128 for character in text if character != " ")
    return sum(1 for _ in groupby(blocks))
