"""Queries about evidence packets."""

import re
from datetime import datetime

from counterfoil_service.domain.chain.book import Ledger
from counterfoil_service.features.packets.model import PacketRow, PacketState, PacketType
from counterfoil_service.store.postgres.database import Connection
from counterfoil_service.store.postgres.tables import END_OF_CHAIN, Filter, table

_PACKETS = table(PacketRow)
_REFERENCE = re.compile(r"PKT-([0-9]{1,18})", re.IGNORECASE)


async def position_of_reference(connection: Connection, ledger: Ledger, text: str) -> int | None:
    """Where the packet with a reference such as `PKT-000007` was created, if there is one."""
    match = _REFERENCE.fullmatch(text)
    query = "SELECT id FROM ledger.packets WHERE ledger_id = $1 AND number = $2 AND id = position"
    return await connection.fetchval(query, ledger.id, int(match[1])) if match else None


async def packet_history(
    connection: Connection, ledger: Ledger, id: int, through: int = END_OF_CHAIN
) -> list[PacketRow]:
    """Oldest first. The limit on deliveries and shares bounds it."""
    clauses = "WHERE ledger_id = $1 AND id BETWEEN $2 AND $2 AND position <= $3"
    return await _PACKETS.select(
        connection, f"{clauses} ORDER BY id, position", ledger.id, id, through
    )


async def list_packets(
    connection: Connection,
    ledger: Ledger,
    *,
    after: int,
    account: str,
    state: PacketState | None,
    type: PacketType | None,
    limit: int,
) -> list[PacketRow]:
    """The newest row of each packet, in the order of their making."""
    where = Filter.of(ledger)
    where.add("id > {}", after)
    where.add_if("state = {}", state)
    where.add_if("type = {}", type)
    where.add_if(
        "id IN (SELECT position FROM ledger.packet_accounts WHERE ledger_id = $1 AND account = {})",
        account,
    )
    where.add(
        "NOT EXISTS (SELECT FROM ledger.packets AS later WHERE later.ledger_id = $1 "
        "AND later.ledger_id = packets.ledger_id AND later.id = packets.id "
        "AND later.position > packets.position)"
    )
    clauses = f"{where} ORDER BY id LIMIT {limit:d}"
    return await _PACKETS.select(connection, clauses, *where.arguments)


async def revoked_shares(
    connection: Connection, after: tuple[int, int], limit: int, now: datetime
) -> list[tuple[Ledger, int, bytes]]:
    """The ledger, position and token hash of the revocations after a ledger id and a position.

    An expired share opens nothing, so leaving those out bounds this to a year's revocations.
    """
    rows = await connection.fetch(
        "SELECT ledger_id, name, uid, share.position, token_hash "
        "FROM ledger.packet_shares AS share JOIN ledger.ledgers USING (ledger_id) "
        "WHERE revoked AND expire_time > $4 AND (ledger_id, share.position) > ($1, $2) "
        "ORDER BY ledger_id, share.position LIMIT $3",
        *after,
        limit,
        now,
    )
    return [(Ledger(id, name, uid), position, hash) for id, name, uid, position, hash in rows]
