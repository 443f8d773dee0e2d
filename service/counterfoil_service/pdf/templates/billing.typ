// What an invoice and a credit note share.
#import "style.typ": *

#let invoice = data.invoice

#let parties = {
  let customer = (invoice.customer, invoice.customer_details).filter(part => part != "")
  let named = (("From", invoice.issuer_details), ("To", customer.join("\n", default: "")))
  let shown = named.filter(((_, value)) => value != "")
  if shown != () {
    block(below: 16pt, facts(columns: 2, ..shown.map(((label, value)) => (
      label, value.split("\n").map(words).join(linebreak()),
    ))))
  }
}

// Pairs of a label and an amount, at the right. The last pair is the result.
#let sums(..pairs) = align(right, block(breakable: false, above: 12pt, grid(
  columns: 2,
  align: (left, right),
  column-gutter: 28pt,
  row-gutter: 8pt,
  ..pairs.pos().enumerate().map(((index, (label, amount))) => {
    let cells = (label, [#money(amount) #invoice.currency])
    if index + 1 == pairs.pos().len() { cells.map(strong) } else { cells }
  }).flatten(),
)))

#let provenance(id, transaction) = block(breakable: false, above: 20pt, small[
  #id is record #data.record.position of the ledger #data.ledger, with the hash \
  #data.record.hash.
  #if transaction != "" [Its entries are #transaction.]
])
