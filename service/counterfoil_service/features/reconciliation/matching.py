"""Matching a statement to the books: by reference first, then by amount within a window of days."""

from collections import Counter, defaultdict
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from datetime import date, timedelta
from enum import StrEnum
from hashlib import sha256

import msgspec

from counterfoil_service.domain.chain import unicode_14
from counterfoil_service.domain.chain.records import canonical_json
from counterfoil_service.features.reconciliation.pairing import LEFT, RIGHT, Dated, Pairing

REFERENCE_DAYS = 366
"""How far apart a line and an entry with one reference may be."""

STATEMENT, BOOKS = LEFT, RIGHT

Likeness = tuple[date, str, str, str]


class MatchOutcome(StrEnum):
    """In the order in which they are listed."""

    AMOUNT_DIFFERS = "amount_differs"
    ONLY_ON_STATEMENT = "only_on_statement"
    ONLY_IN_BOOKS = "only_in_books"
    DUPLICATE = "duplicate"
    AMBIGUOUS = "ambiguous"
    MATCHED_BY_REFERENCE = "matched_by_reference"
    MATCHED_BY_AMOUNT = "matched_by_amount"
    MATCHED_EARLIER = "matched_earlier"


class Movement(msgspec.Struct, frozen=True, omit_defaults=True, gc=False):
    date: date
    amount: str
    """Positive for money in. At the currency's full scale, so equal amounts are equal texts."""
    reference: str = ""
    description: str = ""

    def likeness(self) -> Likeness:
        """What it shares with its copies."""
        reference = plain_reference(self.reference)
        return self.date, self.amount, reference, "" if reference else self.description


class StatementLine(Movement, frozen=True, kw_only=True):
    line: int

    def digest(self) -> bytes:
        return sha256(canonical_json(self.likeness())).digest()[:16]


class BookEntry(Movement, frozen=True, kw_only=True):
    transaction_id: str
    index: int
    reverses: str = ""


class Item(msgspec.Struct, frozen=True, omit_defaults=True, gc=False):
    outcome: MatchOutcome
    line: StatementLine | None = None
    entry: BookEntry | None = None
    tie: int = 0


class Scope(msgspec.Struct, frozen=True):
    """The days whose open entries the statement should account for."""

    first_date: date
    last_date: date
    window_days: int

    def covers(self, day: date, margin_days: int = 0) -> bool:
        margin = timedelta(margin_days)
        return self.first_date - margin <= day <= self.last_date + margin


def plain_reference(reference: str) -> str:
    return unicode_14.lower(reference.strip(" ")).lstrip("0")


def match(
    lines: Sequence[StatementLine],
    entries: Sequence[BookEntry],
    scope: Scope,
    matched_earlier: Mapping[bytes, int],
) -> list[Item]:
    """An item for every line and every open entry in scope. `matched_earlier` counts digests."""
    matching = _Matching(lines, entries, scope)
    matching.set_aside(matched_earlier)
    # A mistake and its reversal cancel out. They count only if the statement has one of them.
    cancelled = _cancelled(entries)
    matching.offer(index for index in range(len(entries)) if index not in cancelled)
    matching.pair_all(with_differing_amounts=True)
    matching.offer(cancelled)
    matching.pair_all(with_differing_amounts=False)
    still_open = matching.open[BOOKS]
    still_open -= {index for index in still_open if cancelled.get(index) in still_open}
    matching.list_the_rest()
    rank = {outcome: place for place, outcome in enumerate(MatchOutcome)}
    return sorted(matching.items, key=lambda item: (rank[item.outcome], item.tie, _date(item)))


def _date(item: Item) -> date:
    movement = item.line or item.entry
    assert movement
    return movement.date


def _cancelled(entries: Sequence[BookEntry]) -> dict[int, int]:
    """For each half of a reversed entry whose two halves are open, the other half."""
    places = {(entry.transaction_id, entry.index): place for place, entry in enumerate(entries)}
    halves: dict[int, int] = {}
    for place, entry in enumerate(entries):
        if (original := places.get((entry.reverses, entry.index))) is not None:
            halves |= {place: original, original: place}
    return halves


class _Matching:
    def __init__(
        self, lines: Sequence[StatementLine], entries: Sequence[BookEntry], scope: Scope
    ) -> None:
        self.items: list[Item] = []
        self.open: tuple[set[int], set[int]] = set(range(len(lines))), set()
        self._lines, self._entries, self._scope = lines, entries, scope
        self._sides: tuple[Sequence[Movement], Sequence[Movement]] = lines, entries
        self._seen: tuple[set[Hashable], set[Hashable]] = set(), set()
        self._ties = 0

    def set_aside(self, matched_earlier: Mapping[bytes, int]) -> None:
        left = Counter(matched_earlier)
        for index, line in enumerate(self._lines):
            if left[digest := line.digest()]:
                left[digest] -= 1
                self._settle(MatchOutcome.MATCHED_EARLIER, {STATEMENT: index})

    def offer(self, indexes: Iterable[int]) -> None:
        """An entry far from the statement's days needs a reference that no other has."""
        entries, scope = self._entries, self._scope
        references = {index: plain_reference(entries[index].reference) for index in indexes}
        uses = Counter(references.values())
        self.open[BOOKS].update(
            index
            for index, reference in references.items()
            if scope.covers(entries[index].date, scope.window_days)
            or (reference and uses[reference] == 1)
        )

    def pair_all(self, *, with_differing_amounts: bool) -> None:
        window_days = self._scope.window_days
        for days in (window_days, REFERENCE_DAYS):
            self._pair(MatchOutcome.MATCHED_BY_REFERENCE, _reference_and_amount, days)
        self._list_duplicates()
        for days in (window_days, REFERENCE_DAYS) if with_differing_amounts else ():
            self._pair(MatchOutcome.AMOUNT_DIFFERS, _reference, days)
        self._list_duplicates()
        self._pair(MatchOutcome.MATCHED_BY_AMOUNT, lambda movement: movement.amount, window_days)

    def list_the_rest(self) -> None:
        alone = {STATEMENT: MatchOutcome.ONLY_ON_STATEMENT, BOOKS: MatchOutcome.ONLY_IN_BOOKS}
        for side, index, movement in self._open_movements():
            if self._scope.covers(movement.date):
                repeats = movement.likeness() in self._seen[side]
                self._settle(MatchOutcome.DUPLICATE if repeats else alone[side], {side: index})

    def _list_duplicates(self) -> None:
        """Takes out what repeats a settled reference, before its amount pairs it with another."""
        for side, index, movement in self._open_movements():
            if _reference(movement) and self._repeats(side, movement):
                self._settle(MatchOutcome.DUPLICATE, {side: index})

    def _repeats(self, side: int, movement: Movement) -> bool:
        day, *rest = movement.likeness()
        days = range(-self._scope.window_days, self._scope.window_days + 1)
        return any((day + timedelta(offset), *rest) in self._seen[side] for offset in days)

    def _pair(self, outcome: MatchOutcome, key: Callable[[Movement], Hashable], days: int) -> None:
        groups: defaultdict[Hashable, list[Dated]] = defaultdict(list)
        for side, index, movement in self._open_movements():
            if shared := key(movement):
                groups[shared].append(Dated(movement.date.toordinal(), side, index))
        for group in groups.values():
            if group[0].side == group[-1].side:
                continue
            pairing = Pairing(group, days, self._alike)
            for line, entry in pairing.pairs:
                self._settle(outcome, {STATEMENT: line.id, BOOKS: entry.id})
            for tie in pairing.ties:
                self._ties += 1
                for rival in tie:
                    self._settle(MatchOutcome.AMBIGUOUS, {rival.side: rival.id}, self._ties)

    def _alike(self, rivals: Sequence[Dated]) -> bool:
        """Entries without a reference are never copies: each may be another customer's money."""
        movements = [self._sides[rival.side][rival.id] for rival in rivals]
        identified = rivals[0].side == STATEMENT or bool(_reference(movements[0]))
        return identified and len({movement.likeness() for movement in movements}) == 1

    def _open_movements(self) -> list[tuple[int, int, Movement]]:
        return [
            (side, index, self._sides[side][index])
            for side in (STATEMENT, BOOKS)
            for index in sorted(self.open[side])
        ]

    def _settle(self, outcome: MatchOutcome, indexes: Mapping[int, int], tie: int = 0) -> None:
        for side, index in indexes.items():
            self.open[side].remove(index)
            self._seen[side].add(self._sides[side][index].likeness())
        line = self._lines[indexes[STATEMENT]] if STATEMENT in indexes else None
        entry = self._entries[indexes[BOOKS]] if BOOKS in indexes else None
        self.items.append(Item(outcome, line, entry, tie))


def _reference(movement: Movement) -> str:
    return plain_reference(movement.reference)


def _reference_and_amount(movement: Movement) -> tuple[str, str] | None:
    return (reference, movement.amount) if (reference := _reference(movement)) else None
