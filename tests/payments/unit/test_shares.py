"""Splitting an amount in proportion to the shares of a payment."""

from hypothesis import given, settings
from hypothesis import strategies as st
from msgspec.structs import replace

from counterfoil_service.features.payments.shares import ShareRow, split_in_proportion


@settings(derandomize=True, database=None, deadline=None, max_examples=60)
@given(st.lists(st.integers(1, 10**4), min_size=1, max_size=6), st.data())
def test_any_series_of_partial_refunds_returns_each_share_exactly(captured, data):
    shares = [ShareRow(1, line, "", str(line), each, 0) for line, each in enumerate(captured)]
    while left := sum(share.refundable for share in shares):
        amount = data.draw(st.integers(max(left // 20, 1), left))
        parts = {
            split.account: int(split.amount) for split in split_in_proportion(shares, amount, 0)
        }
        assert sum(parts.values()) == amount
        shares = [replace(s, claimed=s.claimed + parts.get(s.account, 0)) for s in shares]
        assert all(0 <= share.claimed <= share.captured for share in shares)


def test_rounding_does_not_pile_up_over_refunds_of_one_cent():
    shares = [ShareRow(1, 0, "", "seller", 970, 0), ShareRow(1, 1, "", "fees", 30, 0)]
    for returned in range(1, 1001):
        (part,) = split_in_proportion(shares, 1, 0)
        shares = [replace(s, claimed=s.claimed + (s.account == part.account)) for s in shares]
        assert abs(100 * shares[1].claimed - 3 * returned) < 100
