"""`counterfoil reports`."""

import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, BinaryIO, Literal, get_args
from uuid import uuid4

from cyclopts import Parameter

from counterfoil.cli import report_formats as formats
from counterfoil.cli.frame import App, Failure, LedgerName, Session, group
from counterfoil.cli.periods import PeriodText
from counterfoil.report_values import ReportKind

Format = Literal["table", "json", "csv", "pdf"]

AtPosition = Annotated[
    int | None,
    Parameter(help="Read the ledger as it was at this position. Use it to reproduce a report."),
]
OutputFile = Annotated[
    Path | None, Parameter(help="The file to write. It appears only when it is complete.")
]

_SUMMARIES = {
    ReportKind.TRIAL_BALANCE: "Show each account's opening balance, debits, credits and balance.",
    ReportKind.BALANCE_SHEET: "Show assets, liabilities and equity at the end of a period.",
    ReportKind.INCOME_STATEMENT: "Show revenue and expenses within a period.",
}


@Parameter(name="*")
@dataclass(frozen=True, kw_only=True)
class Output:
    format: Format | None = None
    """The default follows the extension of --output. Otherwise it is a table."""
    output: OutputFile = None


def register(app: App) -> None:
    reports = group(
        app, "reports", "Produce financial reports, or a plain-text journal.", statement, journal
    )
    for kind, summary in _SUMMARIES.items():
        reports.command(_report_command(kind), name=kind.replace("_", "-"), help=summary)


def _report_command(kind: ReportKind) -> Callable[..., None]:
    def report(
        period: PeriodText = "",
        /,
        *,
        ledger: LedgerName,
        currency: Annotated[str | None, Parameter(help="Only this currency.")] = None,
        depth: Annotated[int | None, Parameter(help="How many levels of accounts to show.")] = None,
        total_currency: Annotated[
            str | None, Parameter(help="Add a total in this currency, at the recorded rates.")
        ] = None,
        at_position: AtPosition = None,
        to: Output = Output(),
        session: Session,
    ) -> None:
        reports, format = session.client.reports, chosen_format(to, session)
        pieces = (reports.get_report_pdf if format == "pdf" else reports.get_report)(
            ledger,
            kind,
            period,
            currency=currency,
            depth=depth,
            total_currency=total_currency,
            at_position=at_position,
        )
        write_output(
            to.output, formats.encode(formats.report_view(kind), pieces, format, to.output)
        )

    return report


def statement(
    account: str,
    period: PeriodText = "",
    /,
    *,
    ledger: LedgerName,
    currency: str | None = None,
    at_position: AtPosition = None,
    to: Output = Output(),
    session: Session,
) -> None:
    """Show the entries of an account and its subaccounts by date, with a running balance."""
    reports, format = session.client.reports, chosen_format(to, session)
    pieces = (
        reports.get_account_statement_pdf if format == "pdf" else reports.get_account_statement
    )(ledger, account, period, currency=currency, at_position=at_position)
    write_output(
        to.output, formats.encode(formats.statement_view(account), pieces, format, to.output)
    )


def journal(
    *,
    ledger: LedgerName,
    at_position: AtPosition = None,
    output: OutputFile = None,
    session: Session,
) -> None:
    """Write the whole ledger as a plain-text journal for hledger."""
    write_output(output, session.client.reports.export_journal(ledger, at_position=at_position))


def chosen_format(to: Output, session: Session) -> Format:
    if to.format == "pdf" and to.output is None:
        raise Failure("A PDF needs --output FILE.")
    if to.output:
        _check_directory(to.output)
    suffix = to.output and to.output.suffix.lower().removeprefix(".")
    if suffix in ("xlsx", "xls", "ods"):
        raise Failure(
            f"A report cannot be written as .{suffix}. Use .csv, which spreadsheets open."
        )
    from_suffix: list[Format] = [format for format in get_args(Format) if format == suffix]
    return to.format or next(iter(from_suffix), "json" if session.options.json else "table")


def write_output(path: Path | None, pieces: Iterable[str | bytes]) -> None:
    if path is None:
        sys.stdout.writelines(map(str, pieces))
        sys.stdout.flush()
        return
    with _atomic_write(path) as file:
        file.writelines(piece.encode() if isinstance(piece, str) else piece for piece in pieces)


def _check_directory(path: Path) -> None:
    if not path.parent.is_dir():
        raise Failure(f"There is no directory {path.parent}.")


@contextmanager
def _atomic_write(path: Path) -> Iterator[BinaryIO]:
    """Writes to a temporary file and renames it, so that a failure leaves no partial report.

    A device or a pipe is written directly.
    """
    if path.exists() and not path.is_file():
        with path.open("wb") as device:
            yield device
        return
    _check_directory(path)
    target = path.resolve()
    temporary = target.with_name(f".{uuid4().hex}.part")
    try:
        with temporary.open("xb") as file:
            if target.exists():
                temporary.chmod(target.stat().st_mode)
            yield file
        temporary.replace(target)
    finally:
        temporary.unlink(missing_ok=True)
