"""Reads a bank's or gateway's statement from a file."""

import re
from collections.abc import Iterator
from pathlib import Path

from counterfoil.reconciliation import StatementLine
from counterfoil.tables import BadValue, Layout, Options, Row, Table, open_table, quoted
from counterfoil.tables.numbers import from_minor
from counterfoil.values import Account

STATEMENT = Layout(
    {
        "date": ["booking date", "posting date", "posted date", "transaction date", "value date"],
        "amount": ["transaction amount"],
        "debit": ["debits", "debit amount", "withdrawal", "withdrawals", "paid out", "money out"],
        "credit": ["credits", "credit amount", "deposit", "deposits", "paid in", "money in"],
        "side": ["debit/credit", "dr/cr", "cr/dr", "d/c"],
        "currency": ["currency code"],
        "reference": ["reference id", "reference number", "ref", "check number", "cheque number"],
        "description": ["details", "memo", "narrative", "payee"],
    },
    required=["date", "amount"],
    positive="credit",  # A bank calls the money that its customer receives a credit.
)

MAX_LINES = 50_000
DESCRIPTION_CHARACTERS = 255

_SUMMARY_WORD = re.compile(r"\b(balance|totals?)\b", re.IGNORECASE)
_SUMMARY_LABEL = re.compile(
    r"((opening|closing|beginning|starting|ending|previous|new|available|grand) )?(balance|totals?)"
    r"( (brought|carried) forward| (debit|credit|deposit|withdrawal)s| (paid )?(in|out))?:?",
    re.IGNORECASE,
)


def read_statement(
    path: Path, account: Account, options: Options, *, invert: bool = False
) -> list[StatementLine]:
    """Returns a statement's lines, or raises `FileError`.

    Set `invert` if the file shows money out as positive amounts.
    """
    with open_table(path, STATEMENT, options) as table:
        if table.row_count > MAX_LINES:
            table.problems.stop(0, f"the statement has over {MAX_LINES:,} rows; split it by date")
        return list(_lines(table, account, -1 if invert else 1))


def _lines(table: Table, account: Account, sign: int) -> Iterator[StatementLine]:
    for row in table:
        try:
            if not _is_summary(row) and (line := _line(row, account, sign)).amount:
                yield line
        except BadValue as error:
            table.problems.add(row.line, error)


def _is_summary(row: Row) -> bool:
    """Tells whether a row is a summary, such as "Closing balance" or "Total", and not a movement.

    A summary lacks a date or an amount. In a row with an amount, the word "balance" alone is not
    enough, because "Balance transfer" is money that moved.
    """
    texts, day = [str(cell) for cell in row.cells.values()], str(row.cells["date"])
    if not any(row.cells.get(column) for column in STATEMENT.numbers):
        return any(map(_SUMMARY_WORD.search, texts))
    if _SUMMARY_WORD.search(day):
        return True
    return not any(map(str.isdigit, day)) and any(map(_SUMMARY_LABEL.fullmatch, texts))


def _line(row: Row, account: Account, sign: int) -> StatementLine:
    day = row.date().date()
    if (currency := row.text("currency").upper()) not in ("", account.currency):
        raise BadValue(
            f"the line is in {quoted(currency)}, but the account is in {account.currency}"
        )
    minor = sign * row.amount().minor(account.currency, account.scale)
    description = row.text("description", limit=100_000)[:DESCRIPTION_CHARACTERS]
    return StatementLine(
        day, from_minor(minor, account.scale), row.text("reference"), description, row.line
    )
