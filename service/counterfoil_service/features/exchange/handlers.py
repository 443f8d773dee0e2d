"""The RPCs that record and read rates, and that post and read exchanges."""

from functools import partial

from counterfoil.v1 import exchange_pb2 as pb
from counterfoil_service.domain.accounts.accounts import normal_account
from counterfoil_service.domain.accounts.currencies import normal_currency
from counterfoil_service.domain.chain.book import Ledger
from counterfoil_service.domain.chain.errors import InvalidArgument
from counterfoil_service.domain.chain.money import normal_amount
from counterfoil_service.domain.posting.posting import Line
from counterfoil_service.features.exchange import queries
from counterfoil_service.features.exchange.model import (
    Exchanged,
    ExchangeNotFound,
    PostExchange,
    Rounding,
)
from counterfoil_service.features.exchange.rates import Rate, RecordRate, find_rate
from counterfoil_service.features.ledger.ledger_handlers import position_to_read
from counterfoil_service.features.ledger.transaction_handlers import fill_transaction
from counterfoil_service.rpc.calls import Call
from counterfoil_service.rpc.fields import enum_field, enum_name, time_field, timestamp
from counterfoil_service.rpc.paging import Page
from counterfoil_service.store.postgres.database import Connection
from counterfoil_service.store.queries.loader import read_state
from counterfoil_service.store.queries.records import read_record
from counterfoil_service.store.queries.transactions import get_transaction, reversal_ids


async def record_rate(call: Call, request: pb.RecordRateRequest) -> pb.RecordRateResponse:
    command = RecordRate(
        normal_currency("base", request.base),
        normal_currency("quote", request.quote),
        normal_amount("rate", request.rate),
        request.source,
        time_field(request, "effective_time"),
        idempotency_key=request.idempotency_key,
        actor=request.actor,
    )
    outcome = await call.write(await call.ledger(request.ledger), command)
    rate = outcome.record.event.row(outcome.record).as_rate()
    return pb.RecordRateResponse(rate=_rate_message(rate), replayed=outcome.replayed)


async def get_rate(call: Call, request: pb.GetRateRequest) -> pb.GetRateResponse:
    base, quote = normal_currency("base", request.base), normal_currency("quote", request.quote)
    as_of = time_field(request, "as_of") or call.now()
    ledger = await call.ledger(request.ledger)
    async with call.connection() as connection:
        position = await position_to_read(connection, ledger, request.at_position)
        find = partial(find_rate, base=base, quote=quote, time=as_of)
        rate = await read_state(connection, ledger, position, find)
    return pb.GetRateResponse(applied=applied_rate_message(rate, base))


async def list_rates(call: Call, request: pb.ListRatesRequest) -> pb.ListRatesResponse:
    page = Page(request, start=0)
    base = request.base and normal_currency("base", request.base)
    quote = request.quote and normal_currency("quote", request.quote)
    ledger = await call.ledger(request.ledger)
    async with call.connection() as connection:
        found = await queries.list_rates(
            connection, ledger, base=base, quote=quote, after=page.after, limit=page.limit
        )
    messages = (_rate_message(row.as_rate()) for row in found)
    listed, token = page.fill(found, messages, lambda row: row.position)
    return pb.ListRatesResponse(rates=listed, next_page_token=token)


async def post_exchange(call: Call, request: pb.PostExchangeRequest) -> pb.PostExchangeResponse:
    command = PostExchange(
        *_parse_sides(request),
        enum_field(request, "rounding", Rounding) if request.rounding else Rounding.HALF_EVEN,
        request.rate and normal_amount("rate", request.rate),
        request.rate_source,
        time_field(request, "effective_time"),
        request.description,
        request.reference_type,
        request.reference_id,
        dict(request.metadata) or None,
        idempotency_key=request.idempotency_key,
        actor=request.actor,
    )
    ledger = await call.ledger(request.ledger)
    outcome = await call.write(ledger, command)
    async with call.connection() as connection:
        exchange = await _exchange_message(connection, ledger, outcome.record.event)
    return pb.PostExchangeResponse(exchange=exchange, replayed=outcome.replayed)


async def get_exchange(call: Call, request: pb.GetExchangeRequest) -> pb.GetExchangeResponse:
    ledger = await call.ledger(request.ledger)
    async with call.connection() as connection:
        position = (await get_transaction(connection, ledger, request.transaction_id)).position
        record = await read_record(connection, ledger, position + 1)
        if record is None or not isinstance(record.event, Exchanged):
            raise ExchangeNotFound(f"{request.transaction_id} is not an exchange")
        exchange = await _exchange_message(connection, ledger, record.event)
        reversals = await reversal_ids(connection, ledger, [position])
    exchange.transaction.reversed_by = reversals.get(position, "")
    return pb.GetExchangeResponse(exchange=exchange)


def applied_rate_message(rate: Rate, from_currency: str) -> pb.AppliedRate:
    """Returns a rate as a message that says whether converting from this currency inverts it."""
    return pb.AppliedRate(rate=_rate_message(rate), inverted=rate.base != from_currency)


def _parse_sides(request: pb.PostExchangeRequest) -> tuple[Line, str]:
    """Returns the entry whose amount the caller gave, and the name of the other account."""
    debited = normal_account("debit_account", request.debit_account)
    credited = normal_account("credit_account", request.credit_account)
    if bool(request.debit_amount) == bool(request.credit_amount):
        raise InvalidArgument(
            "debit_amount or credit_amount must be set, but not both", field="debit_amount"
        )
    if request.debit_amount:
        return Line(debited, normal_amount("debit_amount", request.debit_amount)), credited
    return Line(credited, "-" + normal_amount("credit_amount", request.credit_amount)), debited


def _rate_message(rate: Rate) -> pb.Rate:
    return pb.Rate(
        id=rate.id,
        base=rate.base,
        quote=rate.quote,
        rate=rate.rate,
        source=rate.source,
        effective_time=timestamp(rate.effective_time),
    )


async def _exchange_message(
    connection: Connection, ledger: Ledger, event: Exchanged
) -> pb.Exchange:
    posted = await get_transaction(connection, ledger, event.transaction_id)
    given, *_, other = posted.event.entries
    debit, credit = (given, other) if given.debit else (other, given)
    message = pb.Exchange(
        debit_account=debit.account,
        debit_amount=debit.debit,
        debit_currency=debit.currency,
        credit_account=credit.account,
        credit_amount=credit.credit,
        credit_currency=credit.currency,
        applied=applied_rate_message(event.rate, event.given_currency),
        rounding=enum_name(event.rounding),
        remainder=event.remainder,
    )
    fill_transaction(message.transaction, posted)
    return message
