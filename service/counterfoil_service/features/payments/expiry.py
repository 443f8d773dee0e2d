"""The job that records each hold that has expired, so that subscribers hear of it."""

from collections.abc import Sequence
from functools import partial

from counterfoil_service.domain.chain.audit import SERVER
from counterfoil_service.domain.chain.book import Ledger
from counterfoil_service.features.payments.commands import ExpirePayment
from counterfoil_service.integrity.core import Job
from counterfoil_service.rpc.backend import Backend
from counterfoil_service.store.queries.backlog import Backlog, Waiting

PAUSE_SECONDS = 0.5

_EXPIRED = Waiting(
    "payments",
    "expire_time",
    "NOT expiry_recorded AND (state IN ('initiated', 'processing') OR keep_open)",
    has_steps=True,
    is_deadline=True,
)


def expiry_jobs(backend: Backend) -> list[Job]:
    work = partial(_record_expiries, backend)
    backlog = Backlog(backend.database.background, backend.clock.now, _EXPIRED, work)
    return [backend.monitor.leased_job("record expired holds", backlog.round, PAUSE_SECONDS)]


async def _record_expiries(backend: Backend, ledger: Ledger, positions: Sequence[int]) -> None:
    query = "SELECT created FROM ledger.payments WHERE ledger_id = $1 AND position = ANY($2)"
    async with backend.database.background.acquire() as connection:
        rows = await connection.fetch(
            f"{query} ORDER BY expire_time, created", ledger.id, positions
        )
    commands = [ExpirePayment(created) for (created,) in rows]
    await backend.writer.write_each(ledger, commands, SERVER)
