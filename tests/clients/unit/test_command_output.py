"""How the `counterfoil` command explains errors, chooses exit codes and prints streams."""

import re

import pytest

from counterfoil import errors
from counterfoil.cli.frame import Exit, Session, display, exits
from counterfoil.cli.frame.session import Options
from tests.support.harness import REPOSITORY
from tests.support.names import REAL_NAMES


def test_a_missing_token_is_explained_by_naming_its_variable():
    lines = exits.explain(errors.UnauthenticatedError("credentials are required"), "any")
    assert "COUNTERFOIL_TOKEN" in lines[-1]


def test_a_crash_has_another_exit_code_than_a_damaged_ledger():
    assert exits.exit_code(KeyError("bug")) == Exit.FAULT


def test_every_exit_code_is_documented():
    page = (REPOSITORY / "docs/reference/command.md").read_text()
    assert list(map(int, re.findall(r"^\| (\d+) \|", page, re.MULTILINE))) == list(Exit)


@pytest.mark.parametrize("as_json", [False, True])
def test_a_stream_is_printed_as_it_comes(capsys, as_json):
    printed = []

    def stream():
        for word in ("first", "second"):
            yield {"word": word}
            printed.append(word in capsys.readouterr().out)

    Session(Options(json=as_json)).follow(stream())
    assert printed == [True, True]


@pytest.mark.parametrize("name", REAL_NAMES)
def test_a_real_name_is_printed_as_it_is_and_an_override_beside_it_is_not(name):
    assert display.printable(f"{name}\u202e") == name + r"\u202e"


def test_a_joiner_takes_no_room_in_a_table():
    rows = [{"name": name, "next": "x"} for name in ("ක\u200dර", "කර")]
    _, joined, plain = display.tabulate(rows, ["name", "next"], look_ahead=10)
    assert joined.replace("\u200d", "") == plain
