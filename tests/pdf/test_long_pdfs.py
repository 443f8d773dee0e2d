"""PDFs that are set in parts must read as if they had been set whole."""

import io
import re
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import psutil
import pytest
from pypdf import PdfReader

from counterfoil.proof.checking import check_file
from counterfoil.v1.report_pb2 import GetAccountStatementRequest
from counterfoil.v1.report_pb2_grpc import ReportServiceStub
from tests.support import invoicing, long_documents
from tests.support.api import refused
from tests.support.browser import checking_page
from tests.support.harness import wait_until
from tests.support.long_documents import label
from tests.support.packing import content, signer_of

ROWS = 900


def read_pages(pdf, rows):
    """The text of each page. Fails unless the rows and the page numbers are all there, in order."""
    reader = PdfReader(io.BytesIO(pdf), strict=True)
    assert "/Body" in reader.pages[0]["/Resources"]["/XObject"], "it was not set in parts"
    pages = [page.extract_text() for page in reader.pages]
    assert re.findall(r"item-\d{5}", "".join(pages)) == [label(n) for n in range(rows)]
    assert [re.findall(r"Page \d+ of \d+", page) for page in pages] == [
        [f"Page {number} of {len(pages)}"] for number in range(1, len(pages) + 1)
    ]
    metadata = reader.root_object["/Metadata"].get_data()
    assert b"<pdfaid:part>3<" in metadata
    assert f"<xmpTPg:NPages>{len(pages)}<".encode() in metadata
    return pages


def pages_with(text, pages):
    return [number for number, page in enumerate(pages) for _ in range(page.count(text))]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("prepare", "header", "opening", "closing"),
    [
        (long_documents.statement, "Description", "Opening balance", "How to check"),
        (long_documents.account_statement, "Description", "Time zone", "Totals and closing"),
        (long_documents.trial_balance, "Debits", "Time zone", "Total liabilities"),
        (long_documents.month_end, "Closing", "The month reconciles", "Not yet due"),
        (long_documents.invoice, "Tax rate", "Date of issue", "with the hash"),
    ],
)
def test_each_kind_has_every_row_once_on_full_pages(api, prepare, header, opening, closing):
    pages = read_pages(prepare(api, ROWS)(), ROWS)
    counts = [page.count("item-") for page in pages if "item-" in page]
    assert min(counts[1:-1]) >= 0.85 * max(counts)
    assert all(header in page for page in pages if "item-" in page)
    assert pages_with(opening, pages) == [0]
    assert pages_with(closing, pages) in ([len(counts) - 1], [len(counts)])


@pytest.mark.slow
def test_a_long_packet_of_many_accounts_is_the_same_each_time_and_checks(api, server, tmp_path):
    api.open("carol", "liability")
    long_documents.post(api, range(100), 1_024)
    long_documents.post(api, range(100, 400), 20, "carol")
    for number in range(400, 416):  # Each of these runs over many pages.
        api.post("cash", "carol", "1", description=label(number) + "\n" * 1_000 + "\u0f00")
    packet = api.CreatePacket(accounts=["alice", "bob", "carol"]).packet
    api.VoidPacket(packet_id=packet.id, reason="Wrong tenant")
    download = long_documents.packet_pdf(api, packet)
    pdf = download()
    assert download() == pdf

    pages, reader = read_pages(pdf, 416), PdfReader(io.BytesIO(pdf))
    assert len(pages) > 250, "its footers were not set in parts"
    assert all("VOIDED" in page for page in pages)
    for text, count in [("Wrong tenant", 1), ("no entries in", 1), ("Totals", 2), ("A code", 1)]:
        assert len(pages_with(text, pages)) == count, text
    headings = [*pages_with("Opening balance", pages), *pages_with("How to check", pages)]
    assert [(mark.title, reader.get_destination_page_number(mark)) for mark in reader.outline] == [
        *zip(["alice", "bob", "carol", "How to check this document"], headings, strict=True)
    ]

    evidence = content(api.DownloadPacket(packet_id=packet.id))
    (attachment,) = reader.attachment_list
    assert (attachment.content, attachment.size) == (evidence, len(evidence))
    path = tmp_path / "statement.pdf"
    path.write_bytes(pdf)
    assert "is genuine" in check_file(path, [signer_of(server).key]).headline


@pytest.mark.slow
def test_the_web_page_checks_a_long_pdf(api, server, tmp_path):
    path = tmp_path / "statement.pdf"
    path.write_bytes(long_documents.statement(api, ROWS)())
    with checking_page(tmp_path / "profile") as page:
        outcome, _ = page.check(path, signer_of(server).key)
    assert outcome == "holds"


@pytest.mark.slow
def test_a_pdf_of_too_many_pages_is_refused(api):
    lines = [invoicing.line(description="a" + "\n" * 1_022 + "b")] * 600
    invoice = invoicing.issue(invoicing.open_accounts(api), *lines)
    with refused("DOCUMENT_TOO_LONG", "over 10,000 pages"):
        api.RenderInvoice(invoice_id=invoice.id, timeout=long_documents.SECONDS)


def stopped_part(server):
    """Waits for the process that sets a part, and suspends it so that it cannot finish."""

    def find():
        for process in psutil.Process(server.process.pid).children():
            with suppress(psutil.NoSuchProcess):
                if "counterfoil_service.pdf.typesetter" in process.cmdline():
                    for child in process.children():
                        child.suspend()
                        return child
        return None

    return wait_until(find, "a part to be set")


def test_a_part_has_the_servers_priority_and_its_death_is_reported(api, server):
    download = long_documents.invoice(api, ROWS)
    with ThreadPoolExecutor(1) as pool:
        pdf = pool.submit(download)
        part = stopped_part(server)
        niceness = part.nice()
        part.kill()
        with refused("DOCUMENT_TOO_LONG", "killed"):
            pdf.result()
    assert niceness == psutil.Process(server.process.pid).nice()


def test_a_caller_that_leaves_ends_the_typesetter_and_its_part(api, server):
    long_documents.post(api, range(ROWS), 40)
    request = GetAccountStatementRequest(ledger=api.ledger, account="alice", pdf=True)
    replies = ReportServiceStub(api.channel).GetAccountStatement(request)
    part = stopped_part(server)
    processes = [part, part.parent()]
    replies.cancel()
    wait_until(lambda: all(map(has_ended, processes)), "the processes to end")


def has_ended(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True
