// What every kind of evidence packet shows around its own content.

#import "style.typ": *

#let packet-sheet(title: "", period: none, body) = {
  let (header, withdrawal) = (data.header, data.withdrawal)
  show: sheet.with(
    title: title,
    reference: header.reference,
    stamp: if withdrawal != none { upper(withdrawal.state) },
  )
  if part.first {
    if withdrawal != none { notice(strong(words(data.warning))) }
    facts(
      columns: 2,
      ("Ledger", words(header.ledger)),
      ("Period", period),
      ("Made by", words(data.maker)),
      ("As of", [#moment(header.time), record #data.position]),
    )
  }
  body

  if not part.last { return }
  block(breakable: false, above: 20pt, {
    heading[How to check this document]
    [
      Paper proves nothing. The evidence is the file #inputs.attachment.name, which is attached
      to this PDF. Ask the issuer directly for their key and for the checking page, check.html:
      do not use ones that came with this document. Open the page in a browser and give it this PDF
      and the key, or run #box(strong("counterfoil check FILE --key KEY")). Compare the figures that
      it shows with these.
    ]
    v(4pt)
    small[
      Content hash: #data.content_hash \
      Previous packet: #header.at("previous_hash", default: "none")
    ]
  })
}
