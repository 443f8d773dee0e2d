"""A month-end report and its checks, as docs/reference/packet-format.md specifies them."""

from collections import defaultdict
from collections.abc import Iterable
from typing import Annotated, Literal

import msgspec

from counterfoil.proof import records
from counterfoil.proof.documents import convert, parse_json
from counterfoil.proof.errors import DoesNotHold
from counterfoil.proof.packets import Count, Part, Time, Tree, read_time
from counterfoil.proof.statements import Amount, Balance, ProvedRecord

TieKind = Literal[
    "payment",
    "refund",
    "dispute",
    "invoice",
    "receipt",
    "removed_receipt",
    "credit_note",
    "write_off",
    "voided_invoice",
]
DEBITING: tuple[TieKind, ...] = ("payment", "invoice", "removed_receipt")
"""The kinds that debit the tie's account. All other kinds credit it."""

FIGURES = ("opening", "debits", "credits", "closing")


class Total(Part, frozen=True, kw_only=True):
    """`opening` and `closing` are debits less credits."""

    currency: str
    opening: Balance
    debits: Amount
    credits: Amount
    closing: Balance

    @property
    def balanced(self) -> bool:
        return self.debits == self.credits and not minor(self.opening)


class Line(Total, frozen=True, kw_only=True):
    type: Literal["asset", "liability", "equity", "revenue", "expense"]
    name: str = ""
    """The account's name, or the parent's name for a group. It is empty for a whole type."""
    accounts: Count


class TieTotal(Part, frozen=True, kw_only=True):
    kind: TieKind
    currency: str
    count: Count
    amount: Balance
    posted: Balance
    differences: Count


class Tie(Part, frozen=True, kw_only=True):
    """Compares the amount of a step, such as a refund, with what was posted to one account."""

    kind: TieKind
    id: str
    transaction_id: str
    account: str
    currency: str
    amount: Balance
    posted: Balance


class Refunds(Part, frozen=True, kw_only=True):
    """Counts the refunds that were requested in the month, by outcome."""

    completed_in_time: Count
    completed_late: Count
    overdue: Count
    pending: Count
    failed: Count
    withdrawn: Count


class FullCheck(Part, frozen=True, kw_only=True):
    """The most recent check of the ledger that started from its first record."""

    by: Literal["sweep", "verify"]
    start_time: Time
    end_time: Time
    position: Count
    findings: Count


class Verification(Part, frozen=True, kw_only=True):
    time: Time
    """By this time, every record that the checkpoint covers had been verified once."""
    full_check: FullCheck | None = None
    open_incident: str = ""

    @property
    def found_damage(self) -> bool:
        return bool(self.open_incident or (self.full_check and self.full_check.findings))


class Findings(Part, frozen=True, kw_only=True):
    """Everything in a report except its proofs."""

    month: Annotated[str, msgspec.Meta(pattern=r"\A[0-9]{4}-[0-9]{2}\Z")]
    time_zone: str
    start_time: Time
    end_time: Time
    period: Literal["unfinished", "open", "closed"]
    lines: tuple[Line, ...]
    totals: tuple[Total, ...]
    tie_totals: tuple[TieTotal, ...]
    ties: tuple[Tie, ...]
    differences: tuple[Tie, ...]
    refunds: Refunds
    verification: Verification

    @property
    def reconciled(self) -> bool:
        return (
            all(total.balanced for total in self.totals)
            and not any(total.differences for total in self.tie_totals)
            and not self.verification.found_damage
        )


class DisclosedRecord(ProvedRecord, frozen=True, kw_only=True):
    content: str


class MonthEnd(Findings, frozen=True, kw_only=True):
    records: tuple[DisclosedRecord, ...]
    """The records that prove some of the `ties`, in order of position."""


class _Transaction(msgspec.Struct, frozen=True):
    kind: Literal["transaction"]
    entries: list[records.Entry]
    belongs_to: str = ""
    effective_time: Time | None = None


class _Content(msgspec.Struct, frozen=True):
    version: Literal[1]
    event: _Transaction


def minor(amount: str) -> int:
    """Converts a decimal amount to minor units, such as cents."""
    return int(amount.replace(".", ""))


def check_month_end(report: MonthEnd, tree: Tree) -> set[str]:
    """Returns the ids of the transactions that are proved, or raises `DoesNotHold`."""
    _check_decimals([*report.lines, *report.totals, *report.tie_totals, *report.ties])
    _check_balances(report)
    _check_tie_totals(report)
    full_check = report.verification.full_check
    if full_check and full_check.position > tree.size:
        raise DoesNotHold(
            "the report claims a verification of more records than its checkpoint covers"
        )
    unproved = {tie.transaction_id: tie for tie in report.ties}
    if len(unproved) < len(report.ties):
        raise DoesNotHold("a transaction is listed twice")
    for record in report.records:
        hash = record.hash(tree.origin.uid)
        tree.check_record(record.position, hash, record.proof)
        tie = unproved.pop(f"txn_{record.position}_{hash[:4].hex()}", None)
        if tie is None:
            raise DoesNotHold(f"record {record.position} does not belong to a listed transaction")
        _check_tie(report, tie, record)
    return {tie.transaction_id for tie in report.ties} - unproved.keys()


def _check_decimals(rows: Iterable[Total | TieTotal | Tie]) -> None:
    scales: dict[str, int] = {}
    for row in rows:
        for name in FIGURES if isinstance(row, Total) else ("amount", "posted"):
            scale = len(getattr(row, name).partition(".")[2])
            if scales.setdefault(row.currency, scale) != scale:
                raise DoesNotHold(f"the amounts in {row.currency} do not have the same decimals")


def _check_balances(report: MonthEnd) -> None:
    sums: dict[str, list[int]] = {}
    for line in report.lines:
        opening, debits, credits, closing = figures = _figures(line)
        if opening + debits - credits != closing:
            name = line.name or line.type
            raise DoesNotHold(
                f"the closing balance of {name} does not match its opening balance and entries"
            )
        so_far = sums.get(line.currency, [0] * len(FIGURES))
        sums[line.currency] = [a + b for a, b in zip(so_far, figures, strict=True)]
    if list(sums.items()) != [(total.currency, _figures(total)) for total in report.totals]:
        raise DoesNotHold("the totals do not match the accounts")


def _figures(row: Total) -> list[int]:
    return [minor(getattr(row, name)) for name in FIGURES]


def _check_tie_totals(report: MonthEnd) -> None:
    groups: defaultdict[tuple[str, str], tuple[list[Tie], list[Tie]]]
    groups = defaultdict(lambda: ([], []))
    for tie in report.ties:
        groups[tie.kind, tie.currency][0].append(tie)
    for tie in report.differences:
        groups[tie.kind, tie.currency][1].append(tie)
    if len({(each.kind, each.currency) for each in report.tie_totals}) < len(report.tie_totals):
        raise DoesNotHold("a kind of tie is totalled twice")
    for total in report.tie_totals:
        if not _totals_agree(total, *groups.pop((total.kind, total.currency), ([], []))):
            raise DoesNotHold(f"the {total.kind} ties in {total.currency} do not add up")
    if groups:
        raise DoesNotHold("a listed tie is missing from the totals")


def _totals_agree(total: TieTotal, tied: list[Tie], differing: list[Tie]) -> bool:
    listed = tied + differing
    sums = [sum(minor(getattr(tie, name)) for tie in listed) for name in ("amount", "posted")]
    return (
        all(tie.amount == tie.posted for tie in tied)
        and len(differing) <= total.differences <= total.count - len(tied)
        and (total.differences > 0 or total.amount == total.posted)
        and (len(listed) < total.count or sums == [minor(total.amount), minor(total.posted)])
    )


def _check_tie(report: MonthEnd, tie: Tie, record: DisclosedRecord) -> None:
    if records.content_hash(record.content.encode()).hex() != record.content_hash:
        raise DoesNotHold(f"record {record.position} is not what the ledger recorded")
    event = convert(parse_json(record.content, "a record"), _Content, "a record").event
    amount = tie.amount if tie.kind in DEBITING else f"-{tie.amount}"
    moved = [(each.currency, each.amount) for each in event.entries if each.account == tie.account]
    time = read_time(event.effective_time or record.time)
    in_month = read_time(report.start_time) <= time < read_time(report.end_time)
    if event.belongs_to != tie.id or moved != [(tie.currency, amount)] or not in_month:
        raise DoesNotHold(f"{tie.id} does not match what {tie.transaction_id} recorded")
