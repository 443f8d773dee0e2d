#import "report_frame.typ": *

#let titles = (
  trial_balance: "Trial balance",
  balance_sheet: "Balance sheet",
  income_statement: "Income statement",
)
#show: report-sheet.with(title: titles.at(data.subject))

#let (fields, most) = if data.subject == "trial_balance" {
  (
    (
      opening: "Opening",
      debits: "Debits",
      credits: "Credits",
      debit_balance: "Debit balance",
      credit_balance: "Credit balance",
    ),
    76,
  )
} else { ((amount: "Amount"), 200) }

// Five columns of amounts leave room for names only in smaller type.
#let shrink = if fields.len() > 1 { 0.85 } else { 1 }
#set text(size: shrink * 1em)

#let row(line) = {
  let in-tree = is-kind(line, "ACCOUNT") or is-kind(line, "SUBTOTAL")
  let indent = if in-tree { calc.min(line.name.split(":").len(), 5) * 6pt } else if (
    is-kind(line, "EARNINGS")
  ) { 6pt } else { 0pt }
  let look = if is-kind(line, "SUBTOTAL") { text.with(fill: accent) } else if (
    line.kind.ends-with("_TOTAL")
  ) { strong } else { body => body }
  let name = if is-kind(line, "SUBTOTAL") { "Total " + line.name } else { line.name }
  let figure(field) = {
    let value = line.at(field)
    let is-zero = value.trim(regex("[0.]")) == ""
    if field == "amount" or not (is-zero and in-tree) { look(money(value)) } else []
  }
  (pad(left: indent, look(account-name(name))), ..fields.keys().map(figure))
}

#for lines in data.tables {
  let (currency, converted, ..) = lines.totals
  let width = shrink * amount-width(lines, fields.keys(), most)
  let title = if converted [All currencies in #currency] else [#currency]
  long-listing(
    lines,
    (("Account", 1fr, left), ..fields.values().map(name => (name, width, right))),
    row,
    totals: row(lines.totals),
    caption: text(size: 11pt, fill: accent, strong(title)),
  )
}

#let rates = data.heading.rates
#if rates.count > 0 {
  if rates.starts { heading[Rates] }
  long-listing(
    rates,
    (("Rate", 1fr, left), ("Used", auto, left), ("From", auto, left), ("Source", 1fr, left)),
    ((rate, inverted)) => (
      "1 " + rate.base + " = " + rate.rate + " " + rate.quote,
      if inverted [Inverted] else [As recorded],
      moment(rate.effective_time),
      rate.source,
    ),
  )
}
