"""Which characters an account's name may have."""

import itertools
import re
import sys
import unicodedata

import pytest

from counterfoil.proof.names import name_problem, refused_characters
from counterfoil_service.domain.accounts.accounts import find_account, normal_account
from tests.support.memory_ledger import refused
from tests.support.names import REAL_NAMES


@pytest.mark.parametrize("name", REAL_NAMES)
def test_a_real_name_is_accepted_as_it_is(ledger, name):
    ledger.open(normal_account("account", f"customers:{name}"))
    assert ledger.read(find_account, f"customers:{name}").name == f"customers:{name}"


@pytest.mark.parametrize(
    ("name", "why"),
    [
        *((f"a{chr(code)}b", f"U+{code:04X}") for code in (0x1B, 0x85, 0x200B, 0x2028, 0xFFFF)),
        *((f"a{chr(code)}b", f"U+{code:04X}") for code in (0x200F, 0x202D, 0x202E, 0x2067)),
        ("a\U000e0068\U000e0069\U000e007f", "U+E0068"),
        ("a:\u200c", "invisible"),
        ("a:\u200d\u3164", "invisible"),
        *((name, "joins nothing") for name in ("ba\u200cnk", "bank\u200d", "\u200d\u200cbank")),
        ("a\u3000", "ends with a space"),
        ("a:\u200c b", "ends with a space"),
    ],
)
def test_a_name_that_could_deceive_is_refused_with_the_cause(ledger, name, why):
    with refused("INVALID_ARGUMENT", re.escape(why)):
        ledger.open(name)


def test_every_control_is_refused_and_nothing_that_python_calls_printable():
    everything = "".join(map(chr, range(sys.maxunicode + 1)))
    codes = refused_characters(everything)
    assert len(codes) == 6_088
    assert not [code for code in codes if chr(code).isprintable()]
    controls = ("Cc", "Cs", "Zl", "Zp")
    assert codes >= {ord(each) for each in everything if unicodedata.category(each) in controls}


def test_every_short_name_that_release_0_1_0_accepted_is_still_accepted():
    for characters in itertools.product(["", *"a :\u3164\ufe0f\u2800\u0301\U0001f3f4"], repeat=4):
        name = "".join(characters)
        was_accepted = all(part and part == part.strip() for part in name.split(":"))
        assert (name_problem(name) is None) == was_accepted, ascii(name)


def test_a_name_is_spelled_the_same_on_every_python():
    """Python 3.14 composes the last two characters."""
    assert normal_account("account", "e\u0301\U000105d2\u0307") == "é\U000105d2\u0307"
