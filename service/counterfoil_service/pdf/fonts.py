"""Finds the fonts that documents are set in: Noto from the machine, and then Typst's own.

Only the families listed here are used, so installing any other font changes no document.
"""

import json
import os
import re
import sys
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

DEBIAN_PACKAGES = ("fonts-noto-core", "fonts-noto-cjk", "fonts-noto-color-emoji")
DIRECTORY_VARIABLE = "COUNTERFOIL_FONT_DIR"

MATH_FAMILY = "Noto Sans Math"
"""It gives the minus sign, which some releases of Noto Sans lack."""
NOTO_FAMILIES = (
    "Noto Sans",
    "Noto Sans Arabic",
    MATH_FAMILY,
    "Noto Sans CJK JP",
    "Noto Color Emoji",
    "Noto Sans Armenian",
    "Noto Sans Bengali",
    "Noto Sans Devanagari",
    "Noto Sans Ethiopic",
    "Noto Sans Georgian",
    "Noto Sans Gujarati",
    "Noto Sans Gurmukhi",
    "Noto Sans Hebrew",
    "Noto Sans Kannada",
    "Noto Sans Khmer",
    "Noto Sans Lao",
    "Noto Sans Malayalam",
    "Noto Sans Myanmar",
    "Noto Sans Oriya",
    "Noto Sans Sinhala",
    "Noto Sans Tamil",
    "Noto Sans Telugu",
    "Noto Sans Thai",
    "Noto Sans Symbols",
    "Noto Sans Symbols2",
)
"""A character is printed in the first of these that has it."""

BUILT_IN_FAMILIES = (
    "Libertinus Serif",
    "New Computer Modern",
    "DejaVu Sans Mono",
    "New Computer Modern Math",
)
BUILT_IN_CHARACTERS = Path(__file__).with_name("built_in_characters.json")
"""Typst's own fonts have no files to read, so scripts/built-in-characters lists what they print."""

# NotoSans-Regular.ttf, NotoSans[wdth,wght].ttf, NotoSansCJK-VF.otf.ttc, NotoColorEmoji.ttf
_REGULAR_FILE = re.compile(r"(Noto\w+)(?:-Regular|-VF|\[.+\])?(?:\.otf)?\.(?:ttf|otf|ttc)")


@dataclass(frozen=True)
class Font:
    family: str
    files: tuple[Path, ...] = ()
    """The regular weight, then the bold if that has a file of its own. Typst's own have none."""

    @cached_property
    def characters(self) -> frozenset[int]:
        """The code points that the font can print."""
        return _read_characters(self.files[0]) if self.files else _built_in_characters(self.family)


def find_fonts() -> list[Font]:
    """The fonts in the order in which they are tried. The first is the font of ordinary text."""
    files = _regular_files()
    noto = [
        Font(family, _with_bold(files[stem]))
        for family in NOTO_FAMILIES
        if (stem := _file_stem(family)) in files
    ]
    serif, *other_built_in = map(Font, BUILT_IN_FAMILIES)
    if noto and noto[0].family == NOTO_FAMILIES[0]:
        return [*noto, serif, *other_built_in]
    return [serif, *noto, *other_built_in]


def basic_fonts(fonts: list[Font]) -> list[Font]:
    """The font of ordinary text, and those that have the signs which the templates add."""
    first, *others = fonts
    return [first, *(font for font in others if font.family == MATH_FAMILY or not font.files)]


def missing_families() -> list[str]:
    found = {font.family for font in find_fonts()}
    return [family for family in NOTO_FAMILIES if family not in found]


def _directories() -> list[Path]:
    if chosen := os.environ.get(DIRECTORY_VARIABLE):
        return [Path(chosen)]
    prefixes = [sys.prefix, os.path.expanduser("~/.local"), "/usr/local", "/usr"]  # noqa: PTH111
    return [Path(prefix, "share/fonts") for prefix in prefixes]


def _regular_files() -> dict[str, Path]:
    """The first file found for each Noto family, by the start of its name, such as `NotoSans`."""
    files: dict[str, Path] = {}
    for directory in _directories():
        for folder, _, names in sorted(os.walk(directory)):
            for match in filter(None, map(_REGULAR_FILE.fullmatch, sorted(names))):
                if os.access(path := Path(folder, match[0]).absolute(), os.R_OK):
                    files.setdefault(match[1].removesuffix("jp"), path)
    return files


def _file_stem(family: str) -> str:
    """The Japanese font is usually in a collection, `NotoSansCJK`, with the Chinese and Korean."""
    return family.removesuffix(" JP").replace(" ", "")


def _with_bold(regular: Path) -> tuple[Path, ...]:
    bold = regular.with_name(regular.name.replace("-Regular", "-Bold"))
    return (regular, bold) if bold != regular and bold.exists() else (regular,)


def _read_characters(path: Path) -> frozenset[int]:
    from fontTools.ttLib import TTFont  # Slow to import, and a document in ASCII never needs it.

    with TTFont(path, fontNumber=0, lazy=True) as font:
        # Numbers in place of glyph names, which are slow to read and not needed.
        font.setGlyphOrder([str(number) for number in range(font["maxp"].numGlyphs)])
        return frozenset(font.getBestCmap())


def _built_in_characters(family: str) -> frozenset[int]:
    listed = json.loads(BUILT_IN_CHARACTERS.read_text())[family]
    ranges = [each.split("-") for each in listed.split()]
    return frozenset(
        code for ends in ranges for code in range(int(ends[0], 16), int(ends[-1], 16) + 1)
    )
