#import "report_frame.typ": *

#show: report-sheet.with(title: "Account statement")

#let details(line) = {
  let beneath = if line.account != data.subject { line.account } else { "" }
  let notes = (beneath, line.reference_id, line.transaction_id).filter(note => note != "")
  if line.description != "" [#words(line.description) \ ]
  small(notes.map(words).join(" · "))
}

#let row(line) = if is-kind(line, "OPENING") {
  ([], [Opening balance], [], [], money(line.balance))
} else {
  (
    line.date,
    // As a plain string, long text may run over the end of a page.
    if line.description.len() > 200 or "\n" in line.description {
      (line.description, line.account, line.reference_id, line.transaction_id)
        .filter(field => field != "")
        .join("\n")
    } else { details(line) },
    money(line.debit),
    money(line.credit),
    money(line.balance),
  )
}

#for lines in data.tables {
  let closing = lines.totals
  let width = amount-width(lines, ("debit", "credit", "balance"), 90)
  if lines.starts { heading[#words(data.subject), #closing.currency] }
  long-listing(
    lines,
    (
      ("Date", 58pt, left),
      ("Description", 1fr, left),
      ("Debit", width, right),
      ("Credit", width, right),
      ("Balance", width, right),
    ),
    row,
    totals: (
      [], [Totals and closing balance],
      money(closing.debit), money(closing.credit), money(closing.balance),
    ),
  )
}
