"""`counterfoil invoices`."""

import csv
import io
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import astuple, fields
from itertools import chain
from pathlib import Path
from typing import Annotated

from cyclopts import Parameter

from counterfoil.cli.filters import MetadataFilter
from counterfoil.cli.frame import (
    Actor,
    App,
    Day,
    Failure,
    IdempotencyKey,
    LedgerName,
    Metadata,
    Reason,
    Session,
    Time,
    group,
    pairs,
)
from counterfoil.cli.parts import Splits, read_splits
from counterfoil.cli.private_files import PrivateDataFile, read_private_data
from counterfoil.cli.report_formats import spreadsheet_cell
from counterfoil.cli.reports import AtPosition, write_output
from counterfoil.invoice_values import AgeingLine, AgeingPart, InvoiceState, Line

InvoiceId = Annotated[str, Parameter(help="The invoice's number or id.")]
Amount = Annotated[str | None, Parameter(help="The amount. The default is as much as possible.")]
EffectiveTime = Annotated[
    Time | None, Parameter(help="When it counts in the books. The default is now.")
]


def register(app: App) -> None:
    steps = (pay, remove_payment, void, credit, write_off)
    summary = "Issue invoices, and track what is owed."
    group(app, "invoices", summary, issue, *steps, show, list_, download, ageing)


def issue(
    *,
    ledger: LedgerName,
    receivable_account: str,
    line: Annotated[list[tuple[str, str, str]], Parameter(metavar="TEXT QUANTITY PRICE")],
    revenue_account: list[str],
    discount_percent: list[str] | None = None,
    tax_percent: list[str] | None = None,
    tax_account: list[str] | None = None,
    customer: str | None = None,
    due_date: Day | None = None,
    customer_details: str | None = None,
    issuer_details: str | None = None,
    description: str | None = None,
    metadata: Metadata = None,
    private_data_file: PrivateDataFile = None,
    effective_time: EffectiveTime = None,
    validate_only: bool = False,
    idempotency_key: IdempotencyKey = None,
    actor: Actor = None,
    session: Session,
) -> None:
    """Issue an invoice. It gets the ledger's next invoice number.

    Give --revenue-account, --discount-percent, --tax-percent and --tax-account once for all lines,
    or once for each line in order.

    Parameters
    ----------
    receivable_account
        The asset account that tracks what is owed. The invoice is in this account's currency.
    line
        A description, a quantity and a unit price before tax. Repeat the flag for each line.
    customer_details
        Text for the PDF, such as an address.
    issuer_details
        Text for the PDF, such as your address and tax number.
    validate_only
        Show the amounts, and write nothing.
    """
    terms = zip(
        line,
        _one_per_line(line, "--revenue-account", revenue_account),
        _one_per_line(line, "--discount-percent", discount_percent),
        _one_per_line(line, "--tax-percent", tax_percent),
        _one_per_line(line, "--tax-account", tax_account),
        strict=True,
    )
    result = session.client.invoices.issue(
        ledger,
        receivable_account,
        [Line(*item, *rest) for item, *rest in terms],
        idempotency_key=session.key(idempotency_key),
        customer=customer,
        due_date=due_date,
        customer_details=customer_details,
        issuer_details=issuer_details,
        description=description,
        metadata=pairs(metadata),
        private_data=read_private_data(private_data_file),
        effective_time=effective_time,
        validate_only=validate_only,
        actor=actor,
    )
    session.show(result)
    if validate_only:
        session.note("This is a preview. Nothing was written.")


def pay(
    invoice: InvoiceId,
    /,
    *,
    ledger: LedgerName,
    payment: str | None = None,
    deposit_account: str | None = None,
    amount: Amount = None,
    effective_time: EffectiveTime = None,
    reason: Reason | None = None,
    idempotency_key: IdempotencyKey = None,
    actor: Actor = None,
    session: Session,
) -> None:
    """Apply a settled payment to an invoice, or record money that was received for it directly.

    Parameters
    ----------
    payment
        The id of a payment that credited the receivable account.
    deposit_account
        For money received directly, the account that it went into, such as the bank.
    """
    if bool(payment) == bool(deposit_account):
        raise Failure("Give either --payment or --deposit-account.")
    result = session.client.invoices.pay(
        ledger,
        _resolve_id(session, ledger, invoice),
        idempotency_key=session.key(idempotency_key),
        payment_id=payment,
        deposit_account=deposit_account,
        amount=amount,
        effective_time=effective_time,
        reason=reason,
        actor=actor,
    )
    session.show(result)


def remove_payment(
    invoice: InvoiceId,
    source_id: Annotated[
        str, Parameter(help="The id of the payment, or of the transaction that received the money.")
    ],
    /,
    *,
    ledger: LedgerName,
    reason: Reason,
    amount: Amount = None,
    idempotency_key: IdempotencyKey = None,
    actor: Actor = None,
    session: Session,
) -> None:
    """Take a payment off an invoice, for example after a bounced cheque or a wrong match."""
    result = session.client.invoices.remove_payment(
        ledger,
        _resolve_id(session, ledger, invoice),
        source_id,
        idempotency_key=session.key(idempotency_key),
        reason=reason,
        amount=amount,
        actor=actor,
    )
    session.show(result)


def void(
    invoice: InvoiceId,
    /,
    *,
    ledger: LedgerName,
    reason: Reason,
    effective_time: EffectiveTime = None,
    idempotency_key: IdempotencyKey = None,
    actor: Actor = None,
    session: Session,
) -> None:
    """Reverse an invoice. No part of it may be paid, credited or written off."""
    result = session.client.invoices.void(
        ledger,
        _resolve_id(session, ledger, invoice),
        idempotency_key=session.key(idempotency_key),
        reason=reason,
        effective_time=effective_time,
        actor=actor,
    )
    session.show(result)


def credit(
    invoice: InvoiceId,
    /,
    *,
    ledger: LedgerName,
    reason: Reason,
    amount: Amount = None,
    split: Splits = None,
    effective_time: EffectiveTime = None,
    idempotency_key: IdempotencyKey = None,
    actor: Actor = None,
    session: Session,
) -> None:
    """Issue a credit note. It reduces revenue and tax in proportion, unless you give --split."""
    result = session.client.invoices.issue_credit_note(
        ledger,
        _resolve_id(session, ledger, invoice),
        idempotency_key=session.key(idempotency_key),
        reason=reason,
        amount=amount,
        splits=read_splits(split),
        effective_time=effective_time,
        actor=actor,
    )
    session.show(result)


def write_off(
    invoice: InvoiceId,
    /,
    *,
    ledger: LedgerName,
    expense_account: str,
    reason: Reason,
    amount: Amount = None,
    effective_time: EffectiveTime = None,
    idempotency_key: IdempotencyKey = None,
    actor: Actor = None,
    session: Session,
) -> None:
    """Write off an amount that will not be collected, and post it to an expense account."""
    result = session.client.invoices.write_off(
        ledger,
        _resolve_id(session, ledger, invoice),
        idempotency_key=session.key(idempotency_key),
        expense_account=expense_account,
        reason=reason,
        amount=amount,
        effective_time=effective_time,
        actor=actor,
    )
    session.show(result)


def show(invoice: InvoiceId, /, *, ledger: LedgerName, session: Session) -> None:
    """Show an invoice with its history."""
    session.show(session.client.invoices.get(ledger, _resolve_id(session, ledger, invoice)))


def list_(
    *,
    ledger: LedgerName,
    state: InvoiceState | None = None,
    customer: str | None = None,
    receivable_account: str | None = None,
    gateway_reference: str | None = None,
    metadata: MetadataFilter = None,
    start_time: Time | None = None,
    end_time: Time | None = None,
    session: Session,
) -> None:
    """List the invoices that match every filter, by number.

    Parameters
    ----------
    gateway_reference
        Only invoices that the payment with this reference paid, in whole or in part.
    start_time
        Only invoices issued at or after this time.
    end_time
        Only invoices issued before this time.
    """
    found = session.client.invoices.list(
        ledger,
        state=state,
        customer=customer,
        receivable_account=receivable_account,
        gateway_reference=gateway_reference,
        metadata=pairs(metadata),
        start_time=start_time,
        end_time=end_time,
    )
    dates = ("issued=issue_date", "due=due_date")
    amounts = ("total", "owed", "currency")
    session.show(found, "number", "state", *dates, *amounts, "customer", "metadata?")


def download(
    invoice: InvoiceId,
    /,
    *,
    ledger: LedgerName,
    output: Path,
    credit_note: Annotated[str | None, Parameter(help="Save the credit note with this id.")] = None,
    session: Session,
) -> None:
    """Save an invoice, or one of its credit notes, as a PDF."""
    id = _resolve_id(session, ledger, invoice)
    content = session.client.invoices.render(ledger, id, credit_note_id=credit_note)
    write_output(output, [content])
    session.note(f"Saved {output} ({len(content):,} bytes).")


def ageing(
    date: Annotated[
        Day | None, Parameter(help="The day to report on. The default is today.")
    ] = None,
    /,
    *,
    ledger: LedgerName,
    by_customer: bool = False,
    currency: str | None = None,
    at_position: AtPosition = None,
    output: Annotated[Path | None, Parameter(help="Write the report to this CSV file.")] = None,
    session: Session,
) -> None:
    """Show what was owed at the end of a day, grouped by age.

    The report also compares the totals with the balances of the receivable accounts.
    """
    parts = session.client.invoices.get_ageing_report(
        ledger, date, at_position=at_position, currency=currency, by_customer=by_customer
    )
    first = next(parts)
    lines = chain(first.lines, (line for part in parts for line in part.lines))
    if output:
        write_output(output, _as_csv(first, lines))
        return
    session.note(f"Owed at the end of {first.date}, at position {first.head.position}.")
    session.show(lines)


def _one_per_line(lines: Sequence[object], flag: str, given: list[str] | None) -> list[str]:
    given = given or [""]
    if len(given) not in (1, len(lines)):
        raise Failure(f"{flag} is given {len(given)} times. Give it once, or once for each --line.")
    return given * (len(lines) // len(given))


def _resolve_id(session: Session, ledger: str, invoice: str) -> str:
    """Returns the id of an invoice that is given by either its number or its id."""
    if re.fullmatch(r"0*[1-9][0-9]{0,17}", invoice):
        return session.client.invoices.get(ledger, number=int(invoice)).invoice.id
    return invoice


def _as_csv(first: AgeingPart, lines: Iterable[AgeingLine]) -> Iterator[str]:
    yield "\N{BOM}"
    heading = ("date", "position", *(field.name for field in fields(AgeingLine)))
    rows = ((first.date, first.head.position, *astuple(line)) for line in lines)
    for row in chain([heading], rows):
        csv.writer(buffer := io.StringIO()).writerow(map(spreadsheet_cell, row))
        yield buffer.getvalue()
