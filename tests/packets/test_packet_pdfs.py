"""A statement as a PDF, with its packet attached."""

import io

import pytest
from pypdf import PdfReader

from counterfoil.proof.checking import check_file
from counterfoil.proof.errors import DoesNotHold
from tests.support import tools
from tests.support.api import day, transfer
from tests.support.packing import (
    content,
    signer_of,
)


def test_a_long_pdf_has_pages_shows_any_name_and_carries_its_packet(api, server, tmp_path):
    tools.require_fonts()
    names = ["Zoë Łódź", "Ελένη", "Иванова", "山田太郎", "김민준", '#panic("x") *b* $a$ <l> @r']
    api.open("tenant", "liability", owner="محمد")
    descriptions = [*names, "\u0f00", "line\n" * 150 + "END", *["Rent"] * 90]
    api.PostTransactions(
        transactions=[transfer("cash", "tenant", "1250", description=d) for d in descriptions]
    )
    id = api.CreatePacket(accounts=["tenant"]).packet.id
    pdf = content(api.RenderPacket(packet_id=id))
    reader = PdfReader(io.BytesIO(pdf))
    pages = [page.extract_text() for page in reader.pages]
    text = "\n".join(pages)
    assert [each for each in [*names, "[U+0F00]", "END", "122,500.00"] if each not in text] == []
    assert set("محمد") <= set(text)
    assert len(pages) > 3
    for number, page in enumerate(pages, 1):
        assert f"Page {number} of {len(pages)}" in page
        assert "Description" in page or "Rent" not in page
    assert reader.attachments["PKT-000001.json"] == [content(api.DownloadPacket(packet_id=id))]

    api.post("cash", "tenant", "1", effective_time=day("2020-01-01"))
    assert content(api.RenderPacket(packet_id=id)) == pdf

    path, keys = tmp_path / "statement.pdf", [signer_of(server).key]
    path.write_bytes(pdf)
    assert "pages were not checked" in check_file(path, keys).headline
    start = pdf.index(b"stream", pdf.index(b"/EmbeddedFile/")) + 100
    for damaged, problem in [
        (pdf[:-2000], "cut off"),
        (pdf[:start] + bytes(9) + pdf[start + 9 :], "damaged"),
        (pdf + pdf, "exactly one attachment"),
        (pdf.replace(b"/EmbeddedFile", b"/Other"), "no evidence attached"),
    ]:
        path.write_bytes(damaged)
        with pytest.raises(DoesNotHold, match=problem):
            check_file(path, keys)


def test_a_voided_packet_says_so_in_its_shared_pdf(api):
    id = api.CreatePacket(accounts=["alice"]).packet.id
    token = api.SharePacket(packet_id=id).token
    api.VoidPacket(packet_id=id, reason="Wrong *tenant*")
    (page,) = PdfReader(io.BytesIO(content(api.OpenSharedPacket(token=token, pdf=True)))).pages
    assert "VOIDED" in page.extract_text()
    assert "Wrong *tenant*" in page.extract_text()
