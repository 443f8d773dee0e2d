"""`apply` must give the same rows on every Python, so it may not use Python's Unicode tables."""

import ast
import random
import re
import sys
import unicodedata
from collections import defaultdict
from hashlib import sha256
from pathlib import Path

import pytest

from counterfoil import proof
from counterfoil_service.domain.chain import unicode_14
from counterfoil_service.domain.chain.commands import Command
from counterfoil_service.domain.chain.registry import event_types, row_types
from counterfoil_service.features.reconciliation.matching import normal_reference
from counterfoil_service.features.refunds.model import normal_person
from tests.support.source import pure_modules, subclasses

UNICODE_METHODS = {
    *("capitalize", "casefold", "lower", "splitlines", "swapcase", "title", "upper"),
    *(name for name in dir(str) if name.startswith("is") and name != "isascii"),
}
SPLITS_AT_WHITE_SPACE = {"strip", "lstrip", "rstrip", "split", "rsplit"}
"""These use Unicode's white space when they are called with no argument."""


def unicode_uses(node):
    for each in ast.walk(node):
        match each:
            case ast.Name("unicodedata") | ast.Attribute(ast.Name("re"), "I" | "IGNORECASE"):
                yield each
            case ast.Attribute(owner, name) if name in UNICODE_METHODS:
                if ast.unparse(owner) not in ("unicode_14", "_tables()"):
                    yield each
            case ast.Call(ast.Attribute(_, name), []) if name in SPLITS_AT_WHITE_SPACE:
                yield each
            case ast.Constant(str(text)) if re.search(r"\\[bdswBDSW]|\(\?i", text):
                if not text.startswith("(?a)"):
                    yield each


def definitions():
    """Returns the definitions in the pure modules, by name.

    To be safe, a name stands for every definition that has it. Commands are left out, because no
    record holds one.
    """
    commands = {kind.__name__ for kind in (Command, *subclasses(Command))}
    paths = [Path(sys.modules[module].__file__) for module in pure_modules()]
    paths += [Path(proof.__file__).with_name(f"{name}.py") for name in ("records", "packets")]
    found = defaultdict(list)
    for path in paths:
        for node in ast.parse(path.read_text()).body:
            if isinstance(node, ast.FunctionDef):
                found[node.name].append((path, node))
            elif isinstance(node, ast.Assign | ast.AnnAssign):
                for target in getattr(node, "targets", None) or [node.target]:
                    for name in names_in(target):
                        found[name].append((path, node))
            elif isinstance(node, ast.ClassDef) and node.name not in commands:
                for part in [*node.bases, *node.body]:
                    is_method = isinstance(part, ast.FunctionDef) and not part.name.startswith("__")
                    if getattr(part, "name", "") != "__init_subclass__":  # It runs on import.
                        found[part.name if is_method else node.name].append((path, part))
    return found


def names_in(node):
    for each in ast.walk(node):
        if isinstance(each, ast.Name | ast.Attribute):
            yield each.id if isinstance(each, ast.Name) else each.attr


def test_nothing_that_apply_reaches_asks_pythons_unicode_tables():
    roots = ["apply", "entries_digest", *(kind.__name__ for kind in event_types() + row_types())]
    defined, routes, uses = definitions(), {name: name for name in roots}, []
    for name in roots:  # The list grows.
        for path, node in defined[name]:
            uses += [f"{path.name}:{use.lineno} by {routes[name]}" for use in unicode_uses(node)]
            for used in set(names_in(node)) - routes.keys():
                routes[used] = f"{routes[name]} > {used}"
                roots.append(used)
    assert {"normal_person", "normal_reference", "inputs_of", "_missing_field"} <= routes.keys()
    assert not uses, "\n".join(["Use domain/chain/unicode_14.py, or do it in `decide`:", *uses])


def test_the_tables_are_never_edited():
    tables = Path(unicode_14.__file__).with_suffix(".json").read_text()
    assert sha256(tables.encode()).hexdigest() == (
        "f77313d66f12a0f7eea4a0d1b9d7632ad7413346603f9e256f7b4d23314f9058"
    )


@pytest.mark.parametrize(
    ("one", "other"),
    [
        ("Ana", "ana "),
        ("ÉLODIE", "\xa0e\u0301lodie"),
        ("Strauß", "STRAUSS"),
        ("ΟΔΥΣΣΕΎΣ", "οδυσσεύς\u3000"),
        ("\u1112\u1161\u11ab", "한"),
    ],
)
def test_two_spellings_of_a_name_are_one_person(one, other):
    assert normal_person(one) == normal_person(other) != normal_person(f"{other}x")


def test_a_letter_that_a_later_unicode_added_stays_as_it_is():
    """Python 3.14 has a small letter for each of these, and composes the last two."""
    for text in ("\u1c89", "\ua7cb", "\U00010d50", "\U000105d2\u0307"):
        assert normal_person(text) == normal_reference(text) == text


@pytest.mark.skipif(unicodedata.unidata_version != "14.0.0", reason="needs Python 3.11")
def test_it_answers_as_python_3_11_did():
    everything = [chr(code) for code in range(sys.maxunicode + 1)]
    assert "".join(filter(str.isspace, everything)) == unicode_14.WHITE_SPACE
    assigned = [each for each in everything if unicodedata.category(each) not in ("Cn", "Co")]
    composed = [each for each in assigned if not unicodedata.is_normalized("NFD", each)]
    marks = [each for each in assigned if unicodedata.combining(each)]
    texts = ["".join(assigned), " ".join(f"{each}Σ A{each}Σ" for each in assigned[:3_000])]
    chance = random.Random(1)
    for _ in range(20_000):
        whole = chance.choice(composed[:1_200] if chance.random() < 0.7 else composed)
        parts = [*unicodedata.normalize("NFD", whole), whole, chance.choice(assigned), "Σ"]
        parts += [*chance.sample(marks[:60], 2), chance.choice(marks)]
        texts += ["".join(parts[:-4]), "".join(chance.choices(parts, k=5))]
    for text in texts:
        assert unicode_14.nfc(text) == unicodedata.normalize("NFC", text)
        assert unicode_14.casefold(text) == text.casefold()
        assert unicode_14.lower(text) == text.lower()
