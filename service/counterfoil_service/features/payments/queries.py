"""Queries about payments."""

from datetime import datetime

from counterfoil_service.features.payments.model import HOLDING, PaymentRow, PaymentState
from counterfoil_service.features.payments.step_queries import read_page
from counterfoil_service.store.postgres.database import Connection
from counterfoil_service.store.postgres.tables import Filter

_SIDES = (
    "debit_account = {}",
    "credit_account = {}",
    "created IN (SELECT position FROM ledger.payment_sources "
    "WHERE ledger_id = $1 AND account = {} AND line > 0)",
)
"""The ways in which a payment can name an account. Its first source is its debit account."""


def filter_by_state(where: Filter, state: PaymentState, time: datetime) -> None:
    """Narrows a filter to the payments that are in a state at a time, as `state_at` decides."""
    if state is PaymentState.EXPIRED:
        where.add("state = ANY({}) AND expire_time <= {}", HOLDING, time)
    elif state in HOLDING:
        where.add("state = {} AND (expire_time IS NULL OR expire_time > {})", state, time)
    elif state in (PaymentState.SETTLED, PaymentState.PARTIALLY_SETTLED):
        where.add(
            "state = 'settled' AND (keep_open AND (expire_time IS NULL OR expire_time > {})) = {}",
            time,
            state is PaymentState.PARTIALLY_SETTLED,
        )
    else:
        where.add("state = {}", state)


async def list_payments(
    connection: Connection, account: str, where: Filter, after: int, limit: int
) -> list[PaymentRow]:
    """Returns a page of payments. With `account`, only those that debit or credit it.

    The sides are queried separately, because with an OR Postgres would sort all of the
    account's payments.
    """
    if not account:
        return await read_page(connection, PaymentRow, where, after, limit)
    found: list[PaymentRow] = []
    for condition in _SIDES:
        side = where.copy()
        side.add(condition, account)
        found += await read_page(connection, PaymentRow, side, after, limit)
    return sorted(found, key=lambda payment: payment.created)[:limit]
