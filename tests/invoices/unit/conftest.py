"""The accounts that invoices need."""

import pytest

from tests.support.invoicing import open_accounts


@pytest.fixture
def ledger(ledger):
    return open_accounts(ledger)
