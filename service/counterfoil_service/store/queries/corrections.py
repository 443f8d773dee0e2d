"""Reads the words that replacements with no description take from their originals."""

from collections import defaultdict
from collections.abc import AsyncIterator, Iterable, Mapping
from typing import TypeVar

from counterfoil.proof.statements import describe_correction
from counterfoil_service.domain.chain.book import Ledger
from counterfoil_service.domain.chain.errors import BrokenRecord
from counterfoil_service.domain.chain.records import position_of
from counterfoil_service.domain.posting.corrections import MAX_ORIGINALS, BlankCorrection
from counterfoil_service.domain.posting.transactions import Transaction
from counterfoil_service.store.postgres.database import Connection
from counterfoil_service.store.queries.records import read_records

K = TypeVar("K")


async def describe_corrections(
    connection: Connection, ledger: Ledger, corrections: Mapping[K, BlankCorrection]
) -> dict[K, str]:
    """Returns the description to show for each correction."""
    names = await name_originals(connection, ledger, corrections)
    return {key: describe_correction(name) for key, name in names.items()}


async def name_originals(
    connection: Connection, ledger: Ledger, corrections: Mapping[K, BlankCorrection]
) -> dict[K, str]:
    """Returns the words of each correction's nearest original that has any, or else an id."""
    names = {key: correction.replaces for key, correction in corrections.items()}
    unread = dict(names)
    for _ in range(MAX_ORIGINALS):
        wanted: defaultdict[int, list[K]] = defaultdict(list)
        for key, id in unread.items():
            wanted[position_of(id)].append(key)
        unread = {}
        async for position, original in transactions_at(connection, ledger, wanted):
            for key in wanted[position]:
                if words := corrections[key].words_in(original):
                    names[key] = words
                elif original.replaces:
                    unread[key] = original.replaces
    return names


async def transactions_at(
    connection: Connection, ledger: Ledger, positions: Iterable[int]
) -> AsyncIterator[tuple[int, Transaction]]:
    """Yields each position with its transaction. Records can be large, so it reads by the page."""
    unread = set(positions)
    while unread:
        records = await read_records(connection, ledger, unread)
        if not records:
            raise BrokenRecord(f"record {min(unread)} is missing; run Verify")
        for record in records:
            if not isinstance(record.event, Transaction):
                raise BrokenRecord(f"record {record.position} is not a transaction; run Verify")
            unread.remove(record.position)
            yield record.position, record.event
