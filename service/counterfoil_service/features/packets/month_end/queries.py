"""Reads a month's findings, and the proofs for the ties that they list."""

from contextlib import aclosing
from datetime import datetime
from typing import Literal

from msgspec.structs import asdict

from counterfoil.proof.month_ends import (
    DEBITING,
    DisclosedRecord,
    Findings,
    MonthEnd,
    Refunds,
    Tie,
    Verification,
)
from counterfoil.proof.packets import Tree, canonical_json, read_time, write_time
from counterfoil_service.domain.accounts.periods import CLOSED_PERIODS, with_span
from counterfoil_service.domain.chain.book import Ledger
from counterfoil_service.domain.chain.records import Event, position_of
from counterfoil_service.domain.chain.registry import open_record
from counterfoil_service.domain.posting.transactions import Transaction
from counterfoil_service.features.packets.month_end.model import (
    MAX_LISTED_TIES,
    Balances,
    MonthEndSubject,
)
from counterfoil_service.features.packets.month_end.tie_queries import list_ties, tie_totals
from counterfoil_service.features.packets.statements.queries import (
    disclose_entries,
    records_with_proofs,
)
from counterfoil_service.features.refunds.queries import count_by_timeliness
from counterfoil_service.features.reports.model import ReportKind, ReportLineKind
from counterfoil_service.features.reports.queries import ReportScope, open_report
from counterfoil_service.store.postgres.database import Connection, Pool
from counterfoil_service.store.queries.loader import read_state

MAX_PROOF_BYTES = 8 * 2**20
"""Once the proofs reach this size, the remaining ties are listed without one."""


async def read_findings(pool: Pool, scope: ReportScope, verification: Verification) -> Findings:
    ledger, position, span = scope.ledger, scope.head.position, scope.span
    balances, now = await _balances(pool, scope), read_time(verification.time)
    async with pool.acquire() as connection:
        totals = await tie_totals(connection, ledger, position, span)
        ties, differences = await list_ties(connection, ledger, position, span, MAX_LISTED_TIES)
        refunds = await count_by_timeliness(connection, ledger, position, now, span)
        period = await _period_state(connection, scope, now)
    return Findings(
        month=f"{scope.period.first_date:%Y-%m}",
        time_zone=scope.time_zone,
        start_time=write_time(span[0]),
        end_time=write_time(span[1]),
        period=period,
        lines=tuple(balances.lines()),
        totals=tuple(balances.totals()),
        tie_totals=tuple(totals),
        ties=tuple(ties),
        differences=tuple(differences),
        refunds=Refunds(**asdict(refunds)),
        verification=verification,
    )


async def read_month_end(
    connection: Connection, ledger: Ledger, subject: MonthEndSubject, tree: Tree
) -> MonthEnd:
    """Builds a report's body: its stored findings, and a proof for each tie that fits."""
    ties = {position_of(tie.transaction_id): tie for tie in subject.findings.ties}
    positions = list(ties)
    records, bytes_left = [], MAX_PROOF_BYTES
    async with aclosing(records_with_proofs(connection, ledger, positions, tree.size)) as rows:
        async for row, proof in rows:
            if not _is_provable(ties[row.position], open_record(row).event):
                continue
            proved, _ = disclose_entries(row, proof, [])
            record = DisclosedRecord(**asdict(proved), content=row.content.decode())
            if (bytes_left := bytes_left - len(canonical_json(record))) < 0:
                break
            records.append(record)
    return MonthEnd(**asdict(subject.findings), records=tuple(records))


async def has_entries_before(connection: Connection, ledger: Ledger, time: datetime) -> bool:
    first: datetime | None = await connection.fetchval(
        "SELECT min(effective_time) FROM ledger.entries WHERE ledger_id = $1 AND line = 0",
        ledger.id,
    )
    return first is not None and first < time


def _is_provable(tie: Tie, event: Event) -> bool:
    """Returns whether a checker could compare a tie with its transaction.

    It looks for the whole amount in one entry of the tie's account, on the side that the tie's kind
    gives. A payment with several sources has no such entry, and nor has a negative tie.
    """
    if tie.amount.startswith("-"):
        return False
    entries = event.entries if isinstance(event, Transaction) else ()
    amount = tie.amount if tie.kind in DEBITING else f"-{tie.amount}"
    return [entry.amount for entry in entries if entry.account == tie.account] == [amount]


async def _balances(pool: Pool, scope: ReportScope) -> Balances:
    balances = Balances()
    async with open_report(pool, scope, ReportKind.TRIAL_BALANCE) as report:
        async for lines in report.pages():
            for line in lines:
                if line.kind is ReportLineKind.ACCOUNT and line.type:
                    balances.add(line.currency, line.type, line.name, line.figures)
    return balances


async def _period_state(
    connection: Connection, scope: ReportScope, now: datetime
) -> Literal["unfinished", "open", "closed"]:
    closed = await read_state(connection, scope.ledger, scope.head.position, CLOSED_PERIODS.get)
    if with_span(closed, scope.span) == closed:
        return "closed"
    return "unfinished" if now < scope.span[1] else "open"
