"""Reading amounts, dates and rows from text files and workbooks, in their many formats."""

import gzip
from datetime import date
from decimal import Decimal

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from counterfoil.tables import BadValue, FileError, Layout, Options, numbers, open_table
from tests.support.workbooks import write_workbook

LAYOUT = Layout(
    {"date": [], "text": ["memo"], "amount": [], "debit": [], "credit": [], "side": ["dr/cr"]},
    required=["date", "amount"],
)
CLEAN = "date,text,amount\n2026-01-31,Café €,1250.50\n2026-02-01,Rent,-12.00\n"
MEANING = [("2026-01-31", "Café €", Decimal("1250.5")), ("2026-02-01", "Rent", Decimal(-12))]


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        path = content
        if isinstance(content, str | bytes):
            path = tmp_path / "table.csv"
            path.write_bytes(content.encode() if isinstance(content, str) else content)
        found = []
        with open_table(path, LAYOUT, Options(**options)) as table:
            for row in table:
                try:
                    time = row.date().isoformat().removesuffix("T00:00:00")
                    found.append((time, row.text("text"), row.amount().value))
                except BadValue as error:
                    table.problems.add(row.line, error)
        return found

    return read


def column(*, dates=None, amounts=None):
    rows = zip(dates or ["2026-01-31"] * 9, amounts or ["1"] * 9, strict=False)
    return "date;amount\n" + "".join(f"{day};{amount}\n" for day, amount in rows)


@pytest.mark.parametrize(
    "content",
    [
        *(CLEAN.encode(name) for name in ("utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252")),
        *(CLEAN.replace(",", separator) for separator in (";", "\t", "|", ", ")),
        *(CLEAN.replace("\n", end) for end in ("\r\n", "\r", "\n\n", ",\n", "\n,,\n", "\r\r\n")),
        "sep=^\r\n" + CLEAN.replace(",", "^"),
        '"Acme" books; 2026, draft\n\n' + CLEAN,
        CLEAN.replace("é", "e\u0301").replace(" ", "\xa0"),
        CLEAN.replace("2026-02", "date,text,amount\n2026-02"),
        " AMOUNT (EUR);Memo;Date\n€1.250,50;Café €;31.01.2026\n(12,00);Rent;01.02.2026",
        'date,text,debit,credit\n1/31/26,Café €,"1,250.50",0.00\n2/1/26,Rent,-,12\n',
        "date,text,debit,credit\n31 Jan 2026,Café €,1250.5,\n1 Feb 2026,Rent,,(12)\n",
        "date,text,amount,Dr/Cr\n20260131,Café €,1250.5,DR\n20260201,Rent,12,C\n",
        "date,text,amount,Type\n20260131,Café €,1250.5,DEBIT\n20260201,Rent,12,CREDIT\n",
        "date,text,amount,Type\n20260131,Café €,1250.5,CREDIT\n20260201,Rent,-12,CARD\n",
        "date,text,amount,Type\n31JAN2026,Café €,1250.5,Dr.\n1Feb26,Rent,12,Cr.\n",
        CLEAN.replace("Rent", '="Rent"'),
        "date,text,amount\n2026/1/31,Café €,1250.50 Dr\n2026/2/1,Rent,12.00 CR\n",
    ],
)
def test_every_form_reads_as_the_clean_file(read, content):
    assert read(content) == MEANING


@pytest.mark.parametrize(
    ("text", "value"),
    [
        *((text, "1250.5") for text in ("1,250.50", "1.250,50", "€1,250.50", "1 250,50 EUR")),
        *((text, "-12") for text in ("(12.00)", "12,00-", "-$12", "$-12", "($12)", "\u221212")),
        ("1'250.50", "1250.5"),
        ("1,25,000.50", "125000.5"),
        ("0,125", "0.125"),
        ("1,250,000", "1250000"),
        ("3.392E+01", "33.92"),
        ("-" + "9" * 36 + ".99", "-" + "9" * 36 + ".99"),
    ],
)
def test_an_amount_is_read_in_each_common_notation(read, text, value):
    assert read(column(amounts=[text]))[0][2] == Decimal(value)


@pytest.mark.parametrize(
    "text", ["NaN", "inf", "#REF!", "1,2,3", "12 50", "(12", "-(12)", "--1", "1e999", "5%", "."]
)
def test_text_that_is_not_an_amount_is_refused(read, text):
    with pytest.raises(FileError, match=r"line 2: amount .* is not a number"):
        read(column(amounts=[text]))


@settings(derandomize=True, deadline=None)
@given(st.integers(-(10**38) + 1, 10**38 - 1), st.integers(0, 18))
def test_any_amount_survives_either_spelling(minor, scale):
    english = f"{numbers.from_minor(minor, scale):,f}"
    german = english.translate(str.maketrans(",.", ".,"))
    assert numbers.readings(english)["point"].minor("XTS", scale) == minor
    assert numbers.readings(german)["comma"].minor("XTS", scale) == minor


@pytest.mark.parametrize(
    ("text", "time"),
    [
        *((text, "2026-03-04") for text in ("Mar 4, 2026", "4-MAR-26", "4. März 2026")),
        ("Wednesday, March 4th, 2026", "2026-03-04"),
        ("3/14/2026 12:05 AM", "2026-03-14T00:05:00"),
        ("2026-03-04T23:30:00.5-05:00", "2026-03-04T23:30:00.500000-05:00"),
        ("2026-03-04 10:00 UTC", "2026-03-04T10:00:00+00:00"),
    ],
)
def test_a_date_is_read_in_each_common_notation(read, text, time):
    assert read(column(dates=[text]))[0][0] == time


def test_the_last_row_can_decide_the_format_of_a_whole_column(read):
    assert read(column(dates=["01/02/2026", "13/02/2026"]))[0][0] == "2026-02-01"
    assert read(column(dates=["01/02/2026", "02/13/2026"]))[0][0] == "2026-01-02"
    assert read(column(amounts=["1,250", "0.5"]))[0][2] == 1250
    assert read(column(amounts=["1,250", "0,5"]))[0][2] == Decimal("1.25")


def test_flags_decide_a_format_that_the_file_leaves_ambiguous(read):
    assert read(column(dates=["01/02/2026"]), date_order="mdy")[0][0] == "2026-01-02"
    assert read(column(dates=["26/02/01"]), date_order="ymd")[0][0] == "2026-02-01"
    assert read(column(amounts=["1.250"]), decimal_mark="comma")[0][2] == 1250
    russian = CLEAN.replace("Café €", "Аренда").encode("cp1251")
    assert read(russian, encoding="cp1251")[0][1] == "Аренда"
    german = CLEAN.replace("date,text,amount", "Tag,text,Betrag")
    assert read(german, columns={"date": "tag", "amount": "Betrag"}) == MEANING


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (column(dates=["01/01/2026", "01/02/2026"]), "line 3: .*--date-order dmy or"),
        (column(amounts=["5", "1,250"]), "line 3: .*--decimal-mark point or"),
        (column(dates=["1/13/26", "14/1/26", "1/15/26"]), "line 3: .*mdy, which is used on line 2"),
        (column(amounts=["1.5", "2,5", "3.5"]), "line 3: .*point, which is used on line 2"),
        (column(dates=["2026-02-30"]), "line 2: date '2026-02-30' is not a date"),
        (column(dates=["46053"]), "line 2: .*day number"),
        (CLEAN.replace("Café €", "Аренда").encode("cp1251"), "line 2: .*--encoding"),
        (CLEAN.encode() + b"2026-02-02,Caf\xe9,1\n", "line 4: .*--encoding"),
        (CLEAN.encode("utf-16")[:-1], "not utf-16"),
        (CLEAN.replace("1250", "1,250"), "line 2: the row has more cells"),
        (CLEAN.replace("Café", '"Café'), "line 2: a quotation mark"),
        (CLEAN.replace("Café €", '"a\nb"').replace("-12", "x"), "line 4: amount 'x.00'"),
        (CLEAN.replace("amount", "Betrag"), "line 1: .*'Betrag'.*--column amount=HEADING"),
        (CLEAN.replace("text", "Amount"), "two columns"),
        ("date,Amount (USD),Amount (EUR)\n", "could both be the amount; .*--column amount="),
        ("date,amount,type\n20260101,1,Credit\n20260101,2,Fee\n", "line 3: side 'Fee' is neither"),
        ("date,debit,credit\n2026-01-01,1,2\n", "both a debit and a credit"),
        pytest.param(CLEAN + "x" * 200_000, "line 4: the line is too long: it reaches", id="long"),
        (gzip.compress(b"", mtime=0), "gzip"),
        (b"PK\3\4 cut short", "damaged"),
        ("", "empty"),
    ],
)
def test_an_ambiguous_or_malformed_file_is_refused_with_the_cause(read, content, message):
    with pytest.raises(FileError, match=message):
        read(content)


def test_problems_are_counted_but_only_the_first_kept(read):
    with pytest.raises(FileError, match="and 450 more") as caught:
        read("date,amount\n" + "2026-01-01,x\n" * 500)
    assert [problem.line for problem in caught.value.problems] == list(range(2, 52))


def test_a_huge_file_is_refused_unread(read, tmp_path):
    with (tmp_path / "huge").open("wb") as file:
        file.truncate(2**40)
    with pytest.raises(FileError, match="over 1 GiB"):
        read(tmp_path / "huge")


SHEET = [
    [],
    [None, "Books"],
    [None, "Date", "Text", "Amount"],
    [None, date(2026, 1, 31), "Café €", 1250.5000000000002],
    [None, "1 Feb 2026", "Rent", "(12,00)"],
]


def test_a_workbook_reads_as_the_clean_file(read, tmp_path):
    path = write_workbook(tmp_path / "b.xlsx", Empty=[], Notes=[["hello"]], Books=SHEET)
    assert read(path) == MEANING
    path = write_workbook(path, Old=SHEET[:-1], New=SHEET)
    assert read(path, sheet="New") == MEANING
    with pytest.raises(FileError, match="'Old' and 'New' all have the required columns"):
        read(path)


@pytest.mark.parametrize(
    ("sheet", "message"),
    [
        ([*SHEET, [None, date(2026, 2, 2), "", 12345678901234567.0]], "line 6: .*store it as text"),
        ('<row><c><v>1</v></c></row><row><c r="XFD1048576"><v>1</v></c></row>', "spans over"),
        pytest.param(" " * 20_000_000, "compressed over", id="bomb"),
    ],
)
def test_a_bad_workbook_is_refused_with_the_cause(read, tmp_path, sheet, message):
    with pytest.raises(FileError, match=message):
        read(write_workbook(tmp_path / "b.xlsx", Books=sheet))
