"""Rates, and transactions between two currencies."""

from tests.soak.books import SCALES
from tests.soak.work import operation
from tests.support.api import day

_ROUNDINGS = ("ROUNDING_HALF_EVEN", "ROUNDING_HALF_UP", "ROUNDING_DOWN", "ROUNDING_UP")


def record_a_rate(api, other, time):
    base, quote = api.chance.sample([api.currency, other], 2)
    rate = f"{api.chance.uniform(0.5, 2):.6f}"
    api.RecordRate(base=base, quote=quote, rate=rate, source="the bank", effective_time=time)


def _other_currency(api):
    return api.chance.choice([each for each in SCALES if each != api.currency])


def _exchange(api, other, **fields):
    return api.PostExchange(
        debit_account=api.any_accounts(1)[0],
        credit_account=f"{other}:bank",
        rounding=api.chance.choice(_ROUNDINGS),
        effective_time=api.any_time(),
        **{api.chance.choice(["debit_amount", "credit_amount"]): str(api.chance.randint(5, 99))},
        **fields,
    ).exchange


@operation(cards=2)
def exchange_at_a_recorded_rate(api):
    """Other callers may record rates for the same time, before and after this exchange."""
    other = _other_currency(api)
    record_a_rate(api, other, day("2000-01-01"))
    exchange = _exchange(api, other)
    record_a_rate(api, other, api.any_time())
    assert api.GetExchange(transaction_id=exchange.transaction.id).exchange == exchange
    api.GetRate(base=other, quote=api.currency)
    assert api.ListRates().rates


@operation()
def exchange_at_an_agreed_rate_and_reverse(api):
    exchange = _exchange(api, _other_currency(api), rate="1.2345", rate_source="a dealer")
    api.Reverse(transaction_id=exchange.transaction.id, reason="cancelled")
