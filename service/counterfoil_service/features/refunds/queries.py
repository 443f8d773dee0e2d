"""Queries about refunds."""

from datetime import datetime

import msgspec

from counterfoil_service.domain.chain.book import Ledger
from counterfoil_service.features.payments.step_queries import Period, current
from counterfoil_service.features.refunds.model import IN_FLIGHT, RefundRow
from counterfoil_service.store.postgres.database import Connection
from counterfoil_service.store.postgres.tables import Filter


class Timeliness(msgspec.Struct, frozen=True):
    """Refunds by outcome. Each is in exactly one count."""

    completed_in_time: int
    completed_late: int
    overdue: int
    pending: int
    failed: int
    withdrawn: int

    @property
    def share_in_time(self) -> float | None:
        """Among those that were completed, or should have been by now."""
        judged = self.completed_in_time + self.completed_late + self.overdue
        return self.completed_in_time / judged if judged else None


def overdue_at(where: Filter, time: datetime) -> None:
    where.add("state = ANY({}) AND due_time < {}", IN_FLIGHT, time)


async def count_overdue(
    connection: Connection, ledger: Ledger, position: int, time: datetime
) -> int:
    overdue_at(where := current(RefundRow, ledger, position, (None, None)), time)
    query = f"SELECT count(*) FROM ledger.refunds {where}"
    return int(await connection.fetchval(query, *where.arguments))


async def timeliness(
    connection: Connection,
    ledger: Ledger,
    position: int,
    time: datetime,
    period: Period = (None, None),
) -> Timeliness:
    """The refunds requested in a period, as recorded up to a position and judged at a time."""
    where = current(RefundRow, ledger, position, period)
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
