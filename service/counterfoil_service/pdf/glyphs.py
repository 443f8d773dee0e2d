"""Replaces each character that no font can print with its code, so that none goes unseen."""

import re
import unicodedata
from collections.abc import Iterator
from functools import lru_cache
from typing import Any

from counterfoil.proof.names import refused_characters
from counterfoil_service.pdf.fonts import Font

_JOINERS = "\u200c\u200d"
_TAGS = range(0xE0020, 0xE0080)
"""These follow a black flag, and spell which flag it is."""
_HAN_VARIANT = re.compile(
    "([\u3400-\u9fff\uf900-\ufaff\U00020000-\U0003ffff])[\U000e0100-\U000e01ef]"
)
"""A Han character, and a selector of the form that a name uses. The selector needs no glyph."""
_LAYOUT_CHARACTERS = {
    "\n": "\n",
    "\t": " ",
    "\r": "",
    "\u200e": "\u200e",
    "\u200f": "\u200f",
    "\ufe0f": "",
}
"""What to print for characters that need no glyph. Direction overrides can deceive a reader, so
they are left out, and are printed as codes."""


class Glyphs:
    def __init__(self, fonts: list[Font]) -> None:
        self._fonts = fonts
        self.missing = False
        """Whether `printable` has replaced a character with its code."""
        self.needs_fallback = False
        """Whether `printable` has met a character that the first font lacks."""
        self._show_cached = lru_cache(maxsize=10_000)(self._show)

    def printable(self, value: Any) -> Any:
        """Copies a JSON value, with a code such as `[U+0F00]` for each unprintable character."""
        if isinstance(value, dict):
            return {self.printable(key): self.printable(item) for key, item in value.items()}
        if isinstance(value, list | tuple):
            return [self.printable(item) for item in value]
        if isinstance(value, str) and not (value.isascii() and value.isprintable()):
            # An emoji's selector is not printed, and must not part the emoji from its joiner.
            text = unicodedata.normalize("NFC", value).replace("\ufe0f\u200d", "\u200d")
            return "".join(map(self._show_cached, _clusters(text)))
        return value

    def _show(self, cluster: str) -> str:
        """A letter and its marks are drawn together, so one font must have them all."""
        if len(cluster) > 1 and self._in_one_font(cluster):
            return cluster
        first, marks = cluster[0], cluster[1:]
        if first in _LAYOUT_CHARACTERS:
            shown = _LAYOUT_CHARACTERS[first]
        elif not _is_combining(first) and self._in_one_font(first):
            shown = first
        else:
            shown = self._as_code(first)
        return shown + "".join(self._as_code(mark) for mark in marks if mark not in _JOINERS)

    def _in_one_font(self, cluster: str) -> bool:
        if unicodedata.category(cluster[0]) in ("Cc", "Cf", "Co", "Zl", "Zp"):
            return False
        if refused_characters(cluster):
            return False
        needed = {ord(character) for character in _HAN_VARIANT.sub(r"\1", cluster)}
        self.needs_fallback |= not needed <= self._fonts[0].characters
        return not _is_combining(cluster[0]) and any(
            needed <= font.characters for font in self._fonts
        )

    def _as_code(self, character: str) -> str:
        self.missing = True
        return f"[U+{ord(character):04X}]"


def _is_combining(character: str) -> bool:
    is_mark = unicodedata.category(character).startswith("M") or character in _JOINERS
    return (is_mark or ord(character) in _TAGS) and character not in _LAYOUT_CHARACTERS


def _clusters(text: str) -> Iterator[str]:
    start = 0
    for index, character in enumerate(text):
        if index and not _is_combining(character):
            yield text[start:index]
            start = index
    yield text[start:]
