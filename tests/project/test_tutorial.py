"""The tutorial's commands run as they are written, and print what it shows."""

import os
import re
import subprocess
from dataclasses import dataclass

import pytest

from tests.support.browser import checking_page
from tests.support.harness import BIN, REPOSITORY, Server, environment

PAGE = (REPOSITORY / "docs/tutorial.md").read_text()
STEP = re.compile(r"^```sh\n([^`]*)```\n(?:\n```text\n([^`]*)```)?", re.MULTILINE)
"""A block of commands, and the block of output that directly follows it, if there is one."""
STOP_THE_SERVER = "Stop the server with Ctrl-C"

# What differs from run to run: the hash at the end of an id, and a time.
VARYING = re.compile(r"(?<=\d_)[0-9a-f]{8}|\d{4}-\d\d-\d\d \d\d:\d\d:\d\dZ")


@dataclass(frozen=True)
class Step:
    commands: str
    shown: str
    printed: str
    failures: list[int]
    """The exit code of each command that failed."""


def run_steps(text, directory, address):
    """Runs a text's blocks in one shell, so that later ones have its variables and functions."""
    blocks = STEP.findall(text)
    script = "trap 'echo \"<failed $?>\"' ERR\n" + "echo '<next>'\n".join(c for c, _ in blocks)
    output = subprocess.run(
        ["bash", "-c", script],
        cwd=directory,
        env=environment(COUNTERFOIL_SERVER=address, PATH=f"{BIN}{os.pathsep}{os.environ['PATH']}"),
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
    ).stdout
    failed = re.compile(r"<failed (\d+)>\n")
    return [
        Step(commands, shown, failed.sub("", printed), list(map(int, failed.findall(printed))))
        for (commands, shown), printed in zip(blocks, output.split("<next>\n"), strict=True)
    ]


def is_as_shown(step):
    """In what the page shows, `...` stands for any text."""
    parts = VARYING.sub("?", step.shown).split("...")
    return re.fullmatch(".*".join(map(re.escape, parts)), VARYING.sub("?", step.printed), re.DOTALL)


@pytest.fixture(scope="module")
def clone(tmp_path_factory):
    directory = tmp_path_factory.mktemp("tutorial")
    (directory / ".venv").symlink_to(BIN.parent)
    return directory


@pytest.fixture(scope="module")
def steps(clone):
    """The server is that of `make run`, but on a free port."""
    online, offline = PAGE.split(STOP_THE_SERVER)
    with Server(clone / ".counterfoil") as server:
        steps = run_steps(online, clone, server.address)
    return steps + run_steps(offline, clone, server.address)


def test_only_the_overdraft_and_the_forgery_fail(steps):
    assert len(steps) == PAGE.count("```sh")
    overdraft, forgery = [step for step in steps if step.failures]
    assert ("New boiler" in overdraft.commands, overdraft.failures) == (True, [4])
    assert ("forged.json" in forgery.commands, forgery.failures) == (True, [1])


def test_the_commands_print_what_the_page_shows(steps):
    shown = [step for step in steps if step.shown]
    assert len(shown) == PAGE.count("```text")
    for step in shown:
        assert is_as_shown(step), f"{step.commands}printed:\n{step.printed}"


@pytest.mark.slow
def test_the_browser_says_what_the_page_quotes(steps, clone, tmp_path):
    genuine, forged = re.findall(r"says\s+\*\*(.*?)\*\*", " ".join(PAGE.split()))
    key = (clone / "key.txt").read_text()
    with checking_page(tmp_path) as page:
        assert genuine in page.check(clone / "rent.json", key)[1]
        assert forged in page.check(clone / "forged.json", key)[1]
