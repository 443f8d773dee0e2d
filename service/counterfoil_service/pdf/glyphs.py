"""The fonts that ship with the server, and what is printed for a character that they lack."""

import unicodedata
from collections.abc import Iterator
from functools import cached_property, lru_cache
from importlib.resources import files
from pathlib import Path
from typing import Any

from fontTools.ttLib import TTFont

_FONT_PACKAGES = ("manimgx_fonts", "manimgx_fonts_cjk")
_JOINERS = "\u200c\u200d"
_LAYOUT = {"\n": "\n", "\t": " ", "\r": "", "\u200e": "\u200e", "\u200f": "\u200f", "\ufe0f": ""}
"""Characters that need no glyph. Those that override direction are not here, as they deceive."""


def font_directories() -> list[Path]:
    return [Path(str(files(package))) for package in _FONT_PACKAGES]


class Glyphs:
    def __init__(self) -> None:
        self.missing = False
        """Whether `printable` has had to spell a character out."""
        self._show_cached = lru_cache(maxsize=10_000)(self._show)

    def printable(self, value: Any) -> Any:
        """JSON values, with `[U+0F00]` in place of each character that could not be shown."""
        if isinstance(value, dict):
            return {self.printable(key): self.printable(item) for key, item in value.items()}
        if isinstance(value, list | tuple):
            return [self.printable(item) for item in value]
        if isinstance(value, str) and not (value.isascii() and value.isprintable()):
            return "".join(map(self._show_cached, _clusters(unicodedata.normalize("NFC", value))))
        return value

    def _show(self, cluster: str) -> str:
        """A letter and its marks are set together, so one font must have them all."""
        if len(cluster) > 1 and self._in_one_font(cluster):
            return cluster
        first, marks = cluster[0], cluster[1:]
        if first in _LAYOUT:
            shown = _LAYOUT[first]
        elif not _attaches(first) and self._in_one_font(first):
            shown = first
        else:
            shown = self._spell(first)
        return shown + "".join(self._spell(mark) for mark in marks if mark not in _JOINERS)

    def _in_one_font(self, cluster: str) -> bool:
        if unicodedata.category(cluster[0]) in ("Cc", "Cf", "Co", "Zl", "Zp"):
            return False
        needed = {ord(character) for character in cluster}
        return not _attaches(cluster[0]) and any(needed <= font for font in self._fonts)

    def _spell(self, character: str) -> str:
        self.missing = True
        return f"[U+{ord(character):04X}]"

    @cached_property
    def _fonts(self) -> list[set[int]]:
        paths = [path for folder in font_directories() for path in folder.glob("*.tt[fc]")]
        return [_characters(path) for path in paths]


def _characters(path: Path) -> set[int]:
    with TTFont(path, fontNumber=0, lazy=True) as font:
        # Numbers in place of glyph names, which are slow to read and not needed.
        font.setGlyphOrder([str(number) for number in range(font["maxp"].numGlyphs)])
        return set(font.getBestCmap())


def _attaches(character: str) -> bool:
    is_mark = unicodedata.category(character).startswith("M") or character in _JOINERS
    return is_mark and character not in _LAYOUT


def _clusters(text: str) -> Iterator[str]:
    start = 0
    for index, character in enumerate(text):
        if index and not _attaches(character):
            yield text[start:index]
            start = index
    yield text[start:]
