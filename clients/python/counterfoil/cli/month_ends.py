"""`counterfoil month-end`. A report is a packet, so `counterfoil packets` can share it."""

import csv
import io
import json
from collections.abc import Iterator
from decimal import Decimal
from typing import Annotated, Any

from cyclopts import Parameter

from counterfoil.cli.frame import (
    Actor,
    App,
    Exit,
    Failure,
    IdempotencyKey,
    LedgerName,
    Session,
    group,
    printable,
)
from counterfoil.cli.packets import PacketId
from counterfoil.cli.report_formats import for_destination, spreadsheet_cell
from counterfoil.cli.reports import Output, chosen_format, write_output
from counterfoil.packet_values import Packet, PacketType
from counterfoil.proof.documents import convert
from counterfoil.proof.month_end_reading import read_month_end
from counterfoil.proof.month_ends import FIGURES, Refunds
from counterfoil.proof.packets import PacketFile, Reading, Tree

_DEFAULT_OUTPUT = Output()
_AMOUNT_COLUMNS = (*FIGURES, "amount", "posted")
_TEXT_COLUMNS = ("section", "currency", "type", "kind", "name", "id", "transaction_id")
_COLUMNS = (*_TEXT_COLUMNS, *_AMOUNT_COLUMNS, "count", "differences", "proved", "note")


def register(app: App) -> None:
    group(
        app, "month-end", "Reconcile a month, and get the result as a signed report.", create, show
    )


def create(
    month: Annotated[str, Parameter(help="A month such as 2025-03, in the ledger's time zone.")],
    /,
    *,
    ledger: LedgerName,
    verify: Annotated[bool, Parameter(help="Verify the whole ledger again first.")] = False,
    to: Output = _DEFAULT_OUTPUT,
    idempotency_key: IdempotencyKey = None,
    actor: Actor = None,
    session: Session,
) -> None:
    """Create a month's report and show it. Exits with 1 if the month does not reconcile."""
    chosen_format(to, session)  # This refuses bad flags before anything is written.
    result = session.client.packets.create_month_end(
        ledger, month, idempotency_key=session.key(idempotency_key), verify=verify, actor=actor
    )
    session.note(f"The report is packet {result.packet.reference}.")
    _write_report(ledger, result.packet, to, session)


def show(
    packet: PacketId, /, *, ledger: LedgerName, to: Output = _DEFAULT_OUTPUT, session: Session
) -> None:
    """Show an existing report. Exits with 1 if its month does not reconcile."""
    found = session.client.packets.get(ledger, packet).packet
    if found.type is not PacketType.MONTH_END:
        raise Failure(f"{found.reference} is a {found.type}, not a month-end report.")
    _write_report(ledger, found, to, session)


def _write_report(ledger: str, packet: Packet, to: Output, session: Session) -> None:
    """The JSON output is the packet file itself, so `counterfoil check` can check it."""
    format, packets = chosen_format(to, session), session.client.packets
    fetch = packets.render if format == "pdf" else packets.download
    content = b"".join(piece.data for piece in fetch(ledger, packet.id))
    if format == "pdf":
        write_output(to.output, [content])
    elif format == "json":
        write_output(to.output, [content if to.output else json.dumps(json.loads(content)) + "\n"])
    else:
        file = convert(json.loads(content), PacketFile, "the packet")
        reading = read_month_end(file.body, Tree.of(file.header.checkpoint))
        if format == "csv":
            write_output(to.output, for_destination(_as_csv(file, packet, reading), to.output))
        else:
            lines = _as_table(file, packet, reading)
            write_output(to.output, (f"{printable(line)}\n" for line in lines))
    if not packet.reconciled:
        raise Failure(f"{packet.month} does NOT reconcile.", Exit.DOES_NOT_HOLD)


def _as_table(file: PacketFile, packet: Packet, reading: Reading) -> Iterator[str]:
    yield f"Month-end report {packet.reference}"
    if file.withdrawal:
        yield file.withdrawal.warning
    yield f"Ledger {file.header.ledger} at position {packet.at_position}"
    yield from reading.shown


def _as_csv(file: PacketFile, packet: Packet, reading: Reading) -> Iterator[str]:
    """Every row repeats the ledger, packet, position and month, so the file is one flat table."""
    source = {
        "ledger": file.header.ledger,
        "packet": packet.reference,
        "position": packet.at_position,
        "month": packet.month,
    }
    yield _csv_line([*source, *_COLUMNS])
    for row in _csv_rows(file, reading.facts):
        row |= {name: Decimal(row[name]) for name in _AMOUNT_COLUMNS if name in row}
        yield _csv_line([*source.values(), *map(row.get, _COLUMNS)])


def _csv_line(values: list[object]) -> str:
    buffer = io.StringIO()
    csv.writer(buffer).writerow(map(spreadsheet_cell, values))
    return buffer.getvalue()


def _csv_rows(file: PacketFile, facts: dict[str, Any]) -> Iterator[dict[str, Any]]:
    warnings = [file.withdrawal.warning] if file.withdrawal else []
    for note in (*warnings, *facts["result"]):
        yield {"section": "result", "note": note}
    for line in facts["lines"]:
        yield line | {"section": "balance", "count": line["accounts"]}
    for section in ("total", "tie_total"):
        yield from (row | {"section": section} for row in facts[f"{section}s"])
    for section in ("difference", "tie"):
        for tie in facts[f"{section}s"]:
            yield tie | {"section": section, "name": tie["account"]}
    for outcome in Refunds.__struct_fields__:
        yield {"section": "refunds", "kind": outcome, "count": facts["refunds"][outcome]}
    for note in facts["verification"]["summary"]:
        yield {"section": "verification", "note": note}
