"""Describes, for a reader, the replacements that release 0.1.0 recorded with no description."""

from msgspec.structs import replace

from counterfoil_service.domain.chain.book import Ledger
from counterfoil_service.domain.chain.errors import BrokenRecord
from counterfoil_service.domain.chain.records import Event, Record, position_of
from counterfoil_service.domain.posting.corrections import name_original
from counterfoil_service.domain.posting.transactions import Transaction
from counterfoil_service.store.postgres.database import Connection
from counterfoil_service.store.queries.records import read_record


async def with_original_named(
    connection: Connection, ledger: Ledger, record: Record[Event]
) -> Record[Event]:
    """Returns a blank replacement as it would be described today, and any other record as it is.

    The result no longer matches its hash, so it must not go into evidence.
    """
    posted = record.event
    if not isinstance(posted, Transaction) or not posted.replaces or posted.description:
        return record
    original = await read_record(connection, ledger, position_of(posted.replaces))
    if not original or not isinstance(original.event, Transaction):
        raise BrokenRecord(f"the original of record {record.position} is missing; run Verify")
    named = name_original(posted, original.event)
    return replace(record, content=replace(record.content, event=named))
