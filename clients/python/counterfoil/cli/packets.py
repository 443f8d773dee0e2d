"""`counterfoil packets`."""

import re
from collections.abc import Iterator
from contextlib import suppress
from datetime import date, datetime, timedelta
from pathlib import Path
from typing import Annotated

from cyclopts import Parameter

from counterfoil.cli.frame import (
    Actor,
    App,
    Exit,
    Failure,
    IdempotencyKey,
    LedgerName,
    Session,
    Time,
    group,
)
from counterfoil.cli.frame.parameters import read_time
from counterfoil.cli.periods import PeriodText
from counterfoil.packet_values import PacketState, PacketType, Piece

PacketId = Annotated[str, Parameter(help="The packet's id, or a reference such as PKT-000007.")]
TimeText = Annotated[str, Parameter(metavar="TIME")]
Pdf = Annotated[
    bool,
    Parameter(help="Save a PDF with the packet attached. An --output ending in .pdf implies this."),
]
Output = Annotated[
    Path | None,
    Parameter(alias="-o", help="A new file to write. By default it is named after the packet."),
]

_FILE_NAME = re.compile(r"PKT-[0-9]+\.(json|pdf)")


def register(app: App) -> None:
    summary = "Create, share and withdraw packets: signed statements that anyone can check."
    commands = (create, list_, show, download, deliver, share, revoke, open_, supersede, void)
    group(app, "packets", summary, *commands)


def create(
    *accounts: str,
    ledger: LedgerName,
    period: PeriodText = "",
    start_time: TimeText = "",
    end_time: TimeText = "",
    idempotency_key: IdempotencyKey = None,
    actor: Actor = None,
    session: Session,
) -> None:
    """Create a signed statement of one or more accounts for a period. It never changes later.

    Parameters
    ----------
    start_time
        The earliest effective time to include. By default the statement starts with the first
        entry.
    end_time
        The end of the period, which is not included: for March, give 2026-04-01. A date without a
        time is in the ledger's time zone.
    """
    start, end = (
        session.in_zone(_parse_date_or_time(text), ledger) for text in (start_time, end_time)
    )
    first = "" if isinstance(start, datetime) else start or ""
    last = "" if isinstance(end, datetime) or not end else end - timedelta(days=1)
    if period and (first or last):
        raise Failure("Give either --period or start and end dates, not both.")
    result = session.client.packets.create(
        ledger,
        accounts,
        idempotency_key=session.key(idempotency_key),
        period=period or f"{first}..{last}",
        start_time=start if isinstance(start, datetime) else None,
        end_time=end if isinstance(end, datetime) else None,
        actor=actor,
    )
    session.show(result)


def list_(
    *,
    ledger: LedgerName,
    account: str | None = None,
    state: PacketState | None = None,
    type: PacketType | None = None,
    session: Session,
) -> None:
    """List packets in the order they were made."""
    found = session.client.packets.list(ledger, account=account, state=state, type=type)
    times = "start=start_time", "end=end_time", "made=record_time"
    session.show(found, "reference", "type", "state", "month", *times)


def show(packet: PacketId, /, *, ledger: LedgerName, session: Session) -> None:
    """Show a packet's figures and its history."""
    session.show(session.client.packets.get(ledger, packet))


def download(
    packet: PacketId,
    /,
    *,
    ledger: LedgerName,
    pdf: Pdf = False,
    output: Output = None,
    session: Session,
) -> None:
    """Save a packet as a file for `counterfoil check`, or as a PDF."""
    packets = session.client.packets
    fetch = packets.render if _wants_pdf(pdf, output) else packets.download
    _save(fetch(ledger, packet), output, session)


def deliver(
    packet: PacketId,
    /,
    *,
    ledger: LedgerName,
    recipient: str,
    note: str | None = None,
    idempotency_key: IdempotencyKey = None,
    actor: Actor = None,
    session: Session,
) -> None:
    """Record that a packet was handed to someone. Nothing is sent."""
    key = session.key(idempotency_key)
    result = session.client.packets.deliver(
        ledger, packet, recipient, idempotency_key=key, note=note, actor=actor
    )
    session.say(f"{result.packet.reference} is recorded as delivered to {recipient}.", result)


def share(
    packet: PacketId,
    /,
    *,
    ledger: LedgerName,
    recipient: str | None = None,
    expire_time: Time | None = None,
    idempotency_key: IdempotencyKey = None,
    actor: Actor = None,
    session: Session,
) -> None:
    """Create a token that lets whoever has it download this one packet.

    Parameters
    ----------
    expire_time
        When the token expires. The default is in 30 days, and the limit is 366 days.
    """
    key = session.key(idempotency_key)
    result = session.client.packets.share(
        ledger,
        packet,
        idempotency_key=key,
        recipient=recipient,
        expire_time=expire_time,
        actor=actor,
    )
    session.show(result)


def revoke(
    share_id: str,
    /,
    *,
    ledger: LedgerName,
    reason: str | None = None,
    idempotency_key: IdempotencyKey = None,
    actor: Actor = None,
    session: Session,
) -> None:
    """Make a share's token stop working immediately. `packets show` lists the share ids."""
    result = session.client.packets.revoke_share(
        ledger, share_id, idempotency_key=session.key(idempotency_key), reason=reason, actor=actor
    )
    message = f"{share_id} no longer opens {result.packet.reference or result.packet.id}."
    if result.pending:
        message += " The ledger is damaged, and will record this once it accepts writes again."
    session.say(message, result)


def open_(*, share_token: str, pdf: Pdf = False, output: Output = None, session: Session) -> None:
    """Save a packet that was shared with you. It needs no other credentials.

    Parameters
    ----------
    share_token
        The token that you were given. Prefer COUNTERFOIL_SHARE_TOKEN, since other users can see a
        command's flags.
    """
    pieces = session.client.packets.open_shared(share_token.strip(), pdf=_wants_pdf(pdf, output))
    _save(pieces, output, session)


def supersede(
    packet: PacketId,
    /,
    *,
    ledger: LedgerName,
    by: PacketId,
    reason: str | None = None,
    idempotency_key: IdempotencyKey = None,
    actor: Actor = None,
    session: Session,
) -> None:
    """Mark a packet as replaced by a later one. Its recipients can read the reason."""
    result = session.client.packets.supersede(
        ledger, packet, by, idempotency_key=session.key(idempotency_key), reason=reason, actor=actor
    )
    session.say(f"{result.packet.reference} is superseded by {by}.", result)


def void(
    packet: PacketId,
    /,
    *,
    ledger: LedgerName,
    reason: str,
    idempotency_key: IdempotencyKey = None,
    actor: Actor = None,
    session: Session,
) -> None:
    """Withdraw a packet. Its recipients can read the reason."""
    result = session.client.packets.void(
        ledger, packet, reason, idempotency_key=session.key(idempotency_key), actor=actor
    )
    session.say(f"{result.packet.reference} is voided.", result)


def _parse_date_or_time(text: str) -> datetime | date | None:
    """A plain date stays a date, so that the server reads it in the ledger's time zone."""
    if not text:
        return None
    with suppress(ValueError):
        return max(date.fromisoformat(text), date.min + timedelta(days=1))
    try:
        return read_time(text)
    except ValueError as error:
        raise Failure(str(error)) from None


def _wants_pdf(pdf: bool, output: Path | None) -> bool:
    return pdf or bool(output and output.suffix.lower() == ".pdf")


def _save(stream: Iterator[Piece], output: Path | None, session: Session) -> None:
    """Writes the whole file or nothing, and never overwrites an existing file."""
    pieces = list(stream)
    file, content = pieces[0].file if pieces else None, b"".join(piece.data for piece in pieces)
    if not file or len(content) != file.size_bytes or not _FILE_NAME.fullmatch(file.name):
        raise Failure("The server did not send the complete packet.", Exit.FAULT)
    path = output or Path(file.name)
    target = path.open("xb")
    try:
        with target:
            target.write(content)
    except BaseException:
        path.unlink()
        raise
    if file.state in (PacketState.SUPERSEDED, PacketState.VOIDED):
        session.note(f"This packet is {file.state}.")
    session.say(f"Saved {path} ({file.size_bytes:,} bytes).", {"path": path, "file": file})
