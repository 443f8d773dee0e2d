"""Groups a journal's rows into transactions. A date and a number identify a transaction."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from datetime import datetime, tzinfo
from decimal import Decimal
from hashlib import sha256
from typing import NamedTuple

import msgspec

from counterfoil import values
from counterfoil.importing.chart import Chart
from counterfoil.tables import BadValue, Layout, Row, Table, quoted
from counterfoil.tables.numbers import from_minor

JOURNAL = Layout(
    {
        "transaction": [
            *("transaction id", "transaction number", "transaction no", "txn", "txn id", "txnidx"),
            *("journal number", "journal no", "voucher", "number", "no", "id"),
        ],
        "date": ["effective date", "posting date", "transaction date"],
        "account": ["account name"],
        "debit": ["debits", "debit amount", "dr"],
        "credit": ["credits", "credit amount", "cr"],
        "amount": ["signed amount"],
        "side": ["debit/credit", "dr/cr", "d/c"],
        "currency": ["currency code"],
        "description": ["memo", "narration", "details"],
        "reference": ["reference id", "ref"],
    },
    required=["transaction", "date", "account", "amount"],
)

REFERENCE_TYPE = "import"
MAX_ENTRIES = 1_000
MAX_BYTES = 2 * 2**20
DESCRIPTION_CHARACTERS = 1_024
NUMBER_CHARACTERS = 100

# A spreadsheet may rewrite the transaction number 1000 as 01000, 1,000, 1.000 or 1000.0.
_WHOLE_NUMBER = re.compile(r"([0-9]+|[1-9][0-9]{0,2}(?:[,.' ][0-9]{3})+)(?:[.,]00?)?")


class Line(NamedTuple):
    """A row of the journal, in the form in which it is staged."""

    day: str
    number: str
    line: int
    run: int
    """A counter that increases whenever a row's transaction differs from that of the row above."""
    time: str = ""
    account: str = ""
    """The account's name. It is empty if the row is invalid."""
    minor: str = "0"
    """The amount in minor units, such as cents. A credit is negative."""
    description: str = ""
    reference: str = ""


class Transaction(msgspec.Struct, frozen=True, array_like=True):
    day: str
    number: str
    line: int
    time: str
    description: str
    reference: str
    entries: list[tuple[str, str, str]]
    """Each entry is (account, amount, description).

    The amount has all of its currency's decimals, and is negative for a credit.
    """

    def digest(self) -> bytes:
        return _digest(self.description, self.reference, self.entries)

    def posting(self, source: str, journal: str, actor: str | None) -> values.Posting:
        entries = [
            values.Entry(account, credit=Decimal(amount[1:]), description=text)
            if amount[0] == "-"
            else values.Entry(account, debit=Decimal(amount), description=text)
            for account, amount, text in self.entries
        ]
        return values.Posting(
            entries,
            idempotency_key=f"{key_prefix(source)}{self.day}:{self.number}",
            description=self.description,
            effective_time=datetime.fromisoformat(self.time),
            reference_type=REFERENCE_TYPE,
            reference_id=self.reference,
            metadata={"journal": journal},
            actor=actor,
        )


def key_prefix(source: str) -> str:
    return f"import:{source}:"


def posted_digest(posted: values.Transaction) -> bytes:
    """Returns the same digest as `Transaction.digest` gave when this transaction was imported."""
    entries = [
        (
            entry.account,
            f"{entry.debit:f}" if entry.debit else f"-{entry.credit:f}",
            entry.description or "",
        )
        for entry in posted.entries
    ]
    return _digest(posted.description, posted.reference_id, entries)


def _digest(description: str, reference: str, entries: Iterable[tuple[str, str, str]]) -> bytes:
    """Ignores the order of rows and the time of day, which saving a file again may change."""
    described = sorted((account, amount, text or description) for account, amount, text in entries)
    return sha256(msgspec.json.encode([reference, described])).digest()[:16]


def read_lines(table: Table, chart: Chart, zone: tzinfo) -> Iterator[Line]:
    """Yields a line for every row. An invalid row is recorded as a problem, and has no account."""
    above = Line("", "", 0, 0)
    for row in table:
        line = Line("", "", row.line, above.run)
        try:
            line = line._replace(number=_transaction_number(row, above))
            line = _with_date(row, line, above, zone)
            line = _with_entry(row, line, chart)
        except BadValue as error:
            table.problems.add(row.line, error)
        yield line
        above = line


def _transaction_number(row: Row, above: Line) -> str:
    number = row.text("transaction", NUMBER_CHARACTERS)
    if whole := _WHOLE_NUMBER.fullmatch(number):
        return str(int("".join(filter(str.isdigit, whole[1]))))
    if not number and not above.number:
        raise BadValue("the transaction number is missing")
    return number or above.number


def _with_date(row: Row, line: Line, above: Line, zone: tzinfo) -> Line:
    """A transaction's later rows may leave out its number, its date or both."""
    if not row.cells["date"] and line.number == above.number and above.day:
        return line._replace(day=above.day, time=above.time)
    moment = row.date()
    day = moment.date().isoformat()
    if not row.cells["transaction"] and above.day not in (day, ""):
        raise BadValue("the transaction number is missing")
    time = moment.replace(tzinfo=moment.tzinfo or zone).isoformat()
    return Line(day, line.number, line.line, line.run + ((day, line.number) != above[:2]), time)


def _with_entry(row: Row, line: Line, chart: Chart) -> Line:
    account = chart.find(row.text("account"), row.text("currency").upper())
    minor = row.amount().minor(account.currency, account.scale)
    description = row.text("description", DESCRIPTION_CHARACTERS)
    return Line(*line[:5], account.name, str(minor), description, row.text("reference"))


def assemble(lines: Sequence[Line], chart: Chart) -> Transaction | None:
    """Checks a transaction's lines and combines them. Returns None if every amount is zero."""
    first = lines[0]
    if len(lines) > MAX_ENTRIES:
        raise BadValue(f"{named(first)} has over {MAX_ENTRIES:,} rows")
    _check_not_repeated(lines)
    description = next((line.description for line in lines if line.description), "")
    references = sorted({line.reference for line in lines if line.reference})
    if len(references) > 1:
        raise BadValue(
            f"{named(first)} has two references: {', '.join(map(quoted, references[:2]))}"
        )
    entries = []
    excess: Counter[tuple[str, int]] = Counter()
    for line in lines:
        if minor := int(line.minor):
            account = chart.accounts[line.account]
            excess[account.currency, account.scale] += minor
            text = "" if line.description == description else line.description
            entries.append((account.name, f"{from_minor(minor, account.scale):f}", text))
    for (currency, scale), difference in excess.items():
        if difference:
            more, less = ("debits", "credits") if difference > 0 else ("credits", "debits")
            raise BadValue(
                f"{named(first)} does not balance: {more} exceed {less} by "
                f"{from_minor(abs(difference), scale):f} {currency}"
            )
    if len(entries) > 100 and len(msgspec.json.encode(entries)) > MAX_BYTES:
        raise BadValue(f"{named(first)} has over {MAX_BYTES >> 20} MiB of text")
    heading = first.day, first.number, first.line, first.time, description, "".join(references)
    return Transaction(*heading, entries) if entries else None


def _check_not_repeated(lines: Sequence[Line]) -> None:
    """Refuses rows that were pasted in twice. They would balance, but double the transaction."""
    half = len(lines) // 2
    before, after = lines[:half], lines[half:]
    separated = before and before[-1].run != after[0].run
    if separated and [line[4:] for line in before] == [line[4:] for line in after]:
        raise BadValue(
            f"{named(lines[0])} is repeated on line {after[0].line}; remove the copy, or give it "
            "a number of its own"
        )


def named(transaction: Line | Transaction) -> str:
    return f"transaction {quoted(transaction.number)} of {transaction.day}"
