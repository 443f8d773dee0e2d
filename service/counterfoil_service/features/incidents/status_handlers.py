"""The RPC that says whether the server is healthy, and if not, why.

It answers even while the database does not.
"""

import asyncio
from contextlib import suppress

from counterfoil.v1 import integrity_pb2 as pb
from counterfoil_service.domain.chain.book import Ledger
from counterfoil_service.integrity.checkpoints.anchors import CheckpointStorageFailed
from counterfoil_service.integrity.monitor.incident_model import DATABASE
from counterfoil_service.integrity.monitor.monitor import Monitor
from counterfoil_service.integrity.monitor.sweeps import SweepProgress
from counterfoil_service.integrity.problems import cause_of
from counterfoil_service.rpc.calls import Call
from counterfoil_service.rpc.fields import timestamp
from counterfoil_service.rpc.paging import Page
from counterfoil_service.store.postgres.database import TRANSIENT_ERRORS
from counterfoil_service.store.postgres.guards import Fault, guarded_tables
from counterfoil_service.store.postgres.probes import anyone_may_lock
from counterfoil_service.store.queries.ledgers import list_ledgers
from counterfoil_service.store.queries.records import head_position
from counterfoil_service.store.queries.true_time import ledgers_ahead

SHOWN_INCIDENTS = 100
SHOWN_PROBLEMS = 20
SHOWN_TABLE_PROBLEMS = 10
READ_SECONDS = 10
OUTAGE_READ_SECONDS = 1
"""How long to wait for the database when the server is already known to be out of service."""


async def get_integrity_status(
    call: Call, request: pb.GetIntegrityStatusRequest
) -> pb.GetIntegrityStatusResponse:
    backend, page = call.backend, Page(request, start="")
    try:
        async with asyncio.timeout(
            OUTAGE_READ_SECONDS if backend.problems.outage() else READ_SECONDS
        ):
            status = await _read_status(call, request.ledger, page)
    except TRANSIENT_ERRORS as error:
        problem = f"the ledgers and their guards could not be read: {cause_of(error)}"
        status = pb.GetIntegrityStatusResponse(problems=[problem])
    current_problems = [
        problem.message
        for problem in backend.problems.current()
        if not request.ledger or problem.ledger in ("", request.ledger)
    ]
    status.problems[:] = _shortened(list(dict.fromkeys([*current_problems, *status.problems])))
    incidents = [
        incident
        for incident in backend.monitor.incidents.live.values()
        if not incident.resolution
        and (not request.ledger or incident.ledger in (request.ledger, DATABASE))
    ]
    incidents.sort(key=lambda incident: incident.open_time, reverse=True)
    status.open_incident_ids.extend(incident.id for incident in incidents[:SHOWN_INCIDENTS])
    status.warnings[:] = [*_warnings(backend.monitor), *status.warnings]
    is_healthy = not (incidents or status.problems) and all(
        each.protected for each in status.tables
    )
    status.state = pb.INTEGRITY_STATE_HEALTHY if is_healthy else pb.INTEGRITY_STATE_DEGRADED
    return status


async def _read_status(call: Call, name: str, page: Page[str]) -> pb.GetIntegrityStatusResponse:
    """Returns the part of the status that is read from the database."""
    monitor, status = call.backend.monitor, pb.GetIntegrityStatusResponse()
    named = [await call.chain(name)] if name else []
    async with call.connection() as connection:
        faults = [fault for _, fault in await monitor.guards.faults(connection)]
        found = named or await list_ledgers(connection, page.after, page.limit)
        heads = [await head_position(connection, ledger) for ledger in found[: page.size]]
        ahead = await ledgers_ahead(connection, named or await list_ledgers(connection), call.now())
        if await anyone_may_lock(connection):
            status.warnings.append(
                "any database login may take a ledger's lock and so stop its writes; see "
                '"Roles and grants" in docs/operations/server.md'
            )
    progress = await monitor.sweeps.progress(found[: page.size])
    messages = (_ledger_message(call, *each) for each in zip(found, heads, progress, strict=False))
    ledgers, status.next_page_token = page.fill(found, messages, lambda ledger: ledger.name)
    status.ledgers.extend(ledgers)
    status.tables.extend(_table_message(table, faults) for table in guarded_tables())
    status.problems.extend(
        f"ledger {ledger.name} is ahead of the clock, at {time:%Y-%m-%d %H:%M} UTC; "
        "if the clock is right, run `counterfoil clock correct`"
        for ledger, time in ahead.items()
    )
    return status


def _ledger_message(
    call: Call, ledger: Ledger, head: int, progress: SweepProgress
) -> pb.LedgerIntegrity:
    message = pb.LedgerIntegrity(
        ledger=ledger.name, head_position=head, sweeping_position=progress.position
    )
    with suppress(CheckpointStorageFailed):  # That failure is already listed among the problems.
        if verified := call.backend.checkpoints.last_verified(ledger):
            message.verified_position = verified.position
            message.verify_time.CopyFrom(timestamp(verified.time))
    if sweep := progress.finished:
        message.swept_position = sweep.head_position
        message.sweep_time.CopyFrom(timestamp(sweep.end_time))
    if incident := call.backend.monitor.incidents.open_on(ledger.name):
        message.incident_id = incident.id
    return message


def _table_message(name: str, faults: list[Fault]) -> pb.TableProtection:
    problems = [fault.problem for fault in faults if fault.table in ("", name)]
    return pb.TableProtection(
        table=f"ledger.{name}", protected=not problems, problems=problems[:SHOWN_TABLE_PROBLEMS]
    )


def _shortened(problems: list[str]) -> list[str]:
    left_out = len(problems) - SHOWN_PROBLEMS
    return [*problems[:SHOWN_PROBLEMS], f"and {left_out:,} more"] if left_out > 0 else problems


def _warnings(monitor: Monitor) -> list[str]:
    problem = monitor.blocked_edits.problem
    warnings = {
        f"blocked edits are counted, but their details cannot be recorded: {problem}": problem,
        "alerts are not sent, since --alert-url is not set": not monitor.settings.alert_url,
        "an incident freezes no ledger": monitor.settings.on_incident != "freeze",
    }
    applicable = [warning for warning, applies in warnings.items() if applies]
    return [*applicable, *monitor.guards.memberships.warnings]
