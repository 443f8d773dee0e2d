"""The payment that these tests refund."""

import pytest

from tests.support.paying_in_memory import settled, splits


@pytest.fixture
def payment(ledger):
    """Alice had 500 and has paid 100: 90 to bob and 10 to income."""
    ledger.post("cash", "alice", "500")
    return settled(ledger, splits=splits(income="10"))
