"""What a text file and a worksheet have in common: numbered rows of cells."""

import unicodedata
from collections.abc import Iterator, Sequence
from datetime import datetime
from decimal import Decimal
from typing import Protocol

Cell = str | Decimal | datetime
"""Only a worksheet has cells that are already numbers or dates."""

HEADER_LINES = 100
"""The header must be within this many lines of the top."""

_SPACE_REPLACEMENTS = str.maketrans({"\xa0": " ", "\u202f": " ", "\ufeff": None, "\u200b": None})


class Grid(Protocol):
    name: str

    def top(self) -> Iterator[tuple[int, Sequence[Cell]]]:
        """Yields the rows that could be the header, each with the number of its last line."""

    def below(self, line: int) -> Iterator[tuple[int, Sequence[Cell]]]:
        """Yields the rows after a line, each with the number of its first line."""


def tidy(text: str) -> str:
    """Normalizes text, so that cells that look the same are equal whichever program saved them."""
    if not text.isascii():
        text = unicodedata.normalize("NFC", text).translate(_SPACE_REPLACEMENTS)
    if "\r" in text:
        text = text.replace("\r\n", "\n").replace("\r", "\n")
    return text.strip(" \t\n\0\x1a")
