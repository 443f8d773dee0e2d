"""Books that hold every kind of record. Each module's `write(api)` adds those of one feature."""

from tests.support.harness import wait_until
from tests.support.samples import (
    access,
    allocations,
    clock,
    erasure,
    gateway_facts,
    holds,
    invoices,
    ledger,
    month_ends,
    packets,
    payments,
    proofs,
    reconciliation,
    reports,
    rules,
    search,
    transfers,
)

SAMPLES = [
    access,
    allocations,
    clock,
    erasure,
    gateway_facts,
    holds,
    invoices,
    ledger,
    month_ends,
    packets,
    payments,
    proofs,
    reconciliation,
    reports,
    rules,
    search,
    transfers,
]


def write_all(api, server):
    """Writes every sample. Afterwards the server has nothing of its own left to record."""
    api.set_up()
    api.server = server
    transfers.unbalance_and_put_right(api)  # The monitor recovers while the samples are written.
    for sample in SAMPLES:
        sample.write(api)
    wait_until(
        lambda: not any("clearing" in each for each in api.GetIntegrityStatus().problems),
        "the monitor to find that the clearing accounts agree",
    )
