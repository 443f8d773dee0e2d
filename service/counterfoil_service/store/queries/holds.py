"""Queries about the funds that are held."""

from collections.abc import Sequence
from datetime import datetime

from counterfoil_service.domain.accounts.accounts import AccountRow
from counterfoil_service.domain.accounts.holds import LOOK_AHEAD, ExpiredHolds, HoldRow, Holds
from counterfoil_service.domain.chain.book import Book, Ledger
from counterfoil_service.store.postgres.database import Connection
from counterfoil_service.store.postgres.tables import table

# Both queries add 0 to the position. That keeps the planner from using an index on the position, so
# it uses the index on the expiry time.
_EXPIRED = """
    SELECT coalesce(sum(amount), 0), coalesce(sum("count"), 0), (
        SELECT min(expire_time) FROM ledger.holds WHERE ledger_id = $1 AND account_id = $2
            AND expire_time > $4 AND expire_time <= $5 AND position + 0 <= $6
    )
    FROM ledger.holds WHERE ledger_id = $1 AND account_id = $2
        AND expire_time > $3 AND expire_time <= $4 AND position + 0 <= $6
"""


def held_query(account_id: str, position: str, time: str) -> str:
    """Returns a subquery for the `amount` that an account in ledger $1 has held at a position.

    What had expired by `time` is left out. The arguments are SQL expressions. The subquery has no
    row if the account has never had a hold.
    """
    return f"""
        SELECT last.held - CASE WHEN last.review_time <= {time} THEN (
            SELECT coalesce(sum(amount), 0) FROM ledger.holds
            WHERE ledger_id = $1 AND account_id = last.account_id
                AND expire_time > last.time AND expire_time <= {time} AND position + 0 <= {position}
        ) WHEN last.time > {time} THEN (
            -- What a clock that was ahead has expired is still held.
            SELECT -coalesce(sum(amount), 0) FROM ledger.holds
            WHERE ledger_id = $1 AND account_id = last.account_id
                AND expire_time > {time} AND expire_time <= last.time AND position + 0 <= {position}
        ) ELSE 0 END AS amount
        FROM ({table(HoldRow).newest_query(account_id, position)}) AS last
    """


_HELD = f"""
    SELECT wanted.id, held.amount FROM unnest($2::bigint[]) AS wanted (id),
    LATERAL ({held_query("wanted.id", "$3", "$4")}) AS held
"""


async def held_funds(
    connection: Connection,
    ledger: Ledger,
    accounts: Sequence[AccountRow],
    position: int,
    time: datetime,
) -> list[int]:
    """Returns each account's held amount at a position, less what had expired by `time`."""
    ids = [account.id for account in accounts]
    rows = await connection.fetch(_HELD, ledger.id, ids, position, time)
    held = {id: int(amount) for id, amount in rows}
    return [held.get(id, 0) for id in ids]


async def answer_expired_holds(question: ExpiredHolds, connection: Connection, book: Book) -> Holds:
    ((amount, count, next_time),) = await connection.fetch(
        _EXPIRED,
        book.ledger.id,
        question.account_id,
        question.after,
        question.through,
        question.through + LOOK_AHEAD,
        book.stored_position,
    )
    return Holds(int(amount), int(count), next_time)
