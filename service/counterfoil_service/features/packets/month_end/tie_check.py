"""The monitor's check that every step in a ledger's history ties to its transaction.

`tie_queries.py` says what a tie is. A month-end report makes the same check for one month.
"""

import asyncio
from contextlib import suppress
from time import monotonic

import asyncpg

from counterfoil.proof.month_ends import Tie
from counterfoil_service.domain.chain.book import Ledger
from counterfoil_service.features.packets.month_end.tie_queries import (
    STEPS_BY_TABLE,
    next_differences,
)
from counterfoil_service.integrity.core import Core
from counterfoil_service.integrity.verify.findings import Damage, Finding
from counterfoil_service.integrity.verify.verifier import RECHECKED_POSITIONS, CheckInconclusive
from counterfoil_service.store.postgres.leases import Lease
from counterfoil_service.store.queries.ledgers import list_ledgers

SHARE_OF_SWEEP = 0.25
"""The check may take this fraction of the time that `--sweep-percent` allows the sweep."""
LONGEST_PAUSE_SECONDS = 30

# These errors mean that a table or value cannot be read at all. The sweep reports such damage.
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
        for table in STEPS_BY_TABLE:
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
            pause_seconds = (monotonic() - started) * rest_factor
        await _report(core, ledger, [_finding(ledger, *each) for each in differences.items()])
        await asyncio.sleep(min(pause_seconds, LONGEST_PAUSE_SECONDS))


async def _report(core: Core, ledger: Ledger, findings: list[Finding]) -> None:
    """Reports the findings only if a replay confirms damage.

    The replay applies the writer's own rules to each step and to the transaction before it.
    """
    steps = [finding.position for finding in findings[:RECHECKED_POSITIONS]]
    positions = [*steps, *(step - 1 for step in steps)]
    with suppress(CheckInconclusive):
        await core.verifier.confirm_and_announce(
            findings, lambda connection: core.verifier.replay_records(connection, ledger, positions)
        )


def _finding(ledger: Ledger, position: int, tie: Tie) -> Finding:
    message = (
        f"{tie.id:.40} is for {tie.amount:.60} {tie.currency:.20}, and {tie.transaction_id:.40} "
        + (f"posts {tie.posted:.60}" if tie.posted != tie.amount else "does not match it")
    )
    return Finding(ledger.name, position, Damage.TIE_BROKEN, message)
