"""Checks a month-end report and describes it: its figures, what is proved, and what is signed."""

from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Any

import msgspec
from msgspec.structs import asdict

from counterfoil.proof.documents import convert
from counterfoil.proof.month_ends import (
    FIGURES,
    Line,
    MonthEnd,
    Refunds,
    Tie,
    TieTotal,
    Verification,
    check_month_end,
)
from counterfoil.proof.packets import Reading, Tree

Facts = dict[str, Any]

_TIE_KIND_LABELS = {
    "payment": "Settled payments",
    "refund": "Completed refunds",
    "dispute": "Lost disputes",
    "invoice": "Invoices issued",
    "receipt": "Receipts on invoices",
    "removed_receipt": "Receipts removed",
    "credit_note": "Credit notes",
    "write_off": "Write-offs",
    "voided_invoice": "Invoices voided",
}
_PERIOD_STATES = {
    "unfinished": "The month had not ended, so its figures were not final.",
    "open": "The month was not closed, so it could still take postings.",
    "closed": "The month was closed to postings.",
}
_YES_NO = {True: "yes", False: "no"}
_ONLY_SIGNED = [
    "Every opening balance, movement and closing balance is as shown. They add up, but no proof "
    "covers them, so it is also not proved that debits equal credits.",
    "Each payment, refund, dispute and invoice has the kind and amount shown, and none is left "
    "out.",
    "The refund counts, the verification, the time zone and whether the month was closed are as "
    "shown.",
]
_NOT_SHOWN = [
    "Whether entries dated in the month were added after this report was made.",
    "Whether a bank or gateway agrees with the ledger.",
]


def read_month_end(body: object, tree: Tree) -> Reading:
    report = convert(body, MonthEnd, "the report")
    proved = check_month_end(report, tree)
    counts = Counter((t.kind, t.currency) for t in report.ties if t.transaction_id in proved)
    tie_totals = [
        _tie_total_facts(each, counts[each.kind, each.currency]) for each in report.tie_totals
    ]
    facts = {
        "month": report.month,
        "time_zone": report.time_zone,
        "start_time": report.start_time,
        "end_time": report.end_time,
        "period": f"{report.month} ({report.time_zone})",
        "reconciled": report.reconciled,
        "result": list(_result_sentences(report)),
        "lines": [asdict(line) | {"label": _line_label(line)} for line in report.lines],
        "totals": [asdict(total) | {"balanced": total.balanced} for total in report.totals],
        "tie_totals": tie_totals,
        "ties": [_tie_facts(tie, tie.transaction_id in proved) for tie in report.ties],
        "differences": [_tie_facts(tie, False) for tie in report.differences],
        "refunds": asdict(report.refunds) | {"summary": _timeliness(report.refunds)},
        "verification": msgspec.to_builtins(report.verification)
        | {"summary": list(_verification_sentences(report.verification, tree.size))},
    }
    proved_claims = [_proved_claim(total) for total in tie_totals if total["proved"]]
    only_signed = [
        *_ONLY_SIGNED,
        *(_signed_claim(total) for total in tie_totals if total["proved"] < total["count"]),
    ]
    return Reading(
        caution="" if report.reconciled else "the month does NOT reconcile",
        shown=list(_report_lines(facts)),
        proved=proved_claims,
        only_signed=only_signed,
        not_shown=_NOT_SHOWN,
        facts=facts | {"proved": proved_claims, "only_signed": only_signed},
    )


def _line_label(line: Line) -> str:
    if line.accounts == 1:
        return line.name
    if line.name:
        return f"{line.name} ({line.accounts:,} accounts)"
    return f"All {line.accounts:,} {line.type} accounts"


def _tie_total_facts(total: TieTotal, proved: int) -> Facts:
    return asdict(total) | {"label": _TIE_KIND_LABELS[total.kind], "proved": proved}


def _tie_facts(tie: Tie, proved: bool) -> Facts:
    return asdict(tie) | {"label": tie.kind.replace("_", " ").capitalize(), "proved": proved}


def _result_sentences(report: MonthEnd) -> Iterator[str]:
    unbalanced = ", ".join(total.currency for total in report.totals if not total.balanced)
    steps = sum(total.count for total in report.tie_totals)
    differences = sum(total.differences for total in report.tie_totals)
    yield "The month reconciles." if report.reconciled else "The month does NOT reconcile."
    if unbalanced:
        yield f"Debits and credits differ in {unbalanced}."
    else:
        yield "Debits equal credits in every currency."
    if steps:
        yield f"Money movements that match their entries: {steps - differences:,} of {steps:,}."
    else:
        yield "No payment, refund, dispute or invoice moved money."
    if report.verification.found_damage:
        yield "Verification found damage."
    yield _PERIOD_STATES[report.period]


def _timeliness(refunds: Refunds) -> str:
    in_time = refunds.completed_in_time
    completed_or_due = in_time + refunds.completed_late + refunds.overdue
    if not completed_or_due:
        return "No refund that was requested in the month was completed or due."
    tenths = 1000 * in_time // completed_or_due  # Rounded down, so that 100% means all.
    return (
        f"Completed in time: {in_time:,} of the {completed_or_due:,} that were requested in the "
        "month and "
        f"were completed or due ({tenths / 10:g}%)."
    )


def _verification_sentences(verification: Verification, size: int) -> Iterator[str]:
    yield (
        f"Records 1 to {size:,} were each verified before a checkpoint first covered them. The "
        f"last was verified by {_format_time(verification.time)}."
    )
    if check := verification.full_check:
        who = "The monitor's last sweep" if check.by == "sweep" else "A full Verify for this report"
        found = f"damage ({check.findings:,} findings)" if check.findings else "no damage"
        yield (
            f"{who} checked records 1 to {check.position:,} and their rows again, from "
            f"{_format_time(check.start_time)} to {_format_time(check.end_time)}, and found "
            f"{found}."
        )
    else:
        yield "No sweep of the whole ledger had finished, so older rows were not checked again."
    incident = verification.open_incident
    yield f"Incident {incident} was open." if incident else "No incident was open on the ledger."


def _format_time(time: str) -> str:
    return f"{time[:10]} {time[11:19]} UTC"


def _proved_claim(total: Facts) -> str:
    whole = total["proved"] == total["count"]
    return (
        f"{total['label']} in {total['currency']}, {total['proved']:,} of {total['count']:,}: each "
        "has a transaction in the month that names it and posts the amount listed."
        + (f" They come to {total['posted']}." if whole else "")
    )


def _signed_claim(total: Facts) -> str:
    rest = total["count"] - total["proved"]
    return (
        f"{total['label']} in {total['currency']}: no proof covers the totals, or the entries of "
        f"{rest:,} of the {total['count']:,}."
    )


def _report_lines(facts: Facts) -> Iterator[str]:
    yield f"Month: {facts['period']}"
    yield from ("", *facts["result"])
    for total in facts["totals"]:
        lines = [line for line in facts["lines"] if line["currency"] == total["currency"]]
        rows = [*lines, total | {"label": "Total"}]
        yield from _table(f"Balances in {total['currency']}, debits less credits", rows, FIGURES)
    total_columns = "currency", "count", "amount", "posted", "differences", "proved"
    yield from _table("Ties", facts["tie_totals"], total_columns)
    tie_columns = "id", "transaction_id", "currency", "amount", "posted"
    yield from _table("Differences", facts["differences"], tie_columns)
    yield from ("", "Refunds", f"  {facts['refunds']['summary']}")
    counts = (f"{name} {facts['refunds'][name]:,}" for name in Refunds.__struct_fields__[1:])
    yield "  " + ", ".join(counts).replace("_", " ").capitalize() + "."
    yield from ("", "Verification", *(f"  {line}" for line in facts["verification"]["summary"]))
    ties = [
        tie | {"label": f"{tie['label']}, {tie['account']}", "proved": _YES_NO[tie["proved"]]}
        for tie in facts["ties"]
    ]
    yield from _table("Listed ties", ties, (*tie_columns[:-1], "proved"))


def _table(title: str, rows: list[Facts], columns: Sequence[str]) -> Iterator[str]:
    """Yields a table. The label is the last column, because users' text can have any width."""
    if not rows:
        return
    heading = [*(name.removesuffix("_id").capitalize() for name in columns), ""]
    cells = [heading, *([str(row[name]) for name in (*columns, "label")] for row in rows)]
    widths = [max(len(row[index]) for row in cells) for index in range(len(columns))]
    yield from ("", title)
    for *figures, label in cells:
        yield "  ".join(["", *map(str.rjust, figures, widths), label]).rstrip()
