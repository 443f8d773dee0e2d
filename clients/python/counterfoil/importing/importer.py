"""An import has two steps: `check`, which writes nothing, and then `post`."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta, tzinfo
from decimal import Decimal
from fractions import Fraction
from pathlib import Path

from counterfoil import errors
from counterfoil.client import Client
from counterfoil.importing import journal
from counterfoil.importing.chart import ACCOUNTS, Chart
from counterfoil.importing.journal import JOURNAL, Line, Transaction, named
from counterfoil.importing.staging import Posted, Staging
from counterfoil.proof.days import load_zone
from counterfoil.tables import BadValue, Options, Problems, Table, open_table, quoted
from counterfoil.values import AccountState, AccountType

BATCH_TRANSACTIONS = 500
BATCH_BYTES = 2**20
ANY_TIME_ZONE = timedelta(days=2)
"""A margin around the file's dates that is wide enough for any time zone."""
MOVED_WITHIN = timedelta(days=400)
"""How far from the file's dates to search for a transaction whose date was edited.

It is more than a year, because people often mistype the year in January.
"""

Progress = Callable[[str], AbstractContextManager[Callable[[int, int | None], None]]]

_FIRST_TIME, _LAST_TIME = datetime(1000, 1, 1, tzinfo=UTC), datetime(8999, 12, 31, tzinfo=UTC)
_DEBIT_NORMAL_TYPES = (AccountType.ASSET, AccountType.EXPENSE)


@dataclass(frozen=True)
class Job:
    ledger: str
    journal: Path
    accounts: Path | None
    options: Options
    zone: tzinfo | None
    source: str
    open_accounts: bool
    skip_changed: bool
    actor: str | None


@dataclass
class Tally:
    """The counts that an import reports."""

    transactions: int = 0
    posted: int = 0
    """How many transactions were posted. Before `post` runs, it is how many will be."""
    already_imported: int = 0
    changed: int = 0
    accounts_opened: int = 0
    zero_rows: int = 0


class Importer:
    def __init__(self, client: Client, job: Job, staging: Staging, progress: Progress) -> None:
        self.tally = Tally()
        self._client, self._job, self._staging, self._progress = client, job, staging, progress
        self._zone: tzinfo = job.zone or UTC
        self._closed_periods: list[tuple[datetime, datetime]] = []
        try:
            self._chart = Chart(client.list_accounts(job.ledger, page_size=1000))
            self._ledger_exists = True
            self._read_periods()
        except errors.LedgerNotFoundError:
            self._chart = Chart([])
            self._ledger_exists = False

    def check(self) -> None:
        """Raises `FileError` with the problems that would stop the files from being imported."""
        job, chart = self._job, self._chart
        chart.opens_by_name = job.open_accounts or not (job.accounts or chart.accounts)
        if job.accounts:
            options = Options(decimal_mark=job.options.decimal_mark, encoding=job.options.encoding)
            with open_table(job.accounts, ACCOUNTS, options) as table:
                chart.read(table)
        with open_table(job.journal, JOURNAL, job.options) as table:
            if not table.row_count:
                table.problems.stop(0, "there are no rows below the header")
            self._staging.add_lines(self._read_lines(table))
            self._staging.add_transactions(self._assemble_transactions(table))
        problems = Problems(str(job.journal))
        self._compare_with_ledger(problems)
        self._check_periods(problems)
        self._check_accounts(problems)
        problems.check()
        self.tally.accounts_opened = len(chart.new)

    def post(self) -> None:
        """Posts in atomic batches, so that nothing after a refused transaction gets posted."""
        self._open_accounts()
        job, tally, name = self._job, self.tally, self._staging.journal()
        total, done = tally.posted, 0
        with self._progress("Posting") as advance:
            for batch in self._batches():
                postings = [
                    transaction.posting(job.source, name, job.actor) for transaction in batch
                ]
                try:
                    results = self._client.post_batch(job.ledger, postings, atomic=True)
                except errors.CounterfoilError as error:
                    raise self._error_with_line(error, batch, done) from None
                done += len(batch)
                replayed = sum(
                    not isinstance(result, Exception) and result.replayed for result in results
                )
                tally.posted -= replayed
                tally.already_imported += replayed
                advance(done, total)

    def _read_periods(self) -> None:
        periods = self._client.reports.get_periods(self._job.ledger)
        self._zone = self._job.zone or load_zone(periods.time_zone)
        self._closed_periods = [
            (period.start_time or _FIRST_TIME, period.end_time or _LAST_TIME)
            for period in periods.closed
        ]

    def _read_lines(self, table: Table) -> Iterator[Line]:
        with self._progress("Reading rows") as advance:
            for count, line in enumerate(journal.read_lines(table, self._chart, self._zone)):
                self.tally.zero_rows += line.minor == "0"
                if count % 1000 == 0:
                    advance(count, table.row_count)
                yield line

    def _assemble_transactions(self, table: Table) -> Iterator[Transaction]:
        done = 0
        with self._progress("Checking transactions") as advance:
            for lines in self._staging.grouped_lines():
                try:
                    if transaction := journal.assemble(lines, self._chart):
                        yield transaction
                except BadValue as error:
                    table.problems.add(lines[0].line, error)
                advance(done := done + len(lines), table.row_count)

    def _compare_with_ledger(self, problems: Problems) -> None:
        staging, tally = self._staging, self.tally
        tally.transactions = staging.count()
        if self._ledger_exists and tally.transactions:
            first, last = (datetime.fromisoformat(f"{day}T00:00Z") for day in staging.span())
            start, end = first - ANY_TIME_ZONE, last + ANY_TIME_ZONE
            staging.add_posted(self._fetch_imported(start, end))
            if 0 < staging.count_to_post() < tally.transactions:
                staging.add_posted(self._fetch_imported(start - MOVED_WITHIN, start))
                staging.add_posted(self._fetch_imported(end, end + MOVED_WITHIN))
        for transaction, id, moved in staging.changed():
            tally.changed += 1
            if not self._job.skip_changed:
                problems.add(transaction.line, _changed_message(transaction, id, moved))
        tally.posted = staging.count_to_post()
        tally.already_imported = tally.transactions - tally.posted - tally.changed

    def _fetch_imported(self, start: datetime, end: datetime) -> Iterator[Posted]:
        prefix = journal.key_prefix(self._job.source)
        start, end = (min(max(time, _FIRST_TIME), _LAST_TIME) for time in (start, end))
        found = self._client.list_transactions(
            self._job.ledger,
            reference_type=journal.REFERENCE_TYPE,
            start_time=start,
            end_time=end,
            page_size=1000,
        )
        with self._progress("Comparing with the ledger") as advance:
            for count, posted in enumerate(found):
                if posted.idempotency_key.startswith(prefix):
                    day, _, number = posted.idempotency_key.removeprefix(prefix).partition(":")
                    name = posted.metadata.get("journal", "")
                    yield Posted(day, number, journal.posted_digest(posted), name, posted.id)
                advance(count, None)

    def _check_periods(self, problems: Problems) -> None:
        for transaction, _ in self._staging.to_post() if self._closed_periods else ():
            time = datetime.fromisoformat(transaction.time)
            if any(start <= time < end for start, end in self._closed_periods):
                problems.add(transaction.line, f"{named(transaction)} is dated in a closed period")

    def _check_accounts(self, problems: Problems) -> None:
        """Finds what the server would refuse for a closed, frozen or overdrawn account."""
        accounts = self._chart.accounts
        closed = {name for name, account in accounts.items() if account.state != AccountState.OPEN}
        headroom = {
            name: Fraction(account.available) - Fraction(account.min_balance)
            for name, account in accounts.items()
            if account.min_balance is not None
        }
        for transaction, _ in self._staging.to_post() if closed or headroom else ():
            before = {
                name: headroom[name] for name, _, _ in transaction.entries if name in headroom
            }
            for name, amount, _ in transaction.entries:
                if name in closed:
                    problems.add(
                        transaction.line, f"account {quoted(name)} is {accounts[name].state}"
                    )
                if name in headroom:
                    sign = 1 if accounts[name].type in _DEBIT_NORMAL_TYPES else -1
                    headroom[name] += sign * Fraction(Decimal(amount))
            for name in before:
                if headroom[name] < min(before[name], Fraction(0)):
                    problems.add(
                        transaction.line,
                        f"{named(transaction)} would take {quoted(name)} below its minimum balance",
                    )

    def _open_accounts(self) -> None:
        client, ledger, actor = self._client, self._job.ledger, self._job.actor
        if not self._ledger_exists:
            client.create_ledger(ledger, actor=actor)
        for currency, scale in self._chart.new_currencies.items():
            client.declare_currency(ledger, currency, scale, actor=actor)
        with self._progress("Opening accounts") as advance:
            for count, account in enumerate(self._chart.new, 1):
                client.create_account(
                    ledger,
                    account.name,
                    account.type,
                    account.currency,
                    owner=account.owner,
                    min_balance=account.min_balance,
                    actor=actor,
                )
                advance(count, len(self._chart.new))

    def _batches(self) -> Iterator[list[Transaction]]:
        batch: list[Transaction] = []
        batch_bytes = 0
        for transaction, size_bytes in self._staging.to_post():
            batch.append(transaction)
            batch_bytes += size_bytes
            if len(batch) == BATCH_TRANSACTIONS or batch_bytes > BATCH_BYTES:
                yield batch
                batch, batch_bytes = [], 0
        if batch:
            yield batch

    def _error_with_line(
        self, error: errors.CounterfoilError, batch: list[Transaction], done: int
    ) -> errors.CounterfoilError:
        if "index" not in error.metadata:
            return error
        refused = batch[int(error.metadata["index"])]
        message = (
            f"{self._job.journal}, line {refused.line}: {error.message.partition(': ')[2]}; "
            f"{done:,} transactions were posted, and running the import again continues from there"
        )
        return type(error)(message, error.reason, error.metadata)


def _changed_message(transaction: Transaction, id: str, moved: bool) -> str:
    if moved:
        return (
            f"{named(transaction)} seems to be {id} with another date or number; pass "
            "--skip-changed to leave it out, or if it is new, import it from a file of its own"
        )
    return (
        f"{named(transaction)} differs from {id}, which was imported with that number and date; "
        "pass --skip-changed to leave it out, or --source NAME if this is another journal"
    )
