"""The windows in which the index of metadata is read cover a span exactly, and are few."""

import pytest

from counterfoil_service.store.queries.metadata_index import BLOCK_POSITIONS, windows_of
from counterfoil_service.store.queries.searching import Span

ENDS = [1, 255, 256, 257, 4_095, 4_096, 65_535, 65_536, 70_000, 2**20, 1_001_003, 10**12]
SPANS = [(low, high) for low in ENDS for high in ENDS if low <= high]


def positions_with(prefix):
    first, last = (int(prefix.ljust(10, digit), 16) for digit in "0f")
    return range(first * BLOCK_POSITIONS, (last + 1) * BLOCK_POSITIONS)


@pytest.mark.parametrize("newest_first", [False, True])
def test_each_window_starts_where_the_last_ended_and_is_no_wider_than_those_before(newest_first):
    for low, high in SPANS:
        rest, covered = Span(low, high, newest_first), 0
        for prefix, reached in windows_of(rest):
            window = positions_with(prefix)
            assert rest.size and rest.start in window
            assert reached == window[0 if newest_first else -1]
            assert len(window) <= max(covered, BLOCK_POSITIONS)
            rest, covered = rest.beyond(reached), covered + len(window)
        assert not rest.size


@pytest.mark.parametrize("newest_first", [False, True])
def test_a_chain_sixteen_times_as_long_takes_only_a_few_more_windows(newest_first):
    for low, high in SPANS:
        digits = len(f"{high // BLOCK_POSITIONS:x}")
        assert len(list(windows_of(Span(low, high, newest_first)))) <= 31 * digits
