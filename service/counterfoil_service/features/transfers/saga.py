"""Takes a transfer that is held to its end. Any server may do so, any number of times at once."""

import asyncio
from collections.abc import Sequence
from datetime import timedelta
from functools import partial
from typing import Any

from counterfoil_service.domain.chain.book import Ledger
from counterfoil_service.domain.chain.errors import BrokenRecord, Refusal
from counterfoil_service.domain.chain.records import Record
from counterfoil_service.features.transfers import queries
from counterfoil_service.features.transfers.commands import answer_to, ending_of
from counterfoil_service.features.transfers.model import (
    TransferHeld,
    TransferReceived,
    TransferRefused,
)
from counterfoil_service.integrity.core import Core
from counterfoil_service.integrity.problems import Problem
from counterfoil_service.integrity.verify.heads import read_sealed_record
from counterfoil_service.store.postgres.database import Pool
from counterfoil_service.store.queries.backlog import Backlog, Waiting
from counterfoil_service.store.writer.group_commit import Contended

GRACE = timedelta(seconds=1)
"""The job leaves a new transfer this long to the server that took the call."""
WAIT_SECONDS = 10
"""The job waits this long for one transfer, and then turns to those of other ledgers."""

_PENDING = Waiting("transfers", condition="state = 'pending'", has_steps=True)


async def finish(
    core: Core, pool: Pool, source: Ledger, hold: Record[TransferHeld], *, is_settled: bool = False
) -> Record[Any]:
    """Takes the second and third steps, unless they were taken, and returns the second's record."""
    core.writer.check_gates(source)  # No money moves on the word of a damaged ledger.
    principal, command = hold.content.principal, answer_to(source, hold, is_settled=is_settled)
    destination = await core.ledgers.get(hold.event.terms.destination_ledger)
    outcome = await core.writer.write(destination, command, principal)
    answer = outcome.record
    if outcome.replayed:
        kinds = TransferReceived, TransferRefused
        answer = await read_step(core, pool, destination, answer.position, *kinds)
        if answer.content.idempotency_key != command.idempotency_key:
            raise BrokenRecord(f"record {answer.position} answers another transfer; run Verify")
    await core.writer.write(source, ending_of(hold, answer), principal)
    return answer


async def read_step(
    core: Core, pool: Pool, ledger: Ledger, position: int, *kinds: type
) -> Record[Any]:
    """Reads a stored step, and checks its signature.

    The other ledger moves money because of this record, so a forged one must never be acted on.
    """
    async with pool.acquire() as connection:
        record = await read_sealed_record(core.keyring, connection, ledger, position)
    if record is None or not isinstance(record.event, kinds):
        raise BrokenRecord(
            f"record {position} of ledger {ledger.name} is not a sound step of a transfer; "
            "run Verify"
        )
    return record


class Recovery:
    """The job that finishes the transfers which a crash, or an incident, left pending."""

    def __init__(self, core: Core) -> None:
        self._core = core
        self._backlog = Backlog(
            core.database.background,
            lambda: core.clock.now() - GRACE,
            _PENDING,
            partial(_finish_all, core),
        )

    async def round(self) -> None:
        if self._core.keyring.missing_keys:  # It could not check every signature.
            return
        await self._backlog.round()
        problems = [
            Problem(
                f"a transfer from ledger {ledger.name} cannot end: {stuck.refusal}", ledger.name
            )
            for ledger, stuck in self._backlog.stuck.items()
        ]
        self._core.problems.report("pending transfers", problems)


async def _finish_all(core: Core, source: Ledger, positions: Sequence[int]) -> None:
    """A destination that cannot answer does not hold up the transfers to the others."""
    pool = core.database.background
    refusal: Refusal | None = None
    timed_out: set[str] = set()
    for position, destination in await _still_pending(pool, source, positions):
        if destination in timed_out:
            continue
        try:
            hold = await read_step(core, pool, source, position, TransferHeld)
            async with asyncio.timeout(WAIT_SECONDS):
                await finish(core, pool, source, hold)
        except TimeoutError:
            timed_out.add(destination)
            message = f"ledger {source.name} or {destination} did not take a write in time"
            refusal = refusal or Contended(message)
        except Refusal as error:
            refusal = refusal or error
    if refusal:
        raise refusal


async def _still_pending(
    pool: Pool, source: Ledger, positions: Sequence[int]
) -> list[tuple[int, str]]:
    """Returns the position and destination of each of these holds that has no later step."""
    async with pool.acquire() as connection:
        rows = await queries.steps_of(connection, source, positions)
    ended = {row.created for row in rows if row.position > row.created}
    return [(row.created, row.other_ledger) for row in rows if row.created not in ended]
