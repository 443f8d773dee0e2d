"""Every program in clients/examples runs, and prints what it should."""

import re
import subprocess
import sys

import pytest

from tests.support.harness import REPOSITORY, environment

EXAMPLES = REPOSITORY / "clients/examples"


def run(name, *arguments, **variables):
    command = [sys.executable, EXAMPLES / name, *arguments]
    done = subprocess.run(command, capture_output=True, text=True, env=environment(**variables))
    assert (done.returncode, done.stderr) == (0, "")
    return done.stdout


@pytest.mark.parametrize(
    ("name", "output"),
    [
        ("with_stubs.py", "cash: 19.99 USD\nvalid: True\n"),
        ("with_client.py", "refused: INSUFFICIENT_FUNDS\nwallet: 10.00 USD\n"),
    ],
)
def test_an_example_can_be_run_twice(server, name, output):
    assert [run(name, server.address) for _ in range(2)] == [output] * 2


def test_the_demo_tells_its_story_and_leaves_nothing_behind(tmp_path):
    output = run("demo.py", TMPDIR=str(tmp_path), COUNTERFOIL_DATABASE_URL="never-to-be-used")
    story = [
        r"rent 12,000\.00",
        r"record (\d+) +\+1,200\.00",
        r"valid: \d+ records",
        r"blocked: ledger\.entries is append-only",
        r"NOT VALID: record \1, ROW_CHANGED",
        r"The file FAILED the check",
        r"The receipt is genuine\.",
        r"The statement PKT-000001 is genuine\.",
    ]
    assert re.search(".*".join(story), output, re.DOTALL), output
    assert not list(tmp_path.iterdir())
