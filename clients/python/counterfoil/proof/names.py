"""Which characters a name may have. The server, the importer and the command all use this.

The refused characters are listed here, so every Python gives the same answer, and a letter or emoji
that Unicode adds later is accepted.
"""

import re

_REFUSED = (
    "\x00-\x1f\x7f-\x9f"  # Control characters.
    "\u2028\u2029"  # Line and paragraph separators.
    "\u061c\u200e\u200f\u202a-\u202e\u2066-\u2069"  # Direction marks, overrides and isolates.
    "\xad\u200b\u2060\ufeff"  # Invisible hints on where to break a line.
    "\u2061-\u2065\u206a-\u206f\ufff0-\ufffb"  # Other invisible formatting, as on the next line.
    "\U0001bca0-\U0001bca3\U0001d173-\U0001d17a\U000e0000-\U000e00ff\U000e01f0-\U000e0fff"
    "\ud800-\udfff\ufdd0-\ufdef"  # Surrogates and noncharacters. Each plane ends in two more.
) + "".join(chr(plane << 16 | last) for plane in range(17) for last in (0xFFFE, 0xFFFF))

# Tag characters can hide text, so they are accepted only where they spell a flag, as Scotland's.
_FLAG = "\U0001f3f4[\U000e0030-\U000e0039\U000e0061-\U000e007a]{3,7}\U000e007f"
_FLAG_OR_REFUSED = re.compile(f"{_FLAG}|([{_REFUSED}])")

_SPACES = " \xa0\u1680\u202f\u205f\u3000" + "".join(map(chr, range(0x2000, 0x200B)))
_JOINERS = "\u180e\u200c\u200d"
"""These are invisible, but Mongolian, Persian, the scripts of South Asia and emoji need them."""
_IDLE_JOINER = re.compile(f"(?<![^ -~])[{_JOINERS}]+(?![^ -~])")
"""With only ASCII beside it, a joiner does nothing but make two names look the same."""

# Fillers and variation selectors are invisible too. Release 0.1.0 accepted a part that has only
# these and plain spaces, so such a part stays valid.
_FILLERS = (
    "\u034f\u115f\u1160\u17b4\u17b5\u180b-\u180d\u180f\u2800\u3164\ufe00-\ufe0f\uffa0"
    "\U000e0100-\U000e01ef"
)
_ONLY_FILLERS = re.compile(f"[{_FILLERS} ]+")
_INVISIBLE = re.compile(f"[{_FILLERS}{_JOINERS}{_SPACES}]*")


def refused_characters(text: str) -> set[int]:
    """Returns the index of each character that could control, reorder or hide what is shown."""
    return {found.start() for found in _FLAG_OR_REFUSED.finditer(text) if found[1]}


def name_problem(name: str) -> str | None:
    """Says what is wrong with an account's name, if anything is."""
    if refused := refused_characters(name):
        return f"must be printable, but has the character U+{ord(name[min(refused)]):04X}"
    for part in name.split(":"):
        if _INVISIBLE.fullmatch(part) and not _ONLY_FILLERS.fullmatch(part):
            return "has a part between colons that is empty or invisible"
        if (shown := part.strip(_JOINERS)) != shown.strip(_SPACES):
            return "has a part between colons that starts or ends with a space"
    if idle := _IDLE_JOINER.search(name):
        return f"has the invisible character U+{ord(idle[0][0]):04X} where it joins nothing"
    return None
