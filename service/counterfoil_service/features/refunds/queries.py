"""Queries about refunds."""

from datetime import datetime

import msgspec

from counterfoil_service.domain.chain.book import Ledger
from counterfoil_service.features.payments.step_queries import Period, newest_steps
from counterfoil_service.features.refunds.model import IN_FLIGHT, RefundRow
from counterfoil_service.store.postgres.database import Connection
from counterfoil_service.store.postgres.tables import Filter


class Timeliness(msgspec.Struct, frozen=True):
    """The number of refunds with each outcome. Each refund is in exactly one count."""

    completed_in_time: int
    completed_late: int
    overdue: int
    pending: int
    failed: int
    withdrawn: int

    @property
    def share_in_time(self) -> float | None:
        """The fraction completed in time, of the refunds that are completed or overdue."""
        total = self.completed_in_time + self.completed_late + self.overdue
        return self.completed_in_time / total if total else None


def filter_overdue(where: Filter, time: datetime) -> None:
    where.add("state = ANY({}) AND due_time < {}", IN_FLIGHT, time)


async def count_overdue(
    connection: Connection, ledger: Ledger, position: int, time: datetime
) -> int:
    where = newest_steps(RefundRow, ledger, position, (None, None))
    filter_overdue(where, time)
    query = f"SELECT count(*) FROM ledger.refunds {where}"
    return int(await connection.fetchval(query, *where.arguments))


async def count_by_timeliness(
    connection: Connection,
    ledger: Ledger,
    position: int,
    time: datetime,
    period: Period = (None, None),
) -> Timeliness:
    """Counts refunds requested in a period, as of a position. `time` decides what is overdue."""
    where = newest_steps(RefundRow, ledger, position, period)
    in_flight, now = where.parameter(IN_FLIGHT), where.parameter(time)
    (counts,) = await connection.fetch(
        f"""
        SELECT
            count(*) FILTER (WHERE state = 'refunded' AND time <= due_time),
            count(*) FILTER (WHERE state = 'refunded' AND time > due_time),
            count(*) FILTER (WHERE state = ANY({in_flight}) AND due_time < {now}),
            count(*) FILTER (WHERE state = ANY({in_flight}) AND due_time >= {now}),
            count(*) FILTER (WHERE state = 'failed'),
            count(*) FILTER (WHERE state IN ('rejected', 'cancelled'))
        FROM ledger.refunds {where}
        """,
        *where.arguments,
    )
    return Timeliness(*counts)
