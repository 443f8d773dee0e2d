"""The RPCs that read many balances in one call: by name, as a total, or day by day."""

from collections.abc import Mapping, Sequence
from datetime import date
from itertools import pairwise

from counterfoil.v1 import ledger_pb2 as pb
from counterfoil_service.domain.accounts.accounts import (
    DEBIT_SIGN,
    AccountNotFound,
    AccountRow,
    AccountType,
    normal_account,
)
from counterfoil_service.domain.accounts.dates import Period, parse_period
from counterfoil_service.domain.accounts.periods import TIME_ZONE
from counterfoil_service.domain.chain import limits
from counterfoil_service.domain.chain.book import Ledger
from counterfoil_service.domain.chain.errors import InvalidArgument, quoted
from counterfoil_service.domain.chain.money import from_minor
from counterfoil_service.features.ledger.balance_handlers import balance_messages, time_to_read
from counterfoil_service.features.ledger.daily_queries import totals_before_each
from counterfoil_service.features.ledger.ledger_handlers import position_to_read
from counterfoil_service.features.ledger.total_queries import Total, read_totals
from counterfoil_service.rpc.calls import Call
from counterfoil_service.rpc.fields import enum_name, time_field, timestamp
from counterfoil_service.rpc.paging import Page
from counterfoil_service.store.postgres.database import Connection
from counterfoil_service.store.postgres.tables import END_OF_CHAIN, table
from counterfoil_service.store.queries.accounts import get_account
from counterfoil_service.store.queries.loader import read_state


async def get_balances(call: Call, request: pb.GetBalancesRequest) -> pb.GetBalancesResponse:
    check_account_count(len(request.accounts))
    names = [normal_account(f"accounts[{i}]", name) for i, name in enumerate(request.accounts)]
    as_of = time_field(request, "as_of")
    ledger = await call.ledger(request.ledger)
    async with call.connection() as connection:
        position = await position_to_read(connection, ledger, request.at_position)
        found = await named_accounts(connection, ledger, names)
        time = await time_to_read(call, connection, ledger, request.at_position)
        balances = await balance_messages(connection, ledger, found, position, time, as_of)
    by_name = {row.name: balance for row, balance in zip(found, balances, strict=True)}
    return pb.GetBalancesResponse(
        balances=[pb.AccountBalance(account=name, balance=by_name[name]) for name in names],
        position=position,
    )


async def get_balance_totals(
    call: Call, request: pb.GetBalanceTotalsRequest
) -> pb.GetBalanceTotalsResponse:
    prefix = request.prefix and normal_account("prefix", request.prefix)
    as_of = time_field(request, "as_of")
    ledger = await call.ledger(request.ledger)
    async with call.connection() as connection:
        position = await position_to_read(connection, ledger, request.at_position)
        time = await time_to_read(call, connection, ledger, request.at_position)
    totals = await read_totals(call.backend.database.readers, ledger, prefix, position, time, as_of)
    return pb.GetBalanceTotalsResponse(
        totals=[_total_message(currency, totals[currency]) for currency in sorted(totals)],
        position=position,
    )


async def list_daily_balances(
    call: Call, request: pb.ListDailyBalancesRequest
) -> pb.ListDailyBalancesResponse:
    # A token holds the position that the first page was read at, and the last day that was listed.
    page = Page(request, start=(request.at_position, 0))
    at_position, last_listed = page.after
    name, ordinals = normal_account("account", request.account), _day_ordinals(request.period)
    remaining = range(max(ordinals.start, last_listed + 1), ordinals.stop)
    days = [date.fromordinal(ordinal) for ordinal in remaining[: page.limit]]
    ledger = await call.ledger(request.ledger)
    async with call.connection() as connection:
        position = await position_to_read(connection, ledger, at_position)
        account = await get_account(connection, ledger, name)
        time_zone = await read_state(connection, ledger, position, TIME_ZONE.get)
        messages = await _daily_messages(connection, ledger, account, position, days, time_zone)
    listed, token = page.fill(days, messages, lambda day: (position, day.toordinal()))
    return pb.ListDailyBalancesResponse(
        days=listed, next_page_token=token, position=position, time_zone=time_zone
    )


def check_account_count(count: int) -> None:
    if not count:
        raise InvalidArgument("accounts is empty", field="accounts")
    limits.check_size("accounts", count, limits.ACCOUNTS_PER_BATCH, "items")


async def named_accounts(
    connection: Connection, ledger: Ledger, names: Sequence[str], position: int = END_OF_CHAIN
) -> list[AccountRow]:
    """Returns each of the named accounts once, or refuses the first name that has none."""
    found = await table(AccountRow).newest(connection, ledger, set(names), position)
    for index, name in enumerate(names):
        if name not in found:
            raise AccountNotFound(name).in_field(f"accounts[{index}]")
    return list(found.values())


def _total_message(currency: str, by_type: Mapping[AccountType, Total]) -> pb.CurrencyTotal:
    totals = [by_type[type] for type in AccountType if type in by_type]
    scale = totals[0].scale
    return pb.CurrencyTotal(
        currency=currency,
        net_debit=from_minor(sum(total.debits - total.credits for total in totals), scale),
        types=[
            pb.TypeTotal(
                type=enum_name(total.type),
                accounts=total.accounts,
                posted=from_minor(total.posted, scale),
                available=from_minor(total.available, scale),
                scheduled=from_minor(total.scheduled, scale),
                debits=from_minor(total.debits, scale),
                credits=from_minor(total.credits, scale),
            )
            for total in totals
        ],
    )


def _day_ordinals(text: str) -> range:
    period = parse_period(text)
    if not (period.first_date and period.last_date):
        raise InvalidArgument(
            "period needs a first and a last day, as in 2025-03 or 2025-04-06..2026-04-05, "
            f"not {quoted(text)}",
            field="period",
        )
    return range(period.first_date.toordinal(), period.last_date.toordinal() + 1)


async def _daily_messages(
    connection: Connection,
    ledger: Ledger,
    account: AccountRow,
    position: int,
    days: Sequence[date],
    time_zone: str,
) -> list[pb.DailyBalance]:
    if not days:
        return []
    starts, ends = zip(*(Period(day, day).span(time_zone) for day in days), strict=True)
    totals = await totals_before_each(connection, ledger, account.id, position, [starts[0], *ends])
    sign, scale = DEBIT_SIGN[account.type], account.scale
    return [
        pb.DailyBalance(
            date=day.isoformat(),
            balance=from_minor(sign * (debits - credits), scale),
            debits=from_minor(debits - old_debits, scale),
            credits=from_minor(credits - old_credits, scale),
            currency=account.currency,
            end_time=timestamp(end),
        )
        for day, end, ((old_debits, old_credits), (debits, credits)) in zip(
            days, ends, pairwise(totals), strict=True
        )
    ]
