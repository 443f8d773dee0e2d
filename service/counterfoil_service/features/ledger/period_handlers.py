"""The RPCs that set a ledger's time zone, and that close, reopen and list periods."""

from typing import Any

from counterfoil.v1 import report_pb2 as pb
from counterfoil_service.domain.accounts.dates import Period, Span, normal_time_zone, parse_period
from counterfoil_service.domain.accounts.periods import (
    CLOSED_PERIODS,
    TIME_ZONE,
    ChangePeriod,
    PeriodChanged,
    SetTimeZone,
)
from counterfoil_service.domain.chain.errors import BrokenRecord
from counterfoil_service.domain.chain.records import Record
from counterfoil_service.features.ledger.ledger_handlers import position_to_read
from counterfoil_service.rpc.calls import Call
from counterfoil_service.rpc.fields import timestamp
from counterfoil_service.rpc.paging import Page
from counterfoil_service.store.queries.loader import read_state
from counterfoil_service.store.queries.periods import find_period_changes
from counterfoil_service.store.queries.records import read_records


async def set_time_zone(call: Call, request: pb.SetTimeZoneRequest) -> pb.SetTimeZoneResponse:
    zone = normal_time_zone(request.time_zone)
    command = SetTimeZone(zone, idempotency_key=request.idempotency_key, actor=request.actor)
    outcome = await call.write(await call.ledger(request.ledger), command)
    return pb.SetTimeZoneResponse(time_zone=zone, replayed=outcome.replayed)


async def close_period(call: Call, request: pb.ClosePeriodRequest) -> pb.ClosePeriodResponse:
    outcome = await call.write(
        await call.ledger(request.ledger), _parse_change(request, closed=True)
    )
    return pb.ClosePeriodResponse(change=_change_message(outcome.record), replayed=outcome.replayed)


async def reopen_period(call: Call, request: pb.ReopenPeriodRequest) -> pb.ReopenPeriodResponse:
    outcome = await call.write(
        await call.ledger(request.ledger), _parse_change(request, closed=False)
    )
    return pb.ReopenPeriodResponse(
        change=_change_message(outcome.record), replayed=outcome.replayed
    )


async def get_periods(call: Call, request: pb.GetPeriodsRequest) -> pb.GetPeriodsResponse:
    ledger = await call.ledger(request.ledger)
    async with call.connection() as connection:
        position = await position_to_read(connection, ledger, request.at_position)
        zone = await read_state(connection, ledger, position, TIME_ZONE.get)
        spans = await read_state(connection, ledger, position, CLOSED_PERIODS.get)
    closed = [period_message(Period.covering(span, zone), span, zone) for span in spans]
    return pb.GetPeriodsResponse(time_zone=zone, closed=closed, position=position)


async def list_period_changes(
    call: Call, request: pb.ListPeriodChangesRequest
) -> pb.ListPeriodChangesResponse:
    page = Page(request, start=0)
    ledger = await call.ledger(request.ledger)
    async with call.connection() as connection:
        found = await find_period_changes(connection, ledger, page.after, page.limit)
        records = await read_records(connection, ledger, found)
    changes, token = page.fill(found, map(_change_message, records), lambda position: position)
    return pb.ListPeriodChangesResponse(changes=changes, next_page_token=token)


def period_message(period: Period, span: Span, time_zone: str) -> pb.Period:
    first, last = period.first_date, period.last_date
    return pb.Period(
        first_date=str(first or ""),
        last_date=str(last or ""),
        start_time=timestamp(span[0]) if first else None,
        end_time=timestamp(span[1]) if last else None,
        time_zone=time_zone,
    )


def _parse_change(
    request: pb.ClosePeriodRequest | pb.ReopenPeriodRequest, *, closed: bool
) -> ChangePeriod:
    return ChangePeriod(
        closed,
        parse_period(request.period),
        request.reason,
        idempotency_key=request.idempotency_key,
        actor=request.actor,
    )


def _change_message(record: Record[Any]) -> pb.PeriodChange:
    event = record.event
    if not isinstance(event, PeriodChanged):
        raise BrokenRecord(f"record {record.position} is not a change to a period; run Verify")
    return pb.PeriodChange(
        period=period_message(event.period, (event.start_time, event.end_time), event.time_zone),
        closed=event.closed,
        reason=event.reason,
        position=record.position,
        record_time=timestamp(record.time),
        principal=record.content.principal,
        actor=record.content.actor,
    )
