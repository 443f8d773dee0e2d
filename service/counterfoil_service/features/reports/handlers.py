"""The RPCs that stream reports, account statements and the journal."""

from collections.abc import AsyncGenerator, AsyncIterator, Mapping
from contextlib import aclosing, asynccontextmanager
from functools import cache

from counterfoil.v1 import ledger_pb2
from counterfoil.v1 import report_pb2 as pb
from counterfoil_service.domain.accounts.accounts import normal_account
from counterfoil_service.domain.accounts.currencies import normal_currency
from counterfoil_service.domain.accounts.dates import Period, local_date, parse_period
from counterfoil_service.domain.chain.errors import InvalidArgument
from counterfoil_service.domain.chain.money import from_minor
from counterfoil_service.features.exchange.handlers import applied_rate_message
from counterfoil_service.features.exchange.rates import Rate
from counterfoil_service.features.ledger.ledger_handlers import position_to_read
from counterfoil_service.features.ledger.period_handlers import period_message
from counterfoil_service.features.reports.account_statements import (
    AccountStatement,
    AccountStatementLine,
)
from counterfoil_service.features.reports.journal_queries import journal_pages
from counterfoil_service.features.reports.model import ReportKind, ReportLine
from counterfoil_service.features.reports.pdfs import as_pdf
from counterfoil_service.features.reports.queries import (
    Report,
    ReportScope,
    open_report,
    read_report_scope,
)
from counterfoil_service.rpc.calls import Call
from counterfoil_service.rpc.fields import enum_field, enum_name, timestamp

REPLY_LINES = 1_000
REPLY_CHARACTERS = 2**19

_enum_name = cache(enum_name)


async def get_report(
    call: Call, request: pb.GetReportRequest
) -> AsyncIterator[pb.GetReportResponse]:
    async with _open_report(call, request) as report:
        replies = _report_replies(report)
        if request.pdf:
            replies = as_pdf(replies, "report", report.kind, report.scope.head.time)
        async with aclosing(replies):
            async for reply in replies:
                yield reply


async def get_account_statement(
    call: Call, request: pb.GetAccountStatementRequest
) -> AsyncIterator[pb.GetAccountStatementResponse]:
    statement = await _open_statement(call, request)
    replies = _statement_replies(statement)
    if request.pdf:
        replies = as_pdf(replies, "account_statement", statement.account, statement.scope.head.time)
    async with aclosing(replies):
        async for reply in replies:
            yield reply


async def export_journal(
    call: Call, request: pb.ExportJournalRequest
) -> AsyncIterator[pb.ExportJournalResponse]:
    ledger = await call.ledger(request.ledger)
    async with call.connection() as connection:
        position = await position_to_read(connection, ledger, request.at_position)
    async for text in journal_pages(call.backend.database.readers, ledger, position):
        for start in range(0, len(text), REPLY_CHARACTERS):
            yield pb.ExportJournalResponse(text=text[start : start + REPLY_CHARACTERS])


@asynccontextmanager
async def _open_report(call: Call, request: pb.GetReportRequest) -> AsyncIterator[Report]:
    kind, period = enum_field(request, "kind", ReportKind), parse_period(request.period)
    total = request.total_currency and normal_currency("total_currency", request.total_currency)
    if request.depth < 0:
        raise InvalidArgument("depth must not be negative", field="depth")
    if kind is ReportKind.BALANCE_SHEET:
        period = Period(last_date=period.last_date)
    scope = await _read_scope(call, request, period)
    async with open_report(call.backend.database.readers, scope, kind, request.depth) as report:
        if total:
            await report.convert_totals_to(total)
        yield report


async def _open_statement(call: Call, request: pb.GetAccountStatementRequest) -> AccountStatement:
    account = normal_account("account", request.account)
    scope = await _read_scope(call, request, parse_period(request.period))
    return await AccountStatement.find(call.backend.database.readers, scope, account)


async def _read_scope(
    call: Call, request: pb.GetReportRequest | pb.GetAccountStatementRequest, period: Period
) -> ReportScope:
    currency = request.currency and normal_currency("currency", request.currency)
    ledger = await call.ledger(request.ledger)
    async with call.connection() as connection:
        position = await position_to_read(connection, ledger, request.at_position)
        return await read_report_scope(connection, ledger, position, period, currency)


async def _report_replies(report: Report) -> AsyncGenerator[pb.GetReportResponse, None]:
    heading, replied = _heading_message(report.scope, report.rates), False
    async for lines in report.pages():
        for start in range(0, len(lines), REPLY_LINES):
            reply, replied = pb.GetReportResponse(heading=heading), True
            for line in lines[start : start + REPLY_LINES]:
                _fill_report_line(reply.lines.add(), line, report.kind)
            yield reply
    if not replied:
        yield pb.GetReportResponse(heading=heading)


async def _statement_replies(
    statement: AccountStatement,
) -> AsyncGenerator[pb.GetAccountStatementResponse, None]:
    heading = _heading_message(statement.scope, {})
    async with aclosing(statement.pages()) as pages:
        async for lines in pages:
            reply = pb.GetAccountStatementResponse(heading=heading)
            for line in lines:
                _fill_statement_line(reply.lines.add(), line, statement.scope.time_zone)
            yield reply


def _heading_message(scope: ReportScope, rates: Mapping[str, Rate]) -> pb.ReportHeading:
    return pb.ReportHeading(
        ledger=scope.ledger.name,
        head=ledger_pb2.Head(position=scope.head.position, hash=scope.head.hash.hex()),
        period=period_message(scope.period, scope.span, scope.time_zone),
        rates=[applied_rate_message(rate, currency) for currency, rate in rates.items()],
    )


def _fill_report_line(message: pb.ReportLine, line: ReportLine, kind: ReportKind) -> None:
    figures, scale = line.figures, line.currency.scale
    message.kind = _enum_name(line.kind)
    message.currency = line.currency.code
    message.name = line.name
    message.amount = from_minor(line.amount(kind), scale)
    message.converted = line.converted
    if line.type:
        message.type = _enum_name(line.type)
    if kind is ReportKind.TRIAL_BALANCE:
        message.opening = from_minor(figures.opening, scale)
        message.debits = from_minor(figures.debits, scale)
        message.credits = from_minor(figures.credits, scale)
        message.debit_balance = from_minor(figures.debit_balance, scale)
        message.credit_balance = from_minor(figures.credit_balance, scale)


def _fill_statement_line(
    message: pb.AccountStatementLine, line: AccountStatementLine, time_zone: str
) -> None:
    scale = line.currency.scale
    message.kind = _enum_name(line.kind)
    message.currency = line.currency.code
    message.account = line.account
    message.balance = from_minor(line.balance, scale)
    if line.debit is not None:
        message.debit = from_minor(line.debit, scale)
    if line.credit is not None:
        message.credit = from_minor(line.credit, scale)
    if line.effective_time:
        message.date = local_date(line.effective_time, time_zone).isoformat()
        message.effective_time.CopyFrom(timestamp(line.effective_time))
        message.transaction_id = line.transaction_id
        message.reference_id = line.reference_id
        message.description = line.description
