"""Lists every operation of the soak, and the RPCs that no operation calls."""

from tests.soak.work import (
    accounts,
    allocations,
    audit,
    bulk,
    changes,
    clocks,
    disputes,
    erasure,
    evidence,
    exchange,
    gateway_facts,
    holds,
    integrity,
    invoices,
    keys,
    ledgers,
    maintenance,
    minimums,
    month_ends,
    packets,
    payments,
    periods,
    postings,
    reconciliation,
    refunds,
    reports,
    rules,
    search,
    transfers,
)

FEATURES = [
    ledgers,
    accounts,
    bulk,
    postings,
    minimums,
    allocations,
    payments,
    holds,
    refunds,
    disputes,
    gateway_facts,
    transfers,
    invoices,
    search,
    erasure,
    exchange,
    rules,
    periods,
    reports,
    reconciliation,
    packets,
    month_ends,
    evidence,
    changes,
    audit,
    integrity,
    keys,
    clocks,
    maintenance,
]

LEFT_OUT = {}
"""Each RPC that the soak never calls, with the reason."""

OPERATIONS = {
    f"{feature.__name__.rpartition('.')[2]}.{name}": function
    for feature in FEATURES
    for name, function in vars(feature).items()
    if hasattr(function, "cards") and function.__module__ == feature.__name__
}

DECK = [name for name, function in OPERATIONS.items() for _ in range(function.cards)]
