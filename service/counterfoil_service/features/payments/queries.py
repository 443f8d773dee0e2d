"""Queries about payments."""

from datetime import datetime

from counterfoil_service.features.payments.model import HOLDING, PaymentRow, PaymentState
from counterfoil_service.features.payments.step_queries import page_of
from counterfoil_service.store.postgres.database import Connection
from counterfoil_service.store.postgres.tables import Filter


def in_state(where: Filter, state: PaymentState, time: datetime) -> None:
    """Narrows a search to the payments whose `state_at` a time is the given one."""
    if state is PaymentState.EXPIRED:
        where.add("state = ANY({}) AND expire_time <= {}", HOLDING, time)
    elif state in HOLDING:
        where.add("state = {} AND (expire_time IS NULL OR expire_time > {})", state, time)
    else:
        where.add("state = {}", state)


async def list_payments(
    connection: Connection, where: Filter, account: str, after: int, limit: int
) -> list[PaymentRow]:
    """An account's two sides are read apart, since an OR would sort all of its payments."""
    if not account:
        return await page_of(connection, PaymentRow, where, after, limit)
    found: list[PaymentRow] = []
    for column in ("debit_account", "credit_account"):
        side = Filter([*where.arguments], [*where.conditions])
        side.add(f"{column} = {{}}", account)
        found += await page_of(connection, PaymentRow, side, after, limit)
    return sorted(found, key=lambda payment: payment.created)[:limit]
