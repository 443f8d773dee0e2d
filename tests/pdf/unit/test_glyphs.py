import pytest

from counterfoil_service.pdf.fonts import find_fonts
from counterfoil_service.pdf.glyphs import Glyphs
from tests.support import tools
from tests.support.names import JAPANESE, PERSIAN, SINHALA


@pytest.fixture(scope="module")
def glyphs():
    tools.require_fonts()
    return Glyphs(find_fonts())


@pytest.mark.parametrize(
    "name",
    ["Zoë Nguyễn", "Ελένη", "Иванова", "山田太郎", "김민준", "محمد علي", "שרה", "क्षितिज", "สมศักดิ์"],
)
def test_a_name_in_a_common_script_is_printed_as_it_is(glyphs, name):
    assert glyphs.printable({name: [name]}) == {name: [name]}


@pytest.mark.parametrize("name", [PERSIAN, SINHALA, JAPANESE, "葛\U000e0100城"])
def test_a_name_keeps_its_joiners_spaces_and_variants(glyphs, name):
    assert glyphs.printable(name) == name


@pytest.mark.parametrize(
    ("text", "printed"),
    [
        ("\u0f00", "[U+0F00]"),
        ("bell\x07", "bell[U+0007]"),
        ("\u202e001", "[U+202E]001"),
        ("\u0301x", "[U+0301]x"),
        ("a\u0e31", "a[U+0E31]"),
        ("\ue000", "[U+E000]"),
        ("\U0001faff", "[U+1FAFF]"),
        ("a\U000e0068", "a[U+E0068]"),
    ],
)
def test_what_cannot_be_shown_is_spelled_out(glyphs, text, printed):
    glyphs.missing = False
    assert glyphs.printable(text) == printed
    assert glyphs.missing
