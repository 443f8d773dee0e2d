// What the financial reports and the account statement share.
#import "style.typ": *

#let is-kind(line, kind) = line.kind.ends-with("_KIND_" + kind)

#let period-text = {
  let (first_date: first, last_date: last, ..) = data.heading.period
  if first == "" and last == "" [All time] else if first == "" [Up to #last] else if (
    last == ""
  ) [From #first] else [#first to #last]
}

// Wide enough for the largest of some fields, up to a point at which amounts wrap.
#let amount-width(lines, fields, most) = (
  calc.clamp(longest(lines, ..fields) * 6.2 + 10, 56, most) * 1pt
)

#let report-sheet(title: "", body) = {
  let (ledger, head, period, ..) = data.heading
  show: sheet.with(title: title, reference: "at position " + head.position)
  if part.first {
    facts(("Ledger", words(ledger)), ("Period", period-text), ("Time zone", period.time_zone))
    small[Record #head.position has the hash #head.hash.]
    if data.tables == () { block(above: 20pt)[There is nothing to show for this period.] }
  }
  body
}
