"""`counterfoil import`."""

import re
from contextlib import closing
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING
from zoneinfo import ZoneInfo

from counterfoil.cli.file_options import DEFAULTS, FileOptions, report_file_problems
from counterfoil.cli.frame import Actor, App, Failure, LedgerName, Session
from counterfoil.proof.days import load_zone

if TYPE_CHECKING:
    from counterfoil.importing.importer import Tally

_SOURCE_NAME = re.compile(r"[\w.-]{1,63}")


def register(app: App) -> None:
    app.command(import_)


def import_(
    journal_file: Path,
    /,
    *,
    ledger: LedgerName,
    accounts: Path | None = None,
    dry_run: bool = False,
    open_accounts: bool = False,
    source: str = "journal",
    skip_changed: bool = False,
    time_zone: str | None = None,
    actor: Actor = None,
    file: FileOptions = DEFAULTS,
    session: Session,
) -> None:
    """Import a journal from a CSV or .xlsx file.

    The whole file is checked before anything is written. Repeating the command is safe.

    Parameters
    ----------
    journal_file
        A file with one entry in each row. Its columns are transaction, date, account, and either
        debit and credit or a signed amount.
    accounts
        A file of accounts to open. Its columns are account, type and currency.
    dry_run
        Check the files and say what would happen, but write nothing.
    open_accounts
        Open unknown accounts whose names give their type, such as Expenses:Rent.
    source
        A name for this journal, such as sales or payroll. It keeps apart journals that use the same
        transaction numbers on the same dates.
    skip_changed
        Leave out the transactions that were edited after they were imported.
    time_zone
        The time zone of the file's dates, such as Europe/Berlin. The default is the ledger's.
    """
    # Importing the client is slow, and offline commands do not need it.
    from counterfoil.importing.importer import Importer, Job
    from counterfoil.importing.staging import Staging

    if not _SOURCE_NAME.fullmatch(source):
        raise Failure("--source must be 1 to 63 letters, digits, dots, dashes and underscores.")
    job = Job(
        ledger=ledger,
        journal=journal_file,
        accounts=accounts,
        options=file.for_table(),
        zone=_parse_time_zone(time_zone) if time_zone else None,
        source=source,
        open_accounts=open_accounts,
        skip_changed=skip_changed,
        actor=actor,
    )
    with closing(Staging()) as staging:
        importer = Importer(session.client, job, staging, session.progress)
        with report_file_problems():
            importer.check()
        if not dry_run:
            importer.post()
    tally = importer.tally
    session.say(_summary(tally, dry_run), {"ledger": ledger, "dry_run": dry_run} | asdict(tally))


def _parse_time_zone(name: str) -> ZoneInfo:
    try:
        return load_zone(name)
    except (KeyError, ValueError, OSError):
        raise Failure(f"{name!r} is not a time zone such as Europe/Berlin.") from None


def _summary(tally: "Tally", dry_run: bool) -> str:
    post, open = ("Would post", "open") if dry_run else ("Posted", "opened")
    other_counts = {
        "Already imported": tally.already_imported,
        "Left out as changed": tally.changed,
        "Rows left out for a zero amount": tally.zero_rows,
    }
    return (
        f"{post} {tally.posted:,} of {_count_with_noun(tally.transactions, 'transaction')} and "
        f"{open} "
        f"{_count_with_noun(tally.accounts_opened, 'account')}."
    ) + "".join(f" {what}: {count:,}." for what, count in other_counts.items() if count)


def _count_with_noun(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
