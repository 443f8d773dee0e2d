"""Pairs candidates from two sides by their dates, and reports a tie instead of guessing."""

from bisect import bisect_left, bisect_right
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import NamedTuple

LEFT, RIGHT = 0, 1


class Candidate(NamedTuple):
    day: int
    side: int
    id: int


Slot = tuple[int, int]
"""A day and a side."""
Pair = tuple[Candidate, Candidate]
AreDuplicates = Callable[[Sequence[Candidate]], bool]
"""Tells whether candidates of one side are duplicates, so that taking the first is not a guess."""


class Pairing:
    """Pairs candidates that are at most `window_days` apart.

    If a whole run of candidates can be paired, it is paired in date order, since every choice would
    match them all. Otherwise the nearest are paired first, and rivals that are equally near make a
    tie. A candidate that is in neither `pairs` nor `ties` is unmatched.
    """

    def __init__(
        self, candidates: Iterable[Candidate], window_days: int, are_duplicates: AreDuplicates
    ) -> None:
        self.pairs: list[Pair] = []
        self.ties: list[list[Candidate]] = []
        self._window_days, self._are_duplicates = window_days, are_duplicates
        for run in _runs(sorted(candidates), window_days):
            if pairs := _pair_in_order(run, window_days):
                self.pairs += pairs
            else:
                self._pair_nearest_first(run)

    def _pair_nearest_first(self, run: list[Candidate]) -> None:
        waiting: defaultdict[Slot, list[Candidate]] = defaultdict(list)
        for candidate in run:
            waiting[candidate.day, candidate.side].append(candidate)
        ties = []
        for distance in _distances(waiting, self._window_days):
            for chain in _chains(waiting, distance):
                rivals = [candidate for slot in chain for candidate in waiting.pop(slot)]
                pairs = _pair_in_order(rivals, distance) or self._pair_duplicates(rivals)
                self.pairs += pairs
                if not pairs:
                    ties.append(rivals)
                    continue
                for candidate in sorted({*rivals}.difference(*pairs)):
                    waiting[candidate.day, candidate.side].append(candidate)
        for tie in ties:
            # A losing rival could pair with a candidate farther away, so those join the tie too.
            surplus = max(_split_sides(tie), key=len)
            first, last = surplus[0].day - self._window_days, surplus[-1].day + self._window_days
            for day in range(first, last + 1):
                tie += waiting.pop((day, 1 - surplus[0].side), [])
        self.ties += ties

    def _pair_duplicates(self, rivals: list[Candidate]) -> list[Pair]:
        """Pairs rivals in order if the side with more of them holds only duplicates."""
        left, right = _split_sides(rivals)
        duplicates = len(left) != len(right) and self._are_duplicates(max(left, right, key=len))
        return list(zip(left, right, strict=False)) if duplicates else []


def _split_sides(candidates: list[Candidate]) -> tuple[list[Candidate], list[Candidate]]:
    left = [one for one in candidates if one.side == LEFT]
    right = [one for one in candidates if one.side == RIGHT]
    return left, right


def _runs(candidates: list[Candidate], window_days: int) -> Iterator[list[Candidate]]:
    """Splits sorted candidates into runs, at each gap that is too wide for a pair to span."""
    start = 0
    for end in range(1, len(candidates) + 1):
        if end == len(candidates) or candidates[end].day - candidates[end - 1].day > window_days:
            yield candidates[start:end]
            start = end


def _pair_in_order(candidates: list[Candidate], window_days: int) -> list[Pair]:
    """Pairs all the candidates in date order, or returns no pairs if that is not possible.

    If any way of pairing them all fits the window, then this way does.
    """
    left, right = _split_sides(candidates)
    pairs = list(zip(left, right, strict=False))
    fit = len(left) == len(right) and all(abs(a.day - b.day) <= window_days for a, b in pairs)
    return pairs if fit else []


def _distances(slots: Iterable[Slot], window_days: int) -> list[int]:
    """Returns each distance in days, up to the window, between slots on opposite sides."""
    days: tuple[list[int], list[int]] = [], []
    for day, side in slots:
        days[side].append(day)
    right = days[RIGHT]
    found: set[int] = set()
    for day in days[LEFT]:
        near = right[bisect_left(right, day - window_days) : bisect_right(right, day + window_days)]
        found.update(abs(day - other) for other in near)
    return sorted(found)


def _chains(slots: Iterable[Slot], distance: int) -> Iterator[list[Slot]]:
    """Yields each series of slots that alternate sides and are exactly `distance` days apart."""
    unseen = set(slots)
    for slot in sorted(unseen):
        chain = []
        while slot in unseen:
            unseen.remove(slot)
            chain.append(slot)
            slot = slot[0] + distance, 1 - slot[1]
        if len(chain) > 1:
            yield chain
