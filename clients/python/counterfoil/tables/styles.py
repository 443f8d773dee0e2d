"""Detects a file's date order or decimal mark by looking at all of its values."""

from collections import Counter
from collections.abc import Callable, Mapping
from typing import Generic, TypeVar

from counterfoil.tables.grids import Cell
from counterfoil.tables.problems import BadValue, Unreadable, quoted

S = TypeVar("S", bound=str)
T = TypeVar("T")


class Style(Generic[S, T]):
    """Chooses between two ways to parse values, such as day first or month first.

    Call `see` with every cell, then `decide`, and then `read` for each cell. `readings` returns a
    cell's value in each style that can parse it. A cell that only one style can parse is a vote for
    that style, and the style with the most votes wins. Cells that need the other style are then
    errors, so a column is never read in a mix of the two.
    """

    def __init__(
        self,
        noun: str,
        flag: str,
        choices: tuple[S, S],
        readings: Callable[[Cell], Mapping[S, T]],
        given: S | None,
    ) -> None:
        self._noun, self._flag, self._choices, self._readings = noun, flag, choices, readings
        self._style = given or choices[0]
        self._given = given
        self._votes: Counter[S] = Counter()
        self._first_vote_line: dict[S, int] = {}
        self._first_ambiguous: tuple[int, Cell] | None = None

    def see(self, line: int, cell: Cell) -> T | None:
        """Counts the cell's vote, and returns one of its possible values, if it has any."""
        readings = self._readings(cell)
        first, second = readings.get(self._choices[0]), readings.get(self._choices[1])
        if (first is None) != (second is None):
            style = self._choices[first is None]
            self._votes[style] += 1
            self._first_vote_line.setdefault(style, line)
        elif first != second:
            self._first_ambiguous = self._first_ambiguous or (line, cell)
        return second if first is None else first

    def decide(self) -> None:
        if self._given:
            return
        if self._votes:
            ((self._style, _),) = self._votes.most_common(1)
        elif self._first_ambiguous:
            line, cell = self._first_ambiguous
            flags = " or ".join(f"{self._flag} {choice}" for choice in self._choices)
            raise Unreadable(
                f"the {self._noun} {quoted(cell)} is ambiguous, and the rest of the file does "
                f"not show how to read it; pass {flags}",
                line,
            )

    def read(self, column: str, cell: Cell) -> T:
        readings = self._readings(cell)
        if self._style in readings:
            return readings[self._style]
        if not readings or not (self._given or self._votes):
            raise BadValue(f"{column} {quoted(cell)} is not a {self._noun}")
        source = (
            "which you passed"
            if self._given
            else f"which is used on line {self._first_vote_line[self._style]}"
        )
        raise BadValue(f"{column} {quoted(cell)} does not fit {self._flag} {self._style}, {source}")
