#import "billing.typ": *

#let is-void = invoice.state == "INVOICE_STATE_VOID"
#show: sheet.with(title: "Invoice", reference: "No. " + invoice.number, stamp: if is-void { "VOID" })

#if part.first {
  if is-void { notice[*This invoice is void.* Nothing is owed on it.] }
  parties
  facts(
    columns: 4,
    ("Date of issue", invoice.issue_date),
    ..if invoice.due_date != "" { (("Due date", invoice.due_date),) },
    ("Total", strong[#money(invoice.total) #invoice.currency]),
  )
  v(8pt)
}

#let is-zero(amount) = amount.match(regex("[1-9]")) == none
#let is-used(field) = field in data.used
#let percent(value) = if not is-zero(value) { words(value + "%") }

// A price has at least the decimals of its currency.
#let decimals(amount) = amount.split(".").at(1, default: "").len()
#let price(amount) = {
  let lacking = calc.max(decimals(invoice.total) - decimals(amount), 0)
  money(amount + if lacking > 0 and "." not in amount { "." } + "0" * lacking)
}

// (heading, field, how to show it)
#let figures = (
  ("Quantity", "quantity", money),
  ("Unit price", "unit_price", price),
  ..if is-used("discount_percent") { (("Discount", "discount_percent", percent),) },
  ..if is-used("tax_percent") {
    (("Net", "net", money), ("Tax rate", "tax_percent", percent), ("Tax", "tax", money))
  },
  ("Amount", "total", money),
)

// Wide enough for the longest figure, up to a point at which figures wrap.
#let width(field) = (
  calc.clamp(longest(invoice.lines, field) * 6.2 + 12, 46, 410 / figures.len()) * 1pt
)
#show table: it => {
  show regex("[0-9]{6,}"): digits => digits.text.clusters().chunks(3).map(array.join).join("\u{200b}")
  it
}

#long-listing(
  invoice.lines,
  (("Description", 1fr, left), ..figures.map(((title, field, _)) => (title, width(field), right))),
  line => (line.description, ..figures.map(((_, field, shown)) => shown(line.at(field)))),
)

#if part.last {
  sums(
    ..if is-used("tax_percent") { (("Net", invoice.net), ("Tax", invoice.tax)) },
    ("Total", invoice.total),
  )
  let settled = (
    ("Paid", invoice.paid), ("Credited", invoice.credited), ("Written off", invoice.written_off),
  ).filter(((_, amount)) => not is-zero(amount))
  if settled != () { sums(..settled, ("Owed at " + moment(data.time), invoice.owed)) }

  if invoice.description != "" { block(above: 18pt, words(invoice.description)) }
  provenance(invoice.id, invoice.transaction_id)
}
