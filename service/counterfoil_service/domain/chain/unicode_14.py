"""Case, white space and normalisation as Unicode 14.0 defines them, whichever Python runs.

Each Python brings a newer Unicode, in which methods such as `str.casefold` give other answers, but
`apply` must give the same rows for ever. Version 14.0 is that of Python 3.11, the oldest that ever
wrote a record. Later versions only treat more texts as equal, so this one refuses no record that a
later Python wrote. `unicode_14.json` holds Python 3.11's tables, and is never edited.
"""

from collections.abc import Iterable, Iterator
from functools import cache
from importlib import resources
from itertools import groupby

import msgspec

WHITE_SPACE = (
    "\t\n\v\f\r\x1c\x1d\x1e\x1f \x85\xa0\u1680\u2000\u2001\u2002\u2003\u2004\u2005\u2006\u2007"
    "\u2008\u2009\u200a\u2028\u2029\u202f\u205f\u3000"
)

_ASCII_LOWER = str.maketrans("ABCDEFGHIJKLMNOPQRSTUVWXYZ", "abcdefghijklmnopqrstuvwxyz")
_CAPITAL_SIGMA, _FINAL_SIGMA = "\u03a3", "\u03c2"

# A Hangul syllable is a leading consonant, a vowel and perhaps a trailing consonant. They are in no
# table, since they combine by arithmetic (The Unicode Standard, section 3.12).
_SYLLABLES = range(0xAC00, 0xD7A4)
_LEADING, _VOWELS, _TRAILING = range(0x1100, 0x1113), range(0x1161, 0x1176), range(0x11A8, 0x11C3)
_ENDINGS = len(_TRAILING) + 1


class _Tables(msgspec.Struct, frozen=True):
    lower: dict[str, str]
    casefold: dict[str, str]
    decomposed: dict[str, str]
    composed: dict[str, str]
    """For a pair of characters, the one that NFC makes of them."""
    combining_class: dict[str, int]
    cased: list[tuple[int, int]]
    """This and `case_ignorable` hold ranges of code points, with both ends included."""
    case_ignorable: list[tuple[int, int]]


def strip(text: str) -> str:
    return text.strip(WHITE_SPACE)


def casefold(text: str) -> str:
    if text.isascii():
        return text.translate(_ASCII_LOWER)
    folded = _tables().casefold
    return "".join(folded.get(character, character) for character in text)


def lower(text: str) -> str:
    if text.isascii():
        return text.translate(_ASCII_LOWER)
    lowered = _tables().lower
    return "".join(
        _FINAL_SIGMA
        if character == _CAPITAL_SIGMA and _ends_a_word(text, index)
        else lowered.get(character, character)
        for index, character in enumerate(text)
    )


def nfc(text: str) -> str:
    """Returns the text in Normalization Form C (The Unicode Standard, section 3.11)."""
    if text.isascii():
        return text
    result: list[str] = []
    starter = None  # The place in `result` of the last character that is no combining mark.
    for character in _decomposed(text):
        rank = _combining_class(character)
        if (
            starter is not None
            and (starter == len(result) - 1 or _combining_class(result[-1]) < rank)
            and (both := _pair(result[starter], character))
        ):
            result[starter] = both
            continue
        if not rank:
            starter = len(result)
        result.append(character)
    return "".join(result)


def _decomposed(text: str) -> Iterator[str]:
    """Decomposes the text, with combining marks in canonical order. Hangul syllables stay whole."""
    parts = _tables().decomposed
    characters = "".join(parts.get(character, character) for character in text)
    for _, run in groupby(characters, key=lambda character: _combining_class(character) > 0):
        yield from sorted(run, key=_combining_class)


def _pair(first: str, second: str) -> str | None:
    """Returns the one character that these two compose, if there is one."""
    one, two = ord(first), ord(second)
    if one in _LEADING and two in _VOWELS:
        return chr(_SYLLABLES[(_LEADING.index(one) * len(_VOWELS) + _VOWELS.index(two)) * _ENDINGS])
    if one in _SYLLABLES[::_ENDINGS] and two in _TRAILING:
        return chr(one + 1 + _TRAILING.index(two))
    return _tables().composed.get(first + second)


def _combining_class(character: str) -> int:
    return _tables().combining_class.get(character, 0)


def _ends_a_word(text: str, index: int) -> bool:
    return _next_is_cased(reversed(text[:index])) and not _next_is_cased(text[index + 1 :])


def _next_is_cased(characters: Iterable[str]) -> bool:
    cased, ignorable = _cased_and_ignorable()
    return next((code in cased for code in map(ord, characters) if code not in ignorable), False)


@cache
def _cased_and_ignorable() -> list[set[int]]:
    return [
        {code for first, last in ranges for code in range(first, last + 1)}
        for ranges in (_tables().cased, _tables().case_ignorable)
    ]


@cache
def _tables() -> _Tables:
    file = resources.files("counterfoil_service.domain.chain").joinpath("unicode_14.json")
    return msgspec.json.decode(file.read_bytes(), type=_Tables)
