"""The RPCs for rates and exchanges: their fields, and the queries behind them."""

import pytest

from tests.support.api import day, race, refused


@pytest.fixture
def api(api):
    api.open("euros", currency="EUR")
    return api


def record(api, base, quote, rate, time="2025-01-01", **fields):
    fields = {"source": "ECB", "effective_time": day(time)} | fields
    return api.RecordRate(base=base, quote=quote, rate=rate, **fields).rate


def buy_euros(api, **fields):
    return api.PostExchange(debit_account="euros", credit_account="cash", **fields).exchange


def test_an_exchange_is_one_transaction_that_balances_in_each_currency(api):
    rate = record(api, "eur", "usd", "1.0800")
    exchange = buy_euros(api, credit_amount="100", idempotency_key="fx", metadata={"desk": "1"})
    posted = api.GetTransaction(transaction_id=exchange.transaction.id).transaction
    assert [(entry.account, entry.debit, entry.credit) for entry in posted.entries] == [
        ("cash", "", "100.00"),
        ("trading:USD", "100.00", ""),
        ("trading:EUR", "", "92.59"),
        ("euros", "92.59", ""),
    ]
    assert (exchange.applied.rate, exchange.applied.inverted) == (rate, True)
    assert (exchange.debit_amount, exchange.remainder) == ("92.59", "7/2700")
    assert dict(posted.metadata) == {
        "desk": "1",
        "exchange.rate": "1 EUR = 1.08 USD",
        "exchange.source": "ECB",
        "exchange.rounding": "half_even",
        "exchange.remainder": "7/2700",
    }
    record(api, "EUR", "USD", "2")
    again = buy_euros(api, credit_amount="100.0", idempotency_key="fx", metadata={"desk": "1"})
    assert again == exchange == api.GetExchange(transaction_id=posted.id).exchange
    reversal = api.Reverse(transaction_id=posted.id, reason="cancelled").transaction
    assert [api.balance(name) for name in ("euros", "trading:EUR", "cash")] == ["0.00"] * 3
    with refused("EXCHANGE_NOT_FOUND"):
        api.GetExchange(transaction_id=reversal.id)
    assert api.findings() == []


def test_the_caller_may_give_a_rate_and_a_rounding_for_one_exchange(api):
    for amount, rounding, converted in [
        ("0.05", "UNSPECIFIED", "0.02"),
        ("0.07", "HALF_EVEN", "0.04"),
        ("0.05", "HALF_UP", "0.03"),
        ("0.07", "DOWN", "0.03"),
        ("0.01", "UP", "0.01"),
    ]:
        deal = {"rate": "0.5", "rate_source": "broker", "rounding": f"ROUNDING_{rounding}"}
        assert buy_euros(api, debit_amount=amount, **deal).credit_amount == converted
    assert not api.ListRates().rates
    assert api.findings() == []


def test_the_rate_in_effect_is_the_latest_of_either_direction(api):
    def in_effect(time, **fields):
        applied = api.GetRate(base="EUR", quote="USD", as_of=day(time), **fields).applied
        return applied.rate.rate, applied.inverted

    record(api, "EUR", "USD", "1.3", "2025-03-01")
    record(api, "USD", "EUR", "0.7", "2025-03-01")
    record(api, "EUR", "USD", "1.1", "2025-01-01")
    position = api.head().position
    record(api, "EUR", "USD", "1.2", "2025-01-01")
    record(api, "USD", "EUR", "0.8", "2025-02-01")
    assert in_effect("2025-01-31") == ("1.2", False)
    assert in_effect("2025-01-31", at_position=position) == ("1.1", False)
    assert in_effect("2025-02-01") == ("0.8", True)
    assert in_effect("2025-03-01") == ("1.3", False)
    with refused("RATE_NOT_FOUND"):
        in_effect("2024-12-31")
    backdated = buy_euros(api, debit_amount="8", effective_time=day("2025-02-10"))
    assert backdated.credit_amount == "10.00"
    assert [rate.rate for rate in api.ListRates(base="usd").rates] == ["0.7", "0.8"]


def test_exchanges_that_race_with_new_rates_verify(both):
    api = both[0]
    record(api, "EUR", "USD", "1")
    calls = []
    for number in range(20):
        server = both[number % 2]
        calls.append(lambda s=server, n=number: record(s, "EUR", "USD", f"1.{n:02}"))
        calls.append(lambda s=server: buy_euros(s, debit_amount="100"))
    race(calls)
    assert api.balance("euros") == "2000.00"
    assert api.findings() == []


def test_a_refused_exchange_or_rate_writes_nothing(api):
    deal = {"rate": "0.1", "rate_source": "broker"}
    api.ClosePeriod(period="2024")
    head = api.head()
    for fields, reason in [
        ({"debit_amount": "1"}, "RATE_NOT_FOUND"),
        ({"debit_amount": "1", "credit_amount": "1"}, "INVALID_ARGUMENT"),
        ({"debit_amount": "1", **deal, "rate": "0"}, "INVALID_AMOUNT"),
        ({"debit_amount": "1", **deal, "effective_time": day("2024-05-01")}, "PERIOD_CLOSED"),
    ]:
        with refused(reason):
            buy_euros(api, **fields)
    with refused("INVALID_ARGUMENT", "source is required"):
        record(api, "EUR", "USD", "1", source="")
    assert api.head() == head
