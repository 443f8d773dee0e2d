"""Checks a statement and describes it: its lines, what is proved, and what is only signed."""

from collections.abc import Iterator, Mapping
from datetime import UTC, date, timedelta, tzinfo
from typing import Any

from counterfoil.proof.days import day_of, load_zone
from counterfoil.proof.documents import convert
from counterfoil.proof.errors import DoesNotHold
from counterfoil.proof.packets import Reading, Tree, read_time
from counterfoil.proof.statements import Account, OpenedEntry, Statement, check_statement

Facts = dict[str, Any]

_NOT_SHOWN = [
    "Whether money really changed hands. The statement shows only what the issuer's books say.",
    "Whether entries dated in the period were added after this statement was made.",
]
_FOR_AUDITORS = [
    "The proof that no entry is left out assumes that each of an account's entries has its own "
    "number. Only a check of the whole ledger (`counterfoil verify`) confirms that."
]
_TOTALS = ("debits", "credits", "closing_balance")


def read_statement(body: object, tree: Tree) -> Reading:
    statement = convert(body, Statement, "the statement")
    hashes = check_statement(statement, tree)
    zone = _zone(statement.time_zone)
    accounts = [_account_facts(statement, account, hashes, zone) for account in statement.accounts]
    period = f"{describe_period(statement.start_time, statement.end_time, zone)} ({zone})"
    return Reading(
        shown=[f"Period: {period}", *(line for each in accounts for line in _account_table(each))],
        proved=[f"{each['account']}: {claim}" for each in accounts for claim in each["proved"]],
        only_signed=[
            f"{each['account']}: {claim}" for each in accounts for claim in each["only_signed"]
        ],
        not_shown=_NOT_SHOWN,
        for_auditors=_FOR_AUDITORS,
        facts={
            "start_time": statement.start_time,
            "end_time": statement.end_time,
            "time_zone": str(zone),
            "period": period,
            "accounts": accounts,
        },
    )


def describe_period(start_time: str | None, end_time: str | None, zone: tzinfo = UTC) -> str:
    """Describes a period by its first and last day, or by exact times if it has part of a day."""
    if not all(_begins_a_day(bound, zone) for bound in (start_time, end_time) if bound):
        until = f"just before {end_time}" if end_time else "the last entry"
        return f"{start_time or 'the beginning'} to {until}"
    first_day = _day(start_time, zone) if start_time else "the beginning"
    last_day = _day(end_time, zone, -timedelta.resolution) if end_time else "the last entry"
    return f"{first_day} to {last_day}"


def _zone(name: str) -> tzinfo:
    """Returns the named time zone, or UTC if this machine does not know it."""
    try:
        return load_zone(name)
    except (LookupError, ValueError, OSError):
        return UTC


def _begins_a_day(text: str, zone: tzinfo) -> bool:
    return _day(text, zone, -timedelta.resolution) != _day(text, zone)


def _day(text: str, zone: tzinfo, shift: timedelta = timedelta()) -> date:
    try:
        return day_of(read_time(text) + shift, zone)
    except OverflowError:
        raise DoesNotHold(f"{text} is not a valid time in {zone}") from None


def _account_facts(
    statement: Statement, account: Account, hashes: Mapping[int, bytes], zone: tzinfo
) -> Facts:
    before, within, after = statement.split(account)
    balance, lines = account.minor(account.opening_balance), []
    for entry in sorted(within, key=lambda entry: read_time(entry.effective_time)):
        balance += account.change([entry])
        lines.append(
            _entry_facts(entry, hashes, zone) | {"balance": account.format_amount(balance)}
        )
    outside = sorted(before + after, key=lambda entry: entry.number)
    balances_proved = statement.balances_proved(account)
    return {name: getattr(account, name) for name in account.__struct_fields__[:-1]} | {
        "lines": lines,
        "outside_period": [_entry_facts(entry, hashes, zone) for entry in outside],
        "balances_proved": balances_proved,
        "proved": list(_proved_claims(account, len(outside), balances_proved)),
        "only_signed": list(_signed_claims(account, balances_proved)),
    }


def _entry_facts(entry: OpenedEntry, hashes: Mapping[int, bytes], zone: tzinfo) -> Facts:
    return {
        "number": entry.number,
        "effective_time": entry.effective_time,
        "date": _day(entry.effective_time, zone).isoformat(),
        "description": entry.description,
        "debit": entry.debit or "",
        "credit": entry.credit or "",
        "transaction_id": f"txn_{entry.position}_{hashes[entry.position][:4].hex()}",
    }


def _proved_claims(account: Account, outside: int, balances_proved: bool) -> Iterator[str]:
    if not account.entries:
        return
    first, last = account.entries[0].number, account.entries[-1].number
    if first == last:
        yield f"Entry {first} has the date, amount and description shown."
    else:
        yield (
            f"Entries {first} to {last} have the dates, amounts and descriptions shown, and no "
            "entry between them is left out."
        )
    if outside:
        yield f"{outside} of them {'is' if outside == 1 else 'are'} dated outside the period."
    yield (
        f"In the period, their debits add up to {account.debits} and their credits to "
        f"{account.credits} {account.currency}."
    )
    if balances_proved:
        balances = _describe_balances(account)
        yield f"The balances are correct as the account stood after entry {last}: {balances}."


def _signed_claims(account: Account, balances_proved: bool) -> Iterator[str]:
    if not balances_proved:
        yield f"The balances are as shown: {_describe_balances(account)}."
    if not account.entries:
        yield "No entry is dated in the period."
    elif balances_proved:
        yield f"No entry after number {account.entries[-1].number} changes those balances."
    else:
        first, last = account.entries[0].number, account.entries[-1].number
        earlier = f"before number {first} or " if first > 1 else ""
        yield f"No entry {earlier}after number {last} is dated in the period."
    yield "The account's owner and type are as shown. The type decides the sign of the balances."


def _describe_balances(account: Account) -> str:
    opening, closing = account.opening_balance, account.closing_balance
    return f"opening {opening} and closing {closing} {account.currency}"


def _account_table(account: Facts) -> Iterator[str]:
    owner = f", held by {account['owner']}" if account["owner"] else ""
    yield ""
    yield f"{account['account']} ({account['type']}, {account['currency']}{owner})"
    rows = [
        ("Date", "No.", "Debit", "Credit", "Balance", "Description"),
        ("", "", "", "", account["opening_balance"], "Opening balance"),
        *(_row(line, line["balance"]) for line in account["lines"]),
        ("", "", *(account[name] for name in _TOTALS), "Totals and closing balance"),
        *(_row(line, "not counted") for line in account["outside_period"]),
    ]
    widths = [max(len(row[column]) for row in rows) for column in range(5)]
    for day, *figures, description in rows:
        aligned = map(str.rjust, figures, widths[1:])
        yield "  ".join(["", day.ljust(widths[0]), *aligned, description]).rstrip()


def _row(line: Facts, balance: str) -> tuple[str, ...]:
    day, number = line["date"], str(line["number"])
    return day, number, line["debit"], line["credit"], balance, line["description"]
