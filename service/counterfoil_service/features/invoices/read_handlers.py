"""The RPCs that read invoices: one invoice, a list, a PDF and the ageing report."""

from collections.abc import AsyncIterator
from functools import partial
from operator import attrgetter
from typing import Any

from google.protobuf.json_format import MessageToDict

from counterfoil.v1 import invoice_pb2 as pb
from counterfoil.v1 import ledger_pb2
from counterfoil_service import pdf
from counterfoil_service.domain.accounts.accounts import normal_account
from counterfoil_service.domain.accounts.currencies import normal_currency
from counterfoil_service.domain.accounts.dates import Period, local_date
from counterfoil_service.domain.accounts.periods import TIME_ZONE
from counterfoil_service.domain.chain import limits
from counterfoil_service.domain.chain.book import Book, Ledger
from counterfoil_service.domain.chain.errors import InvalidArgument
from counterfoil_service.domain.chain.money import from_minor
from counterfoil_service.domain.chain.records import Record
from counterfoil_service.features.exchange.rates import find_currency
from counterfoil_service.features.invoices import queries
from counterfoil_service.features.invoices.ageing import AgeingLine, AgeingLineKind
from counterfoil_service.features.invoices.ageing_queries import AgeingReport
from counterfoil_service.features.invoices.issue import InvoiceIssued
from counterfoil_service.features.invoices.messages import (
    change_message,
    credit_note_message,
    invoice_message,
)
from counterfoil_service.features.invoices.model import (
    InvoiceNotFound,
    InvoiceRow,
    InvoiceState,
    find_invoice,
)
from counterfoil_service.features.invoices.write_handlers import date_field
from counterfoil_service.features.ledger.ledger_handlers import position_to_read
from counterfoil_service.features.payments import model as payments
from counterfoil_service.features.payments.search import find_by_metadata, reference_holders
from counterfoil_service.rpc.calls import Call
from counterfoil_service.rpc.fields import enum_field, enum_name, period_fields
from counterfoil_service.rpc.paging import REPLY_BYTES, Page, newest_that_fit
from counterfoil_service.rpc.private_data import show_private_data
from counterfoil_service.store.postgres.database import Connection
from counterfoil_service.store.postgres.tables import Filter
from counterfoil_service.store.queries.loader import read_state
from counterfoil_service.store.queries.metadata_index import Indexed
from counterfoil_service.store.queries.records import read_head

_BAND_FIELDS = ("not_due", "up_to_30", "up_to_60", "up_to_90", "over_90")

_as_dict = partial(
    MessageToDict, preserving_proto_field_name=True, always_print_fields_with_no_presence=True
)


async def get_invoice(call: Call, request: pb.GetInvoiceRequest) -> pb.GetInvoiceResponse:
    ledger = await call.ledger(request.ledger)
    async with call.connection() as connection:
        row, issue = await _find_requested(connection, ledger, request)
        steps = await queries.read_history(connection, ledger, row)
        invoice = invoice_message(row, issue.event, call.now())
        await show_private_data(call, connection, ledger, [(invoice, issue)])
    history = newest_that_fit([change_message(step) for step in steps], invoice)
    return pb.GetInvoiceResponse(invoice=invoice, history=history)


async def list_invoices(call: Call, request: pb.ListInvoicesRequest) -> pb.ListInvoicesResponse:
    page, now = Page(request, start=0), call.now()
    start_time, end_time = period_fields(request)
    limits.check_text("customer", request.customer)
    ledger = await call.ledger(request.ledger)
    where = Filter.of(ledger)
    where.add_if("customer = {}", request.customer)
    where.add_if("issue_time >= {}", start_time)
    where.add_if("issue_time < {}", end_time)
    if account := request.receivable_account:
        where.add("receivable_account = {}", normal_account("receivable_account", account))
    if request.state:
        queries.filter_by_state(where, enum_field(request, "state", InvoiceState), now)
    async with call.connection() as connection:
        if reference := request.gateway_reference:
            ids = await reference_holders(connection, ledger, payments.ID_PREFIX, reference)
            where.add("number = ANY({})", await queries.numbers_paid_by(connection, ledger, ids))
        read = partial(queries.list_invoices, connection)
        found = await find_by_metadata(
            call, connection, ledger, Indexed.INVOICE, request, page, where, read
        )
        pairs = await queries.with_issue_records(connection, ledger, found.items)
        shown = [(invoice_message(row, issue.event, now), issue) for row, issue in pairs]
        await show_private_data(call, connection, ledger, shown)
    key = attrgetter("created" if request.metadata else "number")
    listed, token = page.fill_found(found, [message for message, _ in shown], key)
    return pb.ListInvoicesResponse(invoices=listed, next_page_token=token)


async def render_invoice(call: Call, request: pb.RenderInvoiceRequest) -> pb.RenderInvoiceResponse:
    limits.check_text("credit_note_id", request.credit_note_id)
    ledger = await call.ledger(request.ledger)
    async with call.connection() as connection:
        row, issue = await _find_requested(connection, ledger, request)
        record: Record[Any] = issue
        if request.credit_note_id:
            record = await queries.read_credit_note(connection, ledger, row, request.credit_note_id)
    data = {
        "invoice": _as_dict(invoice_message(row, issue.event, row.time)),
        "ledger": ledger.name,
        "record": {"position": str(record.position), "hash": record.hash.hex()},
    }
    if request.credit_note_id:
        data["note"] = _as_dict(credit_note_message(record.event, issue.event, row.scale))
        document = pdf.Document("credit_note", data, record.time)
    else:
        document = pdf.Document("invoice", data | {"time": row.time}, row.time)
    content = await pdf.render(document)
    limits.check_size("the PDF", len(content), REPLY_BYTES, "bytes")
    return pb.RenderInvoiceResponse(pdf=content)


async def get_ageing_report(
    call: Call, request: pb.GetAgeingReportRequest
) -> AsyncIterator[pb.GetAgeingReportResponse]:
    day = date_field("date", request.date)
    currency = request.currency and normal_currency("currency", request.currency)
    ledger = await call.ledger(request.ledger)
    async with call.connection() as connection:
        position = await position_to_read(connection, ledger, request.at_position)
        head = await read_head(connection, ledger, position)
        zone = await read_state(connection, ledger, position, TIME_ZONE.get)
        if currency:
            await read_state(connection, ledger, position, partial(find_currency, code=currency))
    day = day or local_date(call.now(), zone)
    _, end_time = Period(last_date=day).span(zone)
    report = AgeingReport(call.backend.database.readers, ledger, position, day, end_time, currency)
    async for lines in report.pages(by_customer=request.by_customer):
        yield pb.GetAgeingReportResponse(
            date=day.isoformat(),
            head=ledger_pb2.Head(position=position, hash=head.hash.hex()),
            lines=map(_ageing_message, lines),
        )


async def _find_requested(
    connection: Connection, ledger: Ledger, request: pb.GetInvoiceRequest | pb.RenderInvoiceRequest
) -> tuple[InvoiceRow, Record[InvoiceIssued]]:
    if bool(request.invoice_id) == bool(request.number):
        raise InvalidArgument("set either invoice_id or number", field="invoice_id")

    def find(book: Book) -> InvoiceRow:
        if request.invoice_id:
            return find_invoice(book, request.invoice_id)
        if row := book.get(InvoiceRow, request.number):
            return row
        raise InvoiceNotFound(f"there is no invoice number {request.number}")

    row = await read_state(connection, ledger, await position_to_read(connection, ledger), find)
    return (await queries.with_issue_records(connection, ledger, [row]))[0]


def _ageing_message(line: AgeingLine) -> pb.AgeingLine:
    figures = dict(zip(_BAND_FIELDS, line.bands, strict=True), owed=line.owed)
    if line.kind is not AgeingLineKind.CUSTOMER:
        figures["unapplied_payments"] = line.unapplied_payments
        figures["other_postings"] = line.other_postings
        figures["balance"] = line.balance
    return pb.AgeingLine(
        kind=enum_name(line.kind),
        currency=line.currency,
        account=line.account,
        customer=line.customer,
        **{field: from_minor(minor, line.scale) for field, minor in figures.items()},
    )
