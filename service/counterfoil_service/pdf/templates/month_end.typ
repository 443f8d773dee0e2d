#import "packet.typ": *

#let report = data.body
#show: packet-sheet.with(title: "Month-end report", period: report.period)

#let (verdict, ..reasons) = report.result
#let result = [#text(size: 11pt, strong(verdict)) \ #reasons.join(" ")]
#if part.first {
  v(8pt)
  if report.reconciled {
    block(width: 100%, inset: 9pt, stroke: (left: 2.5pt + accent), fill: accent.lighten(93%), result)
  } else { notice(result) }
}

// Wide enough for the largest amount, up to a point at which amounts wrap.
#let width(rows, fields) = calc.clamp(longest(rows, ..fields) * 6.2 + 12, 60, 88) * 1pt
#let count(number) = money(str(number))

#let figures = ("opening", "debits", "credits", "closing")
#for lines in report.balances {
  let total = lines.totals
  let amount = width(lines, figures)
  let amounts(row) = figures.map(name => money(row.at(name)))
  if lines.starts { heading[Balances in #total.currency] }
  long-listing(
    lines,
    (
      ("Account", 1fr, left),
      ("Type", 50pt, left),
      ..("Opening", "Debits", "Credits", "Closing").map(name => (name, amount, right)),
    ),
    line => (account-name(line.label), line.type, ..amounts(line)),
    totals: ([Total], [], ..amounts(total)),
    caption: small[Opening and closing balances are debits less credits, in #total.currency.],
  )
}

#if report.tie_totals.count > 0 {
  let amount = width(report.tie_totals, ("amount", "posted"))
  if report.tie_totals.starts { heading[Ties to entries] }
  long-listing(
    report.tie_totals,
    (
      ("Kind", 1fr, left),
      ("Currency", auto, left),
      ("Count", auto, right),
      ("Amount", amount, right),
      ("Posted", amount, right),
      ("Differences", auto, right),
      ("Proved", auto, right),
    ),
    total => (
      total.label,
      total.currency,
      count(total.count),
      money(total.amount),
      money(total.posted),
      count(total.differences),
      count(total.proved),
    ),
  )
}

#let tie-listing(ties, last-column, last-cell) = {
  set text(size: 8pt)
  long-listing(
    ties,
    (
      ("Kind", 72pt, left),
      ("Id", fitting(longest(ties, "id")), left),
      ("Transaction", fitting(calc.max(longest(ties, "transaction_id"), 11)), left),
      ("Account", 1fr, left),
      ("Amount", width(ties, ("amount",)) + 16pt, right),
      last-column,
    ),
    tie => (
      tie.label,
      tie.id,
      tie.transaction_id,
      account-name(tie.account),
      [#money(tie.amount) #tie.currency],
      last-cell(tie),
    ),
  )
}

#if report.differences.count > 0 {
  if report.differences.starts { heading(text(fill: alarm)[Differences]) }
  let column = ("Posted", width(report.differences, ("posted",)), right)
  tie-listing(report.differences, column, tie => money(tie.posted))
}

#let refunds-block = block(breakable: false, above: 20pt, {
  let refunds = report.refunds
  heading[Refunds]
  block(below: 10pt, refunds.summary)
  facts(
    columns: 6,
    ("In time", count(refunds.completed_in_time)),
    ("Late", count(refunds.completed_late)),
    ("Overdue", count(refunds.overdue)),
    ("Not yet due", count(refunds.pending)),
    ("Failed", count(refunds.failed)),
    ("Withdrawn", count(refunds.withdrawn)),
  )
})

#if report.differences.ends [
  #refunds-block

  = Verification
  #list(..report.verification.summary)

  = What the attached evidence proves
  #if report.proved == () [No figure of this report is proved.] else { list(..report.proved) }
  #block(sticky: true, above: 10pt, strong[Only signed:])
  #list(..report.only_signed)
]

#if report.ties.count > 0 {
  if report.ties.starts { heading[Listed ties] }
  if report.ties.starts and report.ties.count < report.tied {
    block(sticky: true)[
      These are #count(report.ties.count) of #count(report.tied): the largest of each kind and
      currency.
    ]
  }
  tie-listing(report.ties, ("Proved", auto, right), tie => if tie.proved [yes] else [no])
}
