"""Compares each step that moves money with the entries of its transaction.

A step is a change to a payment, refund, dispute or invoice. It is tied if the record before it is
the transaction that it names, and that transaction balances, posts the step's amount to the step's
account, and has the step's date. A step that is not tied is a difference.

Money that a gateway has already paid may be dated later than its step, because the step's day may
have been closed. These queries accept any later date. The exact one is checked by
`two_step.check_posted`, which the writer and Verify run.

A report's checker knows only the kinds in `TieKind`. So a returned payment is a payment with a
negative amount, and a dispute that is won after its loss is a dispute with a negative amount. A
payment with several sources is compared with all the entries on its sources' side.
"""

from typing import Any, get_args

from counterfoil.proof.month_ends import DEBITING, Tie, TieKind, TieTotal
from counterfoil_service.domain.accounts.dates import Span
from counterfoil_service.domain.accounts.periods import CLOSED_PERIODS_NAME
from counterfoil_service.domain.chain.book import Ledger
from counterfoil_service.domain.chain.money import from_minor
from counterfoil_service.store.postgres.database import Connection

PAGE_STEPS = 2_000

_REFUNDS_OR_DISPUTES = """
    SELECT position, coalesce(payment.effective_time, time) AS time, '{kind}' AS kind, id,
        {transaction_id} AS transaction_id, payment.debit_account AS account, currency, scale,
        {amount} AS amount, payment.sources <> '' AS has_sources
    FROM ledger.{kind}s AS step LEFT JOIN LATERAL (
        SELECT debit_account, effective_time, sources FROM ledger.payments
        WHERE ledger_id = $1 AND position = step.position LIMIT 1
    ) AS payment ON true
    WHERE ledger_id = $1 AND action IN ({actions})
"""
STEPS_BY_TABLE = {
    "payments": """
        SELECT position, coalesce(effective_time, time) AS time, 'payment' AS kind, id,
            CASE action WHEN 'settle' THEN transaction_id ELSE return_transaction_id END
                AS transaction_id,
            debit_account AS account, currency, scale,
            CASE action WHEN 'settle' THEN coalesce(step_amount, captured) ELSE -step_amount END
                AS amount,
            sources <> '' AS has_sources
        FROM ledger.payments WHERE ledger_id = $1 AND action IN ('settle', 'return')
    """,
    "refunds": _REFUNDS_OR_DISPUTES.format(
        kind="refund", actions="'complete'", transaction_id="transaction_id", amount="amount"
    ),
    "disputes": _REFUNDS_OR_DISPUTES.format(
        kind="dispute",
        actions="'lose', 'recover'",
        transaction_id="coalesce(nullif(recovery_transaction_id, ''), transaction_id)",
        amount="CASE action WHEN 'lose' THEN amount ELSE -amount END",
    ),
    # This leaves out changes whose source is a payment. Applying or removing a payment posts
    # nothing, and the transaction that reopens an invoice is tied as a refund or dispute.
    "invoices": """
        SELECT position, effective_time AS time, kind,
            CASE action WHEN 'credit' THEN cause_id ELSE id END AS id, transaction_id,
            receivable_account AS account, currency, scale, change * sign AS amount,
            false AS has_sources
        FROM ledger.invoices JOIN (VALUES
            ('issue', 'invoice', 1), ('pay', 'receipt', -1),
            ('remove_payment', 'removed_receipt', 1), ('credit', 'credit_note', -1),
            ('write_off', 'write_off', -1), ('void', 'voided_invoice', -1)
        ) AS kinds (action, kind, sign) USING (action)
        WHERE ledger_id = $1 AND change <> 0 AND source_id NOT LIKE 'pay%'
    """,
}
_KINDS = get_args(TieKind)
_PAID_BY_A_GATEWAY = ("payment", "refund", "dispute")


def _compare_with_entries(steps: str) -> str:
    """Wraps a query for steps in one that adds what each step posted, and whether it is tied."""
    side = f"CASE WHEN kind IN {DEBITING} THEN 1 ELSE -1 END"
    return f"""
        SELECT step.*, posted, due.posting_time, (
            posted = step.amount AND balances
            AND earliest = due.posting_time AND latest = due.posting_time
            AND split_part(transaction_id, '_', 2) = (step.position - 1)::text
        ) IS TRUE AS tied
        FROM ({steps}) AS step, LATERAL (
            SELECT
                coalesce(sum(entry.amount) FILTER (WHERE (
                    SELECT currency = step.currency AND CASE
                        WHEN has_sources THEN sign(entry.amount) = sign(step.amount) * {side}
                        ELSE name = step.account
                    END FROM ledger.accounts WHERE ledger_id = $1 AND position = entry.account_id
                )), 0) * {side} AS posted,
                sum(entry.amount) = 0 AS balances,
                min(entry.effective_time) AS earliest, max(entry.effective_time) AS latest
            FROM ledger.entries AS entry
            WHERE entry.ledger_id = $1 AND entry.position = step.position - 1
        ) AS entries, LATERAL (
            SELECT CASE WHEN kind IN {_PAID_BY_A_GATEWAY} THEN greatest(step.time, earliest)
                ELSE step.time END AS posting_time
        ) AS due
    """


# A step from before a span can post into it only if a closed period ends within the span. This
# finds the first record that closed such a period, so that earlier steps need not be read.
_FIRST_CLOSING = f"""
    SELECT min(position) FROM ledger.settings, jsonb_array_elements(value::jsonb) AS closed
    WHERE ledger_id = $1 AND name = '{CLOSED_PERIODS_NAME}'
        AND (closed ->> 1)::timestamptz >= $2 AND (closed ->> 1)::timestamptz < $3
"""
_CANDIDATES = f"""
    SELECT * FROM ({" UNION ALL ".join(STEPS_BY_TABLE.values())}) AS step
    WHERE position <= $2 AND time < $4 AND (time >= $3 OR position > $5)
"""
_IN_SPAN = f"""
    SELECT * FROM ({_compare_with_entries(_CANDIDATES)}) AS tie
    WHERE posting_time >= $3 AND posting_time < $4
"""
_TOTALS = f"""
    SELECT kind, currency, max(scale) AS scale, count(*), sum(amount) AS amount,
        sum(posted) AS posted, count(*) FILTER (WHERE NOT tied) AS differences
    FROM ({_IN_SPAN}) AS tie GROUP BY kind, currency
"""
_LISTED = f"""
    SELECT * FROM (
        SELECT * FROM ({_IN_SPAN}) AS tie
        ORDER BY tied, row_number() OVER (
            PARTITION BY tied, kind, currency ORDER BY amount DESC, position
        ), position LIMIT $6
    ) AS listed ORDER BY position
"""


async def tie_totals(
    connection: Connection, ledger: Ledger, position: int, span: Span
) -> list[TieTotal]:
    """Totals, by kind and currency, the steps whose transactions are dated in a span."""
    closing = await connection.fetchval(_FIRST_CLOSING, ledger.id, *span)
    rows = await connection.fetch(_TOTALS, ledger.id, position, *span, closing)
    totals = [
        TieTotal(count=row["count"], differences=row["differences"], **_figures(row))
        for row in rows
    ]
    return sorted(totals, key=lambda total: (_KINDS.index(total.kind), total.currency))


async def list_ties(
    connection: Connection, ledger: Ledger, position: int, span: Span, limit: int
) -> tuple[list[Tie], list[Tie]]:
    """Returns the steps of a span that are tied, and those that are not.

    If there are more than `limit` in all, differences are chosen first, and then the largest
    amounts of each kind and currency.
    """
    closing = await connection.fetchval(_FIRST_CLOSING, ledger.id, *span)
    rows = await connection.fetch(_LISTED, ledger.id, position, *span, closing, limit)
    return [_tie(row) for row in rows if row["tied"]], [_tie(r) for r in rows if not r["tied"]]


async def next_differences(
    connection: Connection, ledger: Ledger, table: str, after: int
) -> tuple[dict[int, Tie], int | None]:
    """Checks one page of a table's steps.

    Returns the differences by position, and the position that the next page starts after. That
    position is None on the last page.
    """
    page = f"SELECT * FROM ({STEPS_BY_TABLE[table]}) AS step WHERE position > $2 ORDER BY position"
    rows = await connection.fetch(
        _compare_with_entries(f"{page} LIMIT {PAGE_STEPS}"), ledger.id, after
    )
    end = max(row["position"] for row in rows) if len(rows) == PAGE_STEPS else None
    return {row["position"]: _tie(row) for row in rows if not row["tied"]}, end


def _tie(row: Any) -> Tie:
    account = row["account"] or ""
    return Tie(id=row["id"], transaction_id=row["transaction_id"], account=account, **_figures(row))


def _figures(row: Any) -> dict[str, Any]:
    amounts = {name: from_minor(int(row[name]), row["scale"]) for name in ("amount", "posted")}
    return {"kind": row["kind"], "currency": row["currency"], **amounts}
