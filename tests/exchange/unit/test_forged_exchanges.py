"""An exchange's record is broken unless its transaction is exactly what its rate gives."""

import pytest
from msgspec.structs import replace

from counterfoil_service.domain.posting.posting import Line
from counterfoil_service.features.exchange.model import PostExchange, Rounding
from counterfoil_service.features.exchange.rates import RecordRate
from tests.support.memory_ledger import refused


@pytest.mark.parametrize(
    "changes",
    [
        {"remainder": "0"},
        {"rounding": Rounding.UP},
        {"rounding": Rounding.DOWN},
        {"given_currency": "EUR"},
        {"rate": {"rate": "1.09", "id": ""}},
        {"rate": {"quote": "GBP", "id": ""}},
        {"rate": {"id": "rate_1_00000000"}},
    ],
)
def test_a_price_that_does_not_match_the_transaction_is_a_broken_record(ledger, changes):
    ledger.open("euros", currency="EUR")
    ledger.write(RecordRate, "EUR", "USD", "1.08", "ECB")
    command = PostExchange(Line("cash", "-100"), "euros", idempotency_key="fx")
    honest = ledger.read(command.decide, ledger.writer())
    if "rate" in changes:
        changes = {"rate": replace(honest.rate, **changes["rate"])}
    with refused("BROKEN_RECORD"):
        ledger.forge(replace(honest, **changes))
    ledger.forge(honest)
    with refused("BROKEN_RECORD"):
        ledger.forge(honest)
