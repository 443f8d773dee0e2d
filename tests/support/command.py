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
    """`Command(server.address, api.ledger)("balance", "cash").stdout`. Offline: `Command()`.

    The server and the ledger go in COUNTERFOIL_* variables, as do further keywords. A call asserts
    the exit `code`, 0 unless given. It runs in this process, which is quick, unless `process=True`.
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
        """The one value that it prints with --json."""
        (value,) = self.items(*arguments, **options)
        return value

    def items(self, *arguments, **options):
        """Each item that it prints with --json."""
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
