"""The monitor's check of the ties that a month-end report lists, over all of history."""

import asyncio
from contextlib import suppress
from time import monotonic

import asyncpg

from counterfoil.proof.month_ends import Tie
from counterfoil_service.domain.chain.book import Ledger
from counterfoil_service.features.packets.month_end.tie_queries import STEPS, next_differences
from counterfoil_service.integrity.core import Core
from counterfoil_service.integrity.verify.findings import Damage, Finding
from counterfoil_service.integrity.verify.verifier import RECHECKED_POSITIONS, CheckInconclusive
from counterfoil_service.store.postgres.leases import Lease
from counterfoil_service.store.writer.ledgers import list_ledgers

SHARE_OF_SWEEP = 0.25
LONGEST_PAUSE_SECONDS = 30

# A table or value that cannot be read at all is the sweep's to report.
_UNREADABLE = (
    asyncpg.SyntaxOrAccessError,
    asyncpg.DataError,
    ArithmeticError,
    ValueError,
    TypeError,
)


async def check_ties(core: Core, lease: Lease, sweep_percent: float) -> None:
    async with core.database.background.acquire() as connection:
        ledgers = await list_ledgers(connection, audit=False)
    rest_factor = 100 / (sweep_percent * SHARE_OF_SWEEP) - 1
    for ledger in ledgers:
        for table in STEPS:
            with suppress(*_UNREADABLE):
                await _check_table(core, lease, ledger, table, rest_factor)


async def _check_table(
    core: Core, lease: Lease, ledger: Ledger, table: str, rest_factor: float
) -> None:
    after: int | None = 0
    while after is not None and lease.held:
        async with core.database.background.acquire() as connection:
            started = monotonic()
            differences, after = await next_differences(connection, ledger, table, after)
            owed = (monotonic() - started) * rest_factor
        await _report(core, ledger, [_finding(ledger, *each) for each in differences.items()])
        await asyncio.sleep(min(owed, LONGEST_PAUSE_SECONDS))


async def _report(core: Core, ledger: Ledger, findings: list[Finding]) -> None:
    """The writer's own rules have the last word, on each step and the transaction before it."""
    steps = [finding.position for finding in findings[:RECHECKED_POSITIONS]]
    positions = [*steps, *(step - 1 for step in steps)]
    with suppress(CheckInconclusive):
        await core.verifier.report(
            findings, lambda connection: core.verifier.replay_records(connection, ledger, positions)
        )


def _finding(ledger: Ledger, position: int, tie: Tie) -> Finding:
    message = (
        f"{tie.id:.40} is for {tie.amount:.60} {tie.currency:.20}, and {tie.transaction_id:.40} "
        + (f"posts {tie.posted:.60}" if tie.posted != tie.amount else "does not match it")
    )
    return Finding(ledger.name, position, Damage.TIE_BROKEN, message)
