"""Runs the `counterfoil` command for tests."""

import io
import json
import os
import subprocess
from contextlib import redirect_stderr, redirect_stdout
from dataclasses import dataclass
from unittest import mock

from counterfoil.cli.frame import launcher
from tests.support.harness import BIN, TIMEOUT_SECONDS, environment


@dataclass(frozen=True)
class Outcome:
    code: int
    stdout: str
    stderr: str


class Command:
    """Runs the command, as in `Command(server.address, api.ledger)("balance", "cash").stdout`.

    The server, the ledger and any other keywords become COUNTERFOIL_* variables. Use `Command()`
    for commands that need no server.

    Each call asserts that the exit code is `code`, which is 0 by default. It runs in this process,
    which is quick, unless `process=True`.
    """

    def __init__(self, server=None, ledger=None, **settings):
        settings |= {"server": server, "ledger": ledger}
        self.env = environment(
            **{f"COUNTERFOIL_{name.upper()}": str(v) for name, v in settings.items() if v}
        )

    def __call__(self, *arguments, code=0, process=False):
        run = self._run_as_process if process else self._run_here
        outcome = run([str(argument) for argument in arguments])
        assert outcome.code == code, outcome
        return outcome

    def json(self, *arguments, **options):
        """Runs the command with --json, and returns the one value that it prints."""
        (value,) = self.items(*arguments, **options)
        return value

    def items(self, *arguments, **options):
        """Runs the command with --json, and returns every value that it prints."""
        lines = self("--json", *arguments, **options).stdout.splitlines()
        return [json.loads(line) for line in lines]

    def _run_here(self, arguments):
        with (
            mock.patch.dict(os.environ, self.env, clear=True),
            redirect_stdout(io.StringIO()) as stdout,
            redirect_stderr(io.StringIO()) as stderr,
        ):
            code = launcher.run(arguments)
        return Outcome(code, stdout.getvalue(), stderr.getvalue())

    def _run_as_process(self, arguments):
        done = subprocess.run(
            [BIN / "counterfoil", *arguments],
            env=self.env,
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
            timeout=TIMEOUT_SECONDS,
        )
        return Outcome(done.returncode, done.stdout, done.stderr)
