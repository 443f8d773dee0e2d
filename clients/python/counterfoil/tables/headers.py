"""Finds the header row, and matches its headings to the expected columns."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Literal

from counterfoil.tables.grids import Cell, Grid, tidy
from counterfoil.tables.problems import Unreadable, quoted

COLUMNS = 16_384
"""The most columns that are read. It is also the most that an Excel worksheet can have."""

_MONEY_COLUMNS = ("amount", "debit", "credit")
_NOT_ALPHANUMERIC = re.compile(r"[\W_]")


@dataclass(frozen=True)
class Layout:
    """The columns of one kind of file."""

    headings: Mapping[str, Sequence[str]]
    """The other headings that are accepted for each column, in order of preference."""
    required: Sequence[str]
    """The columns that must be present. `debit` and `credit` together can replace `amount`."""
    numbers: Sequence[str] = _MONEY_COLUMNS
    """The columns that contain numbers."""
    positive: Literal["debit", "credit"] = "debit"
    """The side that a positive amount stands for."""
    remedy: str = "name it with --column {}=HEADING"
    """The advice to give when a column is missing. `{}` is replaced by the column's name."""


@dataclass(frozen=True)
class Header:
    grid: Grid
    line: int
    cells: Sequence[str]
    places: Mapping[str, int]
    """The index of the cell for each column that was found."""
    missing: Sequence[str]


def find_header(grids: Iterable[Grid], layout: Layout, chosen: Mapping[str, str]) -> Header:
    """Returns the first row that has every required column. Only one grid may have such a row.

    `chosen` maps column names to the headings that the user gave with --column.
    """
    if unknown := chosen.keys() - layout.headings.keys():
        raise Unreadable(f"--column takes {', '.join(layout.headings)}, not {quoted(min(unknown))}")
    found, best_partial = [], None
    for grid in grids:
        for line, cells in grid.top():
            header = _as_header(grid, line, cells, layout, chosen)
            if not header.missing:
                found.append(header)
                break
            if any(header.cells) and (
                best_partial is None or _match_score(header) > _match_score(best_partial)
            ):
                best_partial = header
    if len(found) > 1:
        names = " and ".join(quoted(header.grid.name) for header in found[:5])
        raise Unreadable(
            f"the sheets {names} all have the required columns; choose one with --sheet"
        )
    if not found:
        raise _not_found(best_partial, layout, chosen)
    _check_unique(found[0], chosen)
    return found[0]


def _as_header(
    grid: Grid, line: int, cells: Sequence[Cell], layout: Layout, chosen: Mapping[str, str]
) -> Header:
    texts = [tidy(str(cell)) for cell in cells[:COLUMNS]]
    exact, simplified = (
        [text.casefold() for text in texts],
        [_simplify_heading(text) for text in texts],
    )
    places = {}
    for column, heading in chosen.items():
        if (wanted := tidy(heading).casefold()) in exact:
            places[column] = exact.index(wanted)
    for column, aliases in layout.headings.items():
        headings = () if column in chosen else map(_simplify_heading, (column, *aliases))
        candidates = (simplified.index(heading) for heading in headings if heading in simplified)
        if (place := next((p for p in candidates if p not in places.values()), None)) is not None:
            places[column] = place
    missing = [name for name in dict.fromkeys([*layout.required, *chosen]) if name not in places]
    has_debit_and_credit = "debit" in places and "credit" in places and "amount" not in chosen
    for column in ("amount", "side") if has_debit_and_credit else ("debit", "credit"):
        places.pop(column, None)
    if has_debit_and_credit and "amount" in missing:
        missing.remove("amount")
    return Header(grid, line, texts, places, missing)


def _simplify_heading(heading: str) -> str:
    """Keeps only a heading's letters and digits, and drops any remark in parentheses."""
    if 0 <= (start := heading.find("(")) < (end := heading.rfind(")")):
        heading = heading[:start] + heading[end:]
    return _NOT_ALPHANUMERIC.sub("", heading.casefold())


def _match_score(header: Header) -> tuple[int, int]:
    return len(header.places), sum(map(bool, header.cells))


def _check_unique(header: Header, chosen: Mapping[str, str]) -> None:
    headings = [cell.casefold() for cell in header.cells]
    for column, place in header.places.items():
        if headings.count(headings[place]) > 1:
            raise Unreadable(f"two columns are called {quoted(header.cells[place])}", header.line)
        similar = [
            cell
            for cell in header.cells
            if _simplify_heading(cell) == _simplify_heading(headings[place])
        ]
        if column in _MONEY_COLUMNS and column not in chosen and len(similar) > 1:
            raise Unreadable(
                f"{quoted(similar[0])} and {quoted(similar[1])} could both be the {column}; "
                f"choose one with --column {column}=HEADING",
                header.line,
            )


def _not_found(
    best_partial: Header | None, layout: Layout, chosen: Mapping[str, str]
) -> Unreadable:
    if best_partial is None:
        return Unreadable("the file is empty")
    names = {"amount": "amount (or debit and credit)"} | {c: quoted(h) for c, h in chosen.items()}
    missing = ", ".join(names.get(column, column) for column in best_partial.missing)
    headings = ", ".join(quoted(cell) for cell in best_partial.cells[:20] if cell)
    remedy = layout.remedy.format(best_partial.missing[0])
    return Unreadable(
        f"no column for {missing} among {headings}; {remedy}",
        best_partial.line,
    )
