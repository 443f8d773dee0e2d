"""Books that hold every kind of record. Each module's `write(api)` adds those of one feature."""

from tests.support.samples import (
    access,
    clock,
    invoices,
    ledger,
    month_ends,
    packets,
    payments,
    proofs,
    reconciliation,
    reports,
    rules,
)

SAMPLES = [
    access,
    clock,
    invoices,
    ledger,
    month_ends,
    packets,
    payments,
    proofs,
    reconciliation,
    reports,
    rules,
]


def write_all(api, server):
    api.set_up()
    api.server = server
    for sample in SAMPLES:
        sample.write(api)
