"""A damaged text file or workbook is either read, or refused with a list of its problems."""

import io
import zipfile
from contextlib import suppress
from datetime import date

from counterfoil.statements import STATEMENT
from counterfoil.tables import BadValue, FileError, Options, open_table
from tests.fuzz.mutations import awkward_text, changed_bytes, changed_text
from tests.fuzz.rounds import bounded, rounds
from tests.support.workbooks import MAIN, with_parts, write_workbook

pytestmark = bounded

TEXTS = [
    'date,description,amount\n2026-01-31,"Café, €","1,250.50"\n2026-02-01 09:30+01:00,Rent,-1e2\n',
    "sep=;\nBank\nDate;Debit;Credit\n31.01.2026;1.250,50 €;\nMon, 2 Feb 26 9:30 pm;;(12,00)\n",
    "date\ttype\tamount\n01/31/2026\tDR\t1,25,000.00\n20260201\tcr\tUSD 12\n",
]
ENCODINGS = ["utf-8", "utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"]
ROWS = [["Date", "Description", "Amount"], [date(2026, 1, 31), "Café", 1250.5]]
FURTHER_ROWS = """<dimension ref="A1:C4"/><sheetData><row r="1"><c r="A1" t="s"><v>0</v></c>
<c t="s"><v>1</v></c></row><row><c s="1"><v>46000.5</v></c><c><f>1+1</f><v>2</v></c></row>
<row r="4"><c r="A4" t="d"><v>2026-01-31T09:30:00</v></c><c r="B4" t="e"><v>#N/A</v></c></row>
</sheetData>"""
STRINGS = '<sst count="2" uniqueCount="2"><si><t>Date</t></si><si><r><t>Amount</t></r></si></sst>'


def amounts_read(path):
    count = 0
    with suppress(FileError), open_table(path, STATEMENT, Options()) as table:
        for row in table:
            with suppress(BadValue):
                row.text("description")
                assert row.date().isoformat()
                assert abs(row.amount().minor("USD", 2)) < 10**38
                count += 1
    return count


def test_text_files(tmp_path):
    path, read = tmp_path / "table.csv", 0
    for random in rounds(1500):
        text = random.choice(TEXTS)
        for _ in range(random.randrange(4)):
            text = changed_text(random, text)
        if random.random() < 0.1:
            text = f"sep={awkward_text(random)[:1]}\n{text}"
        data = text.encode(random.choice(ENCODINGS), "replace")
        path.write_bytes(changed_bytes(random, data) if random.random() < 0.3 else data)
        read += amounts_read(path)
    assert read > 500


def test_workbooks(tmp_path):
    path, read = tmp_path / "table.xlsx", 0
    plain = write_workbook(path, Books=ROWS).read_bytes()
    sheet = f"<worksheet {MAIN}>{FURTHER_ROWS}</worksheet>"
    parts = {"xl/sharedStrings.xml": STRINGS, "xl/worksheets/Books.xml": sheet}
    for random in rounds(1000):
        path.write_bytes(plain)
        if random.random() < 0.6:
            with_parts(path, parts)
        if random.random() < 0.3:
            path.write_bytes(changed_bytes(random, path.read_bytes()))
        else:
            with zipfile.ZipFile(io.BytesIO(path.read_bytes())) as archive:
                name = random.choice([*archive.namelist(), *["xl/worksheets/Books.xml"] * 6])
                with_parts(path, {name: changed_text(random, archive.read(name).decode())})
        read += amounts_read(path)
    assert read > 50
