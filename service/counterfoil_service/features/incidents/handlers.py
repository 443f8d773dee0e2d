"""The RPCs that list, get and resolve incidents."""

from counterfoil.proof.records import microseconds
from counterfoil.v1 import integrity_pb2 as pb
from counterfoil.v1.ledger_pb2 import Finding
from counterfoil_service.domain.chain import limits
from counterfoil_service.domain.chain.audit import AUDIT_CHAIN
from counterfoil_service.domain.chain.errors import InvalidArgument, quoted
from counterfoil_service.integrity.monitor.incident_model import Incident, IncidentNotFound
from counterfoil_service.integrity.monitor.incident_queries import resolved_incidents
from counterfoil_service.rpc.calls import Call
from counterfoil_service.rpc.fields import timestamp
from counterfoil_service.rpc.paging import Page
from counterfoil_service.store.postgres.tables import END_OF_CHAIN

# The list has three sections, in this order, each with its newest incident first. A page key is a
# section and a number: the opening time in the first two, and the position on the audit chain in
# the last.
_OPEN, _RESOLVED_UNRECORDED, _RESOLVED = range(3)

KeyedIncident = tuple[tuple[int, int], Incident]


async def list_incidents(call: Call, request: pb.ListIncidentsRequest) -> pb.ListIncidentsResponse:
    page = Page(request, start=(_OPEN, END_OF_CHAIN))
    limits.check_text("ledger", request.ledger)
    if request.state not in pb.IncidentState.values():
        raise InvalidArgument("state is not a known incident state", field="state")
    await call.backend.monitor.incidents.refresh()
    found = _from_memory(call, request, page.after)
    if request.state != pb.INCIDENT_STATE_OPEN:
        found += await _from_audit_chain(call, request.ledger, page)
    messages = (_message(call, incident) for _, incident in found)
    incidents, token = page.fill(found, messages, lambda listed: listed[0])
    return pb.ListIncidentsResponse(incidents=incidents, next_page_token=token)


async def get_incident(call: Call, request: pb.GetIncidentRequest) -> pb.GetIncidentResponse:
    return pb.GetIncidentResponse(incident=_message(call, await _requested_incident(call, request)))


async def resolve_incident(
    call: Call, request: pb.ResolveIncidentRequest
) -> pb.ResolveIncidentResponse:
    limits.require_text("note", request.note, limits.DESCRIPTION_CHARACTERS)
    if request.actor:
        limits.require_text("actor", request.actor)
    monitor, incident = call.backend.monitor, await _requested_incident(call, request)
    replayed = bool(incident.resolution) or not await monitor.resolve(
        incident, request.note, call.principal, request.actor
    )
    successor = monitor.incidents.open_on(incident.ledger)
    return pb.ResolveIncidentResponse(
        incident=_message(call, await _requested_incident(call, request)),
        replayed=replayed,
        successor=_message(call, successor) if successor else None,
    )


async def _requested_incident(
    call: Call, request: pb.GetIncidentRequest | pb.ResolveIncidentRequest
) -> Incident:
    """Returns the incident that a request names, which must be on its ledger if it gives one."""
    id = request.incident_id
    limits.require_text("incident_id", id)
    incident = await call.backend.monitor.incidents.find(id)
    if incident is None or request.ledger not in ("", incident.ledger):
        where = f" on ledger {quoted(request.ledger)}" if request.ledger else ""
        raise IncidentNotFound(f"there is no incident {quoted(id)}{where}", incident_id=id)
    return incident


def _from_memory(
    call: Call, request: pb.ListIncidentsRequest, after: tuple[int, int]
) -> list[KeyedIncident]:
    """Returns the matching incidents that the server holds in memory, after a page key."""
    found = [
        ((_RESOLVED_UNRECORDED if each.resolution else _OPEN, microseconds(each.open_time)), each)
        for each in call.backend.monitor.incidents.live.values()
        if request.ledger in ("", each.ledger) and request.state in (0, _state(each))
    ]
    found.sort(key=lambda listed: _sort_key(listed[0]))
    return [listed for listed in found if _sort_key(listed[0]) > _sort_key(after)]


async def _from_audit_chain(
    call: Call, ledger: str, page: Page[tuple[int, int]]
) -> list[KeyedIncident]:
    """Returns a page of the incidents whose resolution is on the audit chain."""
    incidents = call.backend.monitor.incidents
    chain = await call.backend.ledgers.find(AUDIT_CHAIN)
    if chain is None:
        return []
    before = page.after[1] if page.after[0] == _RESOLVED else END_OF_CHAIN
    async with call.connection() as connection:
        return [
            ((_RESOLVED, row.position), incident)
            for row in await resolved_incidents(connection, chain, ledger, before, page.limit)
            if row.id not in incidents.live
            and (incident := await incidents.read(connection, chain, row))
        ]


def _sort_key(key: tuple[int, int]) -> tuple[int, int]:
    return key[0], -key[1]


def _state(incident: Incident) -> pb.IncidentState.ValueType:
    return pb.INCIDENT_STATE_RESOLVED if incident.resolution else pb.INCIDENT_STATE_OPEN


def _message(call: Call, incident: Incident) -> pb.Incident:
    message = pb.Incident(
        id=incident.id,
        ledger=incident.ledger,
        state=_state(incident),
        open_time=timestamp(incident.open_time),
        summary=incident.history()[0].summary(),
        findings=[
            Finding(
                ledger=incident.ledger,
                position=each.position,
                reason=each.reason,
                message=each.message,
            )
            for each in incident.findings
        ],
        findings_count=incident.findings_count,
        recorded=call.backend.monitor.incidents.is_recorded(incident),
    )
    if resolution := incident.resolution:
        message.resolution.CopyFrom(
            pb.Incident.Resolution(
                time=timestamp(resolution.time),
                note=resolution.note,
                principal=resolution.principal,
                actor=resolution.actor,
            )
        )
    return message
