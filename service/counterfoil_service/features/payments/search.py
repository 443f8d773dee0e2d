"""Finds payments, refunds and invoices by their metadata or by a gateway reference."""

from collections.abc import Awaitable, Callable
from typing import Any, TypeVar

from counterfoil_service.domain.chain import limits
from counterfoil_service.domain.chain.book import Ledger
from counterfoil_service.domain.chain.metadata import has_metadata
from counterfoil_service.domain.chain.records import Event, Record, position_of
from counterfoil_service.rpc.calls import Call
from counterfoil_service.rpc.fields import metadata_filter
from counterfoil_service.rpc.paging import Page
from counterfoil_service.store.postgres.database import Connection
from counterfoil_service.store.postgres.tables import Filter
from counterfoil_service.store.queries.metadata_index import Indexed, metadata_sources
from counterfoil_service.store.queries.records import head_position
from counterfoil_service.store.queries.searching import Found, Span, search_records

T = TypeVar("T")


async def reference_holders(
    connection: Connection, ledger: Ledger, prefix: str, reference: str
) -> list[str]:
    """Returns the id of every payment, or every refund, that has had a gateway reference."""
    limits.check_text("gateway_reference", reference)
    query = "SELECT DISTINCT id FROM ledger.gateway_references WHERE ledger_id = $1 AND name = $2"
    return [id for (id,) in await connection.fetch(query, ledger.id, f"{prefix}:{reference}")]


async def filter_by_reference(
    connection: Connection, ledger: Ledger, where: Filter, prefix: str, reference: str
) -> None:
    """Narrows a filter to the payments or refunds that have had a reference, if one is given."""
    if reference:
        ids = await reference_holders(connection, ledger, prefix, reference)
        where.add("created = ANY({})", [position_of(id) for id in ids])


async def find_by_metadata(
    call: Call,
    connection: Connection,
    ledger: Ledger,
    kind: Indexed,
    request: Any,
    page: Page[int],
    where: Filter,
    read: Callable[[Filter, int, int], Awaitable[list[T]]],
) -> Found[T, int]:
    """Returns the next page of a list, narrowed to the request's metadata if it has any.

    `read` takes a filter, the key after which to start and a limit, and returns rows in order of
    creation. With metadata, a page's key must be the position of creation.
    """
    if not (metadata := metadata_filter(request)):
        return Found(await read(where, page.after, page.limit))

    async def select(records: list[Record[Any]]) -> list[T]:
        matching = [each for each in records if has_metadata(_metadata(each), metadata)]
        narrowed = where.copy()
        if kind is Indexed.INVOICE:  # Invoices are indexed by their numbers.
            narrowed.add("number = ANY({})", [each.event.number for each in matching])
        else:
            narrowed.add("created = ANY({})", [each.position for each in matching])
        return await read(narrowed, 0, page.limit)

    span = Span.of_page(page.after, await head_position(connection, ledger))
    sources = metadata_sources(connection, ledger, kind, metadata)
    return await search_records(
        connection, ledger, span, sources, select, limit=page.limit, deadline=call.search_deadline()
    )


def _metadata(record: Record[Event]) -> dict[str, str] | None:
    """An invoice keeps its metadata among its terms."""
    return getattr(getattr(record.event, "terms", record.event), "metadata", None)
