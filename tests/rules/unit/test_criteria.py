"""Which criteria a rule may have."""

import pytest

from counterfoil_service.domain.chain.errors import Refusal
from counterfoil_service.domain.rules.policies import DraftRule
from tests.support.ruling_in_memory import criteria


@pytest.mark.parametrize(
    ("given", "message"),
    [
        (criteria("max_amount", amount="5"), "needs currency"),
        (criteria("max_amount", amount="5.001", currency="USD"), "decimals"),
        (criteria("max_amount", amount="5", currency="XYZ"), "not an ISO"),
        (criteria("max_amount", amount="5", currency="USD", count=1), "takes no count"),
        (criteria("max_count", count=1), "needs day_offset or window_seconds"),
        (criteria("max_count", count=-1, window_seconds=5), "more than zero"),
        (criteria("max_count", count=1, window_seconds=2**62), "366 days"),
        (criteria("max_count", count=1, day_offset="CET"), "must be like"),
        (criteria("max_count", count=1, day_offset="+00:00", window_seconds=5), "not both"),
        (criteria("only_with", counterparties=["a*b"]), "only at the end"),
        (criteria("only_with", counterparties=[f"{n:099}" for n in range(99)]), "limit is 8,192"),
        (criteria("never_with", "exclude", counterparties=["bob"]), "needs accounts"),
    ],
)
def test_invalid_criteria_are_refused(ledger, given, message):
    head = ledger.book.head
    with pytest.raises(Refusal, match=message) as caught:
        ledger.write(DraftRule, "r", given)
    assert caught.value.code == "INVALID_ARGUMENT"
    assert ledger.book.head == head
