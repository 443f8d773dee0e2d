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
    """Returns the position of the record that created a packet such as `PKT-000007`, or None."""
    match = _REFERENCE.fullmatch(text)
    query = "SELECT id FROM ledger.packets WHERE ledger_id = $1 AND number = $2 AND id = position"
    return await connection.fetchval(query, ledger.id, int(match[1])) if match else None


async def packet_history(
    connection: Connection, ledger: Ledger, id: int, through: int = END_OF_CHAIN
) -> list[PacketRow]:
    """Returns a packet's rows, oldest first. The limit on deliveries and shares keeps them few."""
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
    """Returns the newest row of each matching packet, in the order the packets were created."""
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
    """Returns a page of revocations, each as its ledger, position and token hash.

    `after` is the ledger id and position at which the last page ended. Expired shares are left out,
    since they open nothing anyway. That keeps the total to about a year's revocations.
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
