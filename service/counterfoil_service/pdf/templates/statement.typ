#import "packet.typ": *

#let statement = data.body
#show: packet-sheet.with(title: "Statement", period: statement.period)

#let summary(account) = {
  heading(words(account.account))
  block(sticky: true, breakable: false, {
    if account.owner != "" { block(below: 10pt)[Held by #words(account.owner)] }
    facts(
      columns: 4,
      ("Opening balance", [#money(account.opening_balance) #account.currency]),
      ("Debits", [#money(account.debits) #account.currency]),
      ("Credits", [#money(account.credits) #account.currency]),
      ("Closing balance", strong[#money(account.closing_balance) #account.currency]),
    )
  })
}

#let entries(account) = {
  let totals = (account.debits, account.credits, account.closing_balance)
  // Wide enough for the largest amount, up to a point at which amounts wrap.
  let widest = calc.max(longest(account.lines, "balance"), ..totals.map(str.len))
  let amount = calc.clamp(widest * 6.6 + 12, 58, 96) * 1pt
  long-listing(
    account.lines,
    (
      ("Date", 58pt, left),
      ("No.", fitting(longest(account.lines, "number")), right),
      ("Description", 1fr, left),
      ("Debit", amount, right),
      ("Credit", amount, right),
      ("Balance", amount, right),
    ),
    line => (
      line.date,
      str(line.number),
      line.description,
      money(line.debit),
      money(line.credit),
      money(line.balance),
    ),
    totals: ([], [], [Totals and closing balance], ..totals.map(money)),
    caption: small[#words(account.account), #account.type account in #account.currency],
  )
}

#for account in statement.accounts {
  let (count, starts, ends, ..) = account.lines
  if starts { summary(account) }
  if count > 0 { entries(account) } else if starts [There are no entries in this period.]
  if ends {
    block(breakable: false, small({
      if account.proved != () [*Proved by the attached evidence:* #account.proved.join(" ") \ ]
      [*Only signed:* #account.only_signed.join(" ")]
    }))
  }
}
