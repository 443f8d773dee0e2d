"""A sample month, its report and forgeries of it, for the tests of month-end reports."""

import json
from datetime import UTC, datetime

from tests.support.api import day
from tests.support.packing import content
from tests.support.samples import invoices, payments


def this_month():
    return f"{datetime.now(UTC):%Y-%m}"


def trade(api):
    """Writes every kind of step that moves money, dated in the current month."""
    api.post("cash", "alice", "40", effective_time=day("2020-01-05"))
    payments.write(api)
    invoices.write(api)


def month_end(api, month=None, **fields):
    """Creates a report, and returns its file as parsed JSON."""
    packet = api.CreateMonthEnd(month=month or this_month(), **fields).packet
    return json.loads(content(api.DownloadPacket(packet_id=packet.id)))


def table(rows, *columns):
    """Picks some columns from a list of dictionaries, as tuples."""
    return [tuple(row[column] for column in columns) for row in rows]


def _first(part, **fields):
    return lambda body: body[part][0].update(fields)


def _raise_the_payment(body):
    _first("ties", amount="101.00", posted="101.00")(body)
    _first("tie_totals", amount="161.00", posted="161.00")(body)


def _rewrite_the_record(body):
    _raise_the_payment(body)
    _first("records", content=body["records"][0]["content"].replace("100.00", "101.00"))(body)


def _swap_the_transactions(body):
    first, second = body["ties"][:2]
    first["transaction_id"], second["transaction_id"] = (
        second["transaction_id"],
        first["transaction_id"],
    )


def _count_twice(body):
    body["ties"].append(body["ties"][0])
    _first("tie_totals", count=3, amount="260.00", posted="260.00")(body)


LIES = {
    "a raised payment": (_raise_the_payment, "does not match what"),
    "a rewritten record": (_rewrite_the_record, "is not what the ledger recorded"),
    "another payment's id": (_first("ties", id="pay_1_00000000"), "does not match what"),
    "another account": (_first("ties", account="seller"), "does not match what"),
    "another transaction": (_swap_the_transactions, "does not match what"),
    "another month": (lambda body: body.update(end_time=body["start_time"]), "does not match what"),
    "a payment counted twice": (_count_twice, "listed twice"),
    "a record twice": (
        lambda body: body["records"].append(body["records"][0]),
        "does not belong to a",
    ),
    "a record outside the ledger": (_first("records", previous_hash="0" * 64), "checkpoint covers"),
    "a wrong total of ties": (_first("tie_totals", amount="1.00", posted="1.00"), "do not add up"),
    "a hidden difference": (_first("tie_totals", count=9, posted="1.00"), "do not add up"),
    "a total left out": (lambda body: body["tie_totals"].pop(), "missing from the totals"),
    "a wrong closing balance": (
        _first("lines", closing="1.00"),
        "does not match its opening balance",
    ),
    "an account left out": (lambda body: body["lines"].pop(), "do not match the accounts"),
    "other decimals": (_first("lines", opening="400.0"), "same decimals"),
    "a field of its own": (lambda body: body.update(reconciled=True), "not well formed"),
}
"""Forgeries of the report on `trade`, each with the error that every checker must give."""
