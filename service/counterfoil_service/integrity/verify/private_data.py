"""Checks stored private data against the hashes in the records. No finding quotes a value."""

from collections import Counter
from collections.abc import Mapping, Sequence

from counterfoil_service.domain.chain.book import Ledger
from counterfoil_service.domain.chain.private_data import PrivateDataState, Remains
from counterfoil_service.domain.chain.records import Event, Record, RecordKey
from counterfoil_service.integrity.verify.findings import Damage, Finding
from counterfoil_service.store.postgres.database import Connection
from counterfoil_service.store.queries.private_data import private_rows_by_position, read_remains

_DAMAGE = {
    PrivateDataState.MISSING: (
        Damage.PRIVATE_DATA_MISSING,
        "its private data is gone, but was not erased",
    ),
    PrivateDataState.CHANGED: (
        Damage.PRIVATE_DATA_CHANGED,
        "its private data does not match its hash",
    ),
}


def finding_for(ledger: Ledger, position: int, state: PrivateDataState) -> Finding | None:
    """Returns the finding for a state that is damage, or None for one that is not."""
    return Finding(ledger.name, position, *_DAMAGE[state]) if state in _DAMAGE else None


async def check_private_data(
    connection: Connection,
    ledger: Ledger,
    records: Sequence[Record[Event]],
    keys: Mapping[str, RecordKey],
) -> tuple[list[Finding], Counter[PrivateDataState]]:
    """Checks consecutive records. Returns the findings, and how many records are in each state."""
    findings: list[Finding] = []
    states: Counter[PrivateDataState] = Counter()
    if not records:
        return findings, states
    stored = await read_remains(connection, ledger, records)
    # This is read after the erasures, so it cannot list data that one of them has just deleted.
    span = records[0].position - 1, records[-1].position
    holding = await private_rows_by_position(connection, ledger, *span)
    for record in records:
        position, remains = record.position, stored.get(record.position)
        if remains:
            states[state := remains.state(record, keys)] += 1
            findings += filter(None, [finding_for(ledger, position, state)])
        if message := _surplus(remains, holding[position]):
            findings.append(Finding(ledger.name, position, Damage.PRIVATE_DATA_EXTRA, message))
    return findings, states


def _surplus(remains: Remains | None, rows: int) -> str:
    """Says why a record should not have this many private rows, or returns an empty string."""
    if rows and (remains is None or remains.erasure):
        problem = "it was erased" if remains else "the record carries none"
        return f"private data, or a note that it was dropped, is stored although {problem}"
    return "private data is stored beside a note that it was dropped" if rows > 1 else ""
