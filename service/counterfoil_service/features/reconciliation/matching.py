"""Matches a statement to the books: first by reference, then by amount within a window of days."""

from collections import Counter, defaultdict
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from datetime import date, timedelta
from enum import StrEnum
from hashlib import sha256

import msgspec

from counterfoil_service.domain.chain import unicode_14
from counterfoil_service.domain.chain.records import canonical_json
from counterfoil_service.features.reconciliation.pairing import LEFT, RIGHT, Candidate, Pairing

REFERENCE_WINDOW_DAYS = 366
"""A line and an entry with the same reference can match if at most this many days apart."""

STATEMENT, BOOKS = LEFT, RIGHT

DuplicateKey = tuple[date, str, str, str]


class MatchOutcome(StrEnum):
    """What became of a line or an entry. A reconciliation lists its items in this order."""

    AMOUNT_DIFFERS = "amount_differs"
    ONLY_ON_STATEMENT = "only_on_statement"
    ONLY_IN_BOOKS = "only_in_books"
    DUPLICATE = "duplicate"
    AMBIGUOUS = "ambiguous"
    MATCHED_BY_REFERENCE = "matched_by_reference"
    MATCHED_BY_AMOUNT = "matched_by_amount"
    MATCHED_EARLIER = "matched_earlier"


class DatedAmount(msgspec.Struct, frozen=True, omit_defaults=True, gc=False):
    """The fields that a line of a statement and an entry in the books have in common."""

    date: date
    amount: str
    """Positive for money in. It has all the currency's decimals, so amounts compare as text."""
    reference: str = ""
    description: str = ""

    def duplicate_key(self) -> DuplicateKey:
        """Returns what duplicates share. The description counts only if there is no reference."""
        reference = normal_reference(self.reference)
        return self.date, self.amount, reference, "" if reference else self.description


class StatementLine(DatedAmount, frozen=True, kw_only=True):
    line: int

    def digest(self) -> bytes:
        """Returns the stored hash by which a later statement recognises a matched line."""
        return sha256(canonical_json(self.duplicate_key())).digest()[:16]


class BookEntry(DatedAmount, frozen=True, kw_only=True):
    transaction_id: str
    index: int
    reverses: str = ""


class Item(msgspec.Struct, frozen=True, omit_defaults=True, gc=False):
    """One result of a reconciliation: a line, an entry, or a pair of them, with its outcome."""

    outcome: MatchOutcome
    line: StatementLine | None = None
    entry: BookEntry | None = None
    tie: int = 0
    """Ambiguous items that compete with each other have the same number here. Others have 0."""


class MatchScope(msgspec.Struct, frozen=True):
    """The days whose unmatched entries the statement should account for."""

    first_date: date
    last_date: date
    window_days: int
    """A line and an entry can match by amount if they are at most this many days apart."""

    def covers(self, day: date, margin_days: int = 0) -> bool:
        margin = timedelta(margin_days)
        return self.first_date - margin <= day <= self.last_date + margin


def normal_reference(reference: str) -> str:
    """Returns a reference in lower case, without surrounding spaces or leading zeros."""
    return unicode_14.lower(reference.strip(" ")).lstrip("0")


def match(
    lines: Sequence[StatementLine],
    entries: Sequence[BookEntry],
    scope: MatchScope,
    matched_earlier: Mapping[bytes, int],
) -> list[Item]:
    """Returns the items that account for every line, and for the unmatched entries in scope.

    `matched_earlier` says how often earlier reconciliations matched a line with each digest.
    """
    matcher = _Matcher(lines, entries, scope)
    matcher.list_matched_earlier(matched_earlier)
    # An entry and its reversal cancel out, so they are tried last, and are left out of the result
    # unless the statement has one of them.
    reversal_pairs = _reversal_pairs(entries)
    matcher.add_candidates(index for index in range(len(entries)) if index not in reversal_pairs)
    matcher.pair_all(with_differing_amounts=True)
    matcher.add_candidates(reversal_pairs)
    matcher.pair_all(with_differing_amounts=False)
    still_open = matcher.open[BOOKS]
    still_open -= {index for index in still_open if reversal_pairs.get(index) in still_open}
    matcher.list_unmatched()
    rank = {outcome: place for place, outcome in enumerate(MatchOutcome)}
    return sorted(matcher.items, key=lambda item: (rank[item.outcome], item.tie, _date(item)))


def _date(item: Item) -> date:
    dated = item.line or item.entry
    assert dated
    return dated.date


def _reversal_pairs(entries: Sequence[BookEntry]) -> dict[int, int]:
    """Maps the index of each reversed entry to that of its reversal, and the other way round."""
    places = {(entry.transaction_id, entry.index): place for place, entry in enumerate(entries)}
    partners: dict[int, int] = {}
    for place, entry in enumerate(entries):
        if (original := places.get((entry.reverses, entry.index))) is not None:
            partners |= {place: original, original: place}
    return partners


class _Matcher:
    def __init__(
        self, lines: Sequence[StatementLine], entries: Sequence[BookEntry], scope: MatchScope
    ) -> None:
        self.items: list[Item] = []
        self.open: tuple[set[int], set[int]] = set(range(len(lines))), set()
        """The indexes of the lines, and of the candidate entries, that no item holds yet."""
        self._lines, self._entries, self._scope = lines, entries, scope
        self._sides: tuple[Sequence[DatedAmount], Sequence[DatedAmount]] = lines, entries
        self._listed_keys: tuple[set[Hashable], set[Hashable]] = set(), set()
        self._tie_count = 0

    def list_matched_earlier(self, matched_earlier: Mapping[bytes, int]) -> None:
        """Lists each line that was matched before, so that it cannot take a second entry."""
        remaining = Counter(matched_earlier)
        for index, line in enumerate(self._lines):
            if remaining[digest := line.digest()]:
                remaining[digest] -= 1
                self._add_item(MatchOutcome.MATCHED_EARLIER, {STATEMENT: index})

    def add_candidates(self, indexes: Iterable[int]) -> None:
        """Makes entries available for matching.

        An entry that is dated outside the scope and its window needs a reference that none of the
        others has.
        """
        entries, scope = self._entries, self._scope
        references = {index: normal_reference(entries[index].reference) for index in indexes}
        uses = Counter(references.values())
        self.open[BOOKS].update(
            index
            for index, reference in references.items()
            if scope.covers(entries[index].date, scope.window_days)
            or (reference and uses[reference] == 1)
        )

    def pair_all(self, *, with_differing_amounts: bool) -> None:
        """Pairs by reference and amount, then optionally by reference alone, then by amount."""
        window_days = self._scope.window_days
        for days in (window_days, REFERENCE_WINDOW_DAYS):
            self._pair(MatchOutcome.MATCHED_BY_REFERENCE, _reference_and_amount, days)
        self._list_duplicates()
        for days in (window_days, REFERENCE_WINDOW_DAYS) if with_differing_amounts else ():
            self._pair(MatchOutcome.AMOUNT_DIFFERS, _reference, days)
        self._list_duplicates()
        self._pair(MatchOutcome.MATCHED_BY_AMOUNT, lambda dated: dated.amount, window_days)

    def list_unmatched(self) -> None:
        unmatched = {STATEMENT: MatchOutcome.ONLY_ON_STATEMENT, BOOKS: MatchOutcome.ONLY_IN_BOOKS}
        for side, index, dated in self._unlisted():
            if self._scope.covers(dated.date):
                repeats = dated.duplicate_key() in self._listed_keys[side]
                outcome = MatchOutcome.DUPLICATE if repeats else unmatched[side]
                self._add_item(outcome, {side: index})

    def _list_duplicates(self) -> None:
        """Lists duplicates that have a reference, before they can be matched by amount."""
        for side, index, dated in self._unlisted():
            if _reference(dated) and self._repeats_listed(side, dated):
                self._add_item(MatchOutcome.DUPLICATE, {side: index})

    def _repeats_listed(self, side: int, dated: DatedAmount) -> bool:
        """Tells whether an item already holds a duplicate of this, dated within the window."""
        day, *rest = dated.duplicate_key()
        days = range(-self._scope.window_days, self._scope.window_days + 1)
        return any((day + timedelta(offset), *rest) in self._listed_keys[side] for offset in days)

    def _pair(
        self, outcome: MatchOutcome, key: Callable[[DatedAmount], Hashable], days: int
    ) -> None:
        """Pairs the lines and entries that have the same key and are at most `days` apart."""
        groups: defaultdict[Hashable, list[Candidate]] = defaultdict(list)
        for side, index, dated in self._unlisted():
            if shared := key(dated):
                groups[shared].append(Candidate(dated.date.toordinal(), side, index))
        for group in groups.values():
            if group[0].side == group[-1].side:
                continue
            pairing = Pairing(group, days, self._are_duplicates)
            for line, entry in pairing.pairs:
                self._add_item(outcome, {STATEMENT: line.id, BOOKS: entry.id})
            for tie in pairing.ties:
                self._tie_count += 1
                for rival in tie:
                    self._add_item(MatchOutcome.AMBIGUOUS, {rival.side: rival.id}, self._tie_count)

    def _are_duplicates(self, candidates: Sequence[Candidate]) -> bool:
        """Tells whether candidates of one side are duplicates of each other.

        Entries without a reference never are, because each may be a different customer's money.
        """
        sources = [self._sides[candidate.side][candidate.id] for candidate in candidates]
        identified = candidates[0].side == STATEMENT or bool(_reference(sources[0]))
        return identified and len({dated.duplicate_key() for dated in sources}) == 1

    def _unlisted(self) -> list[tuple[int, int, DatedAmount]]:
        return [
            (side, index, self._sides[side][index])
            for side in (STATEMENT, BOOKS)
            for index in sorted(self.open[side])
        ]

    def _add_item(self, outcome: MatchOutcome, indexes: Mapping[int, int], tie: int = 0) -> None:
        for side, index in indexes.items():
            self.open[side].remove(index)
            self._listed_keys[side].add(self._sides[side][index].duplicate_key())
        line = self._lines[indexes[STATEMENT]] if STATEMENT in indexes else None
        entry = self._entries[indexes[BOOKS]] if BOOKS in indexes else None
        self.items.append(Item(outcome, line, entry, tie))


def _reference(dated: DatedAmount) -> str:
    return normal_reference(dated.reference)


def _reference_and_amount(dated: DatedAmount) -> tuple[str, str] | None:
    return (reference, dated.amount) if (reference := _reference(dated)) else None
