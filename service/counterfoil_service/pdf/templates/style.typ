// The look that every document shares. A template starts with:
//
//   #import "style.typ": *
//   #show: sheet.with(title: "Invoice", reference: data.number)

#let inputs = json("inputs.json")
#let data = inputs.data

// A long document is typeset in parts, each with some rows of its tables. What comes before all tables
// is shown only if `part.first`, and what comes after them only if `part.last`. `part.kind` is
// "whole" for a short document, "part", or "frame" for the footers that go under all the parts.
#let part = inputs.part

#let ink = rgb("#1b2430")
#let quiet = rgb("#5b6675")
#let accent = rgb("#17594a")
#let alarm = rgb("#a3261b")
#let hairline = 0.4pt + rgb("#ccd2d9")

#let small(body) = text(size: 7.5pt, fill: quiet, body)

// Users' text. It may break inside a word too long for its column, and a right-to-left name
// cannot reorder what stands around it.
#let long-word = regex(`[[^\s]--[\p{Han}\p{Hiragana}\p{Katakana}\p{Hangul}]]{24,}`.text)
#let words(value) = {
  let broken = value.replace(long-word, word => {
    word.text.clusters().chunks(6).map(array.join).join("\u{200b}")
  })
  let is-ascii = value.len() == value.codepoints().len()
  if is-ascii { broken } else { "\u{2068}" + broken + "\u{2069}" }
}

// An account's name, which breaks after a colon where it can.
#let account-name(name) = text(name.split(":").map(words).join(":" + sym.zws))

// A decimal string, with its thousands grouped. It is never a float. A very long one may wrap.
#let money(amount) = {
  if amount == "" { return }
  let (whole, ..fraction) = amount.trim("-").split(".")
  let groups = whole.clusters().rev().chunks(3).map(group => group.rev().join()).rev()
  let separator = if whole.len() > 12 { ",\u{200b}" } else { "," }
  let sign = if amount.starts-with("-") { "\u{2212}" }
  let decimals = fraction.map(digits => digits.clusters().chunks(9).map(array.join).join("\u{200b}"))
  text(sign + (groups.join(separator), ..decimals).join("."))
}

// An RFC 3339 time in UTC, as its date, or to the second.
#let day(time) = time.slice(0, 10)
#let moment(time) = day(time) + " " + time.slice(11, 19) + " UTC"

// Labelled values side by side: facts(("Ledger", data.ledger), ("Date", day(data.time))).
#let facts(columns: 3, ..pairs) = grid(
  columns: (1fr,) * columns,
  column-gutter: 14pt,
  row-gutter: 11pt,
  ..pairs.pos().map(((label, value)) => [#small(label) \ #value]),
)

// Something that the reader must not miss.
#let notice(body) = block(
  width: 100%,
  inset: 9pt,
  stroke: (left: 2.5pt + alarm),
  fill: alarm.lighten(93%),
  body,
)

// Only a row of long text may run over the end of a page.
#let row-cells(row, mark) = {
  let long = row.any(cell => type(cell) == str and (cell.len() > 200 or "\n" in cell))
  let (first, ..others) = row.map(cell => if type(cell) == str { words(cell) } else { cell })
  (mark + first, ..others).map(table.cell.with(breakable: long))
}

// A table whose header comes again on each page, under `caption` if there is one. `columns` holds
// (heading, width, alignment), and `rows` and `totals` hold arrays of cells. Give users' text as
// plain strings. `mark` is put, unseen, at the start of each row.
#let listing(columns, rows, totals: (), caption: none, mark: none) = table(
  columns: columns.map(column => column.at(1)),
  align: columns.map(column => column.at(2)),
  inset: (x: 4pt, y: 5pt),
  stroke: (x: none, top: none, bottom: hairline),
  table.header(
    ..if caption != none { (table.cell(colspan: columns.len(), stroke: none, caption),) },
    ..columns.map(column => table.cell(
      stroke: (bottom: 0.8pt + ink),
      small(strong(column.at(0))),
    )),
  ),
  ..rows.map(row => row-cells(row, mark)).flatten(),
  ..if totals != () { (table.hline(stroke: 0.8pt + ink),) },
  ..totals.flatten().map(cell => table.cell(stroke: none, breakable: false, strong(cell))),
)

// This part's share of a table from tables.py. `cells` makes the cells of one row. The table has:
//
//   rows          those that this part shows
//   count         the number of its rows in all parts
//   starts, ends  whether this part shows what comes just before it, and just after it
//   totals        the values of its last line, if it has one
//   longest       the length of each field's longest value in all parts
#let long-listing(source, columns, cells, totals: (), caption: none) = {
  if source.rows == () and not source.starts { return }
  listing(
    columns,
    source.rows.map(cells),
    totals: if source.ends { totals } else { () },
    caption: caption,
    mark: if part.kind == "part" [#metadata(none)<row>],
  )
}

// The length of the longest value in some fields of such a table.
#let longest(source, ..fields) = calc.max(
  ..fields.pos().map(field => source.longest.at(field, default: 0)),
)

// The width of a column of numbers or ids. `auto` would differ from one part to the next.
#let fitting(characters) = if part.kind == "whole" { auto } else {
  calc.max(characters, 3) * 0.6em + 8pt
}

#let title-block(title, reference) = block(
  width: 100%,
  below: 14pt,
  inset: (bottom: 9pt),
  stroke: (bottom: 1.2pt + accent),
)[
  #text(size: 20pt, weight: "bold", fill: accent, title)
  #h(1fr)
  #text(size: 11pt, reference)
]

// The page. `stamp`, such as "VOID", is repeated in every footer.
#let sheet(title: "", reference: "", stamp: none, body) = {
  set document(title: title + " " + reference)
  set text(
    font: inputs.fonts,
    size: 9pt,
    fill: ink,
    number-width: "tabular",
  )
  set page(
    paper: "a4",
    margin: (x: 18mm, top: 18mm, bottom: 22mm),
    footer: if part.kind != "part" { context small[
      #title #reference
      #if stamp != none { text(fill: alarm, strong(stamp)) }
      #h(1fr)
      Page #if part.kind == "frame" [#(part.before + here().page()) of #part.total] else {
        counter(page).display("1 of 1", both: true)
      }
    ] },
  )
  show heading: set text(size: 11pt, fill: accent)
  show heading: set block(above: 20pt, below: 8pt)

  if inputs.attachment != none and part.kind != "part" {
    pdf.attach(
      inputs.attachment.name,
      read("attachment.json", encoding: none),
      relationship: "source",
      mime-type: "application/json",
      description: inputs.attachment.description,
    )
  }

  if part.kind == "frame" {
    for _ in range(1, part.pages) { pagebreak() }
  } else {
    if part.first { title-block(title, reference) }
    body
  }
  if inputs.glyphs_missing and part.last {
    block(above: 14pt, small[
      A code such as \[U+0F00\] stands for a character that could not be printed, by its number in
      Unicode.
    ])
  }
}
