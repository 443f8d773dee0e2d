"""Which fonts are found, and what a PDF shows with all of them and with none."""

import io
from datetime import UTC, datetime

import pytest
from pypdf import PdfReader
from structlog.testing import capture_logs

from counterfoil_service import pdf
from counterfoil_service.pdf import fonts, typesetter
from tests.support import tools
from tests.support.harness import REPOSITORY

TEMPLATE = """#import "style.typ": *
#show: sheet.with(title: "Names")
#money("-5.00")
#for name in data.names [#par(words(name)) #par(strong(words(name)))]
"""
NAMES = [
    *("Zoë Nguyễn", "Ελένη", "Иванова", "山田太郎", "김민준", "محمد", "שרה", "Արամ", "ნინო"),
    *("ሰላም", "สมศักดิ์", "ສົມພອນ", "សុខា", "အောင်ဆန်း", "क्षितिज", "রবীন্দ্র", "ગાંધી"),
    *("ਸਿੰਘ", "ಕುಮಾರ್", "ലക്ഷ്മി", "ଜଗନ୍ନାଥ", "කුමාර", "முருகன்", "శ్రీను", "🏠"),
]


@pytest.fixture
def typeset(tmp_path, monkeypatch):
    """Sets a list of names in this process, in the shared style."""
    templates = tmp_path / "templates"
    templates.mkdir()
    (templates / "style.typ").symlink_to(typesetter.TEMPLATES / "style.typ")
    (templates / "names.typ").write_text(TEMPLATE)
    monkeypatch.setattr(typesetter, "TEMPLATES", templates)

    def typeset(names):
        document = pdf.TypesetRequest(
            "names", {"names": names}, datetime(2026, 1, 1, tzinfo=UTC), None
        )
        return typesetter.Typesetter(document).whole(b"")

    return typeset


@pytest.fixture
def font_dir(tmp_path, monkeypatch):
    """An empty folder, which is the only place where fonts are looked for."""
    (folder := tmp_path / "fonts").mkdir()
    monkeypatch.setenv(fonts.DIRECTORY_VARIABLE, str(folder))
    return folder


@pytest.fixture
def noto_files():
    tools.require_fonts()
    return [file for font in fonts.find_fonts() for file in font.files]


def text_of(document):
    return "".join(page.extract_text() for page in PdfReader(io.BytesIO(document)).pages)


def test_a_name_in_each_script_is_printed(noto_files, typeset):
    # PDF/A has no glyph for a missing character, so Typst would fail rather than draw a box.
    text = text_of(typeset(NAMES))
    assert "[U+" not in text
    assert "\N{MINUS SIGN}" in text and "山田太郎" in text


def test_without_noto_the_built_in_fonts_print_what_they_can(font_dir, typeset):
    text = text_of(typeset(NAMES))
    for printed in ("\N{MINUS SIGN}5.00", "Zoë Nguyễn", "Ελένη", "Иванова", "Արամ", "ნინო"):
        assert printed in text
    assert "[U+5C71][U+7530]" in text.replace("\u200b", "")
    assert "stands for a character that could not be printed" in text


def test_every_letter_listed_for_the_built_in_fonts_can_be_set(font_dir, typeset):
    codes = sorted(set().union(*(font.characters for font in fonts.find_fonts())))
    letters = [chr(code) for code in codes if chr(code).isalpha()]
    assert len(letters) > 3_000
    assert "[U+" not in text_of(typeset([" ".join(letters)]))


def test_only_the_listed_fonts_decide_the_bytes(noto_files, typeset, request):
    expected = typeset(NAMES)
    elsewhere = request.getfixturevalue("font_dir")
    for file in noto_files:
        (elsewhere / file.name).symlink_to(file)
    (elsewhere / "Another.ttf").symlink_to(noto_files[-1])
    (elsewhere / "NotoSans-Medium.ttf").write_text("not a font")
    assert typeset(NAMES) == expected


@pytest.mark.parametrize(
    ("names", "family"),
    [
        (["NotoSans-Regular.ttf", "NotoSans-Bold.ttf"], "Noto Sans"),
        (["NotoSans[wdth,wght].ttf"], "Noto Sans"),
        (["NotoSansCJK-VF.otf.ttc"], "Noto Sans CJK JP"),
        (["NotoSansCJKjp-Regular.otf", "NotoSansCJKjp-Bold.otf"], "Noto Sans CJK JP"),
        (["NotoColorEmoji.ttf"], "Noto Color Emoji"),
    ],
)
def test_a_family_is_found_under_the_names_that_its_releases_use(font_dir, names, family):
    (folder := font_dir / "noto").mkdir()
    for name in [*names, "NotoSans-Italic.ttf", "NotoSansThaiUI-Regular.ttf"]:
        (folder / name).touch()
    found = [font for font in fonts.find_fonts() if font.files]
    assert found == [fonts.Font(family, tuple(folder / name for name in names))]
    assert family not in fonts.missing_families()


async def test_the_first_pdf_tells_the_operator_what_to_install(font_dir, monkeypatch):
    async def typeset(document):
        return b""

    monkeypatch.setattr(pdf, "_typeset", typeset)
    pdf._warn_once_of_missing_fonts.cache_clear()
    with capture_logs() as logs:
        for _ in range(2):
            await pdf.render(pdf.Document("invoice", {}, datetime.now(UTC)))
    (warning,) = logs
    assert "Noto Sans Thai" in warning["missing"] and "fonts-noto-core" in warning["remedy"]


@pytest.mark.parametrize("file", ["deploy/Dockerfile", "scripts/install-runtime"])
def test_the_image_and_make_install_every_font_package(file):
    assert " ".join(fonts.DEBIAN_PACKAGES) in (REPOSITORY / file).read_text()
