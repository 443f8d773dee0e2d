"""Pairing two sets of dated things that are otherwise alike, without ever breaking a tie."""

from bisect import bisect_left, bisect_right
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import NamedTuple

LEFT, RIGHT = 0, 1


class Dated(NamedTuple):
    day: int
    side: int
    id: int


Pair = tuple[Dated, Dated]
Alike = Callable[[Sequence[Dated]], bool]
"""Whether things of one side are copies of each other, so that it is no guess to take the first."""


class Pairing:
    """Pairs things at most `window_days` apart. What is in neither `pairs` nor `ties` is left.

    A run of things that can all be paired is paired in order, since no choice would change what
    is settled. Elsewhere the nearest go first, and those that are equally near are a tie.
    """

    def __init__(self, things: Iterable[Dated], window_days: int, alike: Alike) -> None:
        self.pairs: list[Pair] = []
        self.ties: list[list[Dated]] = []
        self._window_days, self._alike = window_days, alike
        for run in _runs(sorted(things), window_days):
            if pairs := _in_order(run, window_days):
                self.pairs += pairs
            else:
                self._nearest_first(run)

    def _nearest_first(self, run: list[Dated]) -> None:
        waiting: defaultdict[tuple[int, int], list[Dated]] = defaultdict(list)
        for thing in run:
            waiting[thing.day, thing.side].append(thing)
        ties = []
        for distance in _distances(waiting, self._window_days):
            for chain in _chains(waiting, distance):
                rivals = [thing for place in chain for thing in waiting.pop(place)]
                pairs = _in_order(rivals, distance) or self._among_copies(rivals)
                self.pairs += pairs
                if not pairs:
                    ties.append(rivals)
                    continue
                for thing in sorted({*rivals}.difference(*pairs)):
                    waiting[thing.day, thing.side].append(thing)
        for tie in ties:
            # Whichever of the rivals loses could still pair with something farther away.
            surplus = max(_sides(tie), key=len)
            first, last = surplus[0].day - self._window_days, surplus[-1].day + self._window_days
            for day in range(first, last + 1):
                tie += waiting.pop((day, 1 - surplus[0].side), [])
        self.ties += ties

    def _among_copies(self, rivals: list[Dated]) -> list[Pair]:
        left, right = _sides(rivals)
        copies = len(left) != len(right) and self._alike(max(left, right, key=len))
        return list(zip(left, right, strict=False)) if copies else []


def _sides(things: list[Dated]) -> tuple[list[Dated], list[Dated]]:
    return [one for one in things if one.side == LEFT], [one for one in things if one.side == RIGHT]


def _runs(things: list[Dated], window_days: int) -> Iterator[list[Dated]]:
    """Splits sorted things wherever no pair could span the gap."""
    start = 0
    for end in range(1, len(things) + 1):
        if end == len(things) or things[end].day - things[end - 1].day > window_days:
            yield things[start:end]
            start = end


def _in_order(things: list[Dated], window_days: int) -> list[Pair]:
    """All of them in pairs, or none. If any pairing of all fits the window, this one does."""
    left, right = _sides(things)
    pairs = list(zip(left, right, strict=False))
    fit = len(left) == len(right) and all(abs(a.day - b.day) <= window_days for a, b in pairs)
    return pairs if fit else []


def _distances(places: Iterable[tuple[int, int]], window_days: int) -> list[int]:
    days: tuple[list[int], list[int]] = [], []
    for day, side in places:
        days[side].append(day)
    right = days[RIGHT]
    found: set[int] = set()
    for day in days[LEFT]:
        near = right[bisect_left(right, day - window_days) : bisect_right(right, day + window_days)]
        found.update(abs(day - other) for other in near)
    return sorted(found)


def _chains(places: Iterable[tuple[int, int]], distance: int) -> Iterator[list[tuple[int, int]]]:
    """Days that follow each other at exactly this distance, on alternate sides."""
    unseen = set(places)
    for place in sorted(unseen):
        chain = []
        while place in unseen:
            unseen.remove(place)
            chain.append(place)
            place = place[0] + distance, 1 - place[1]
        if len(chain) > 1:
            yield chain
